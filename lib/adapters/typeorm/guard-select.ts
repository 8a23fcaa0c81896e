// Keeps a filter in force when TypeORM clones, converts, pages or caches a filtered SELECT.
import type { DataSource, ObjectLiteral, SelectQueryBuilder } from 'typeorm';

type Select = SelectQueryBuilder<ObjectLiteral>;

/** A private method of TypeORM's query builder. */
interface Merging {
  mergeExpressionMap(changes: { extraAppendedAndWhereCondition?: string }): Select;
}

const CONVERSIONS = ['update', 'delete', 'softDelete', 'restore', 'insert', 'relation'] as const;

/** Keeps a filtered `SELECT`, and its clones, from losing what the filter relies on. */
export function guardSelect(builder: Select): Select {
  const inherited = Object.getPrototypeOf(builder) as Merging & Pick<Select, 'clone'>;
  // The filter's SQL names an alias that a write lacks, and may rely on the post-op check of a read.
  for (const method of CONVERSIONS) {
    builder[method] = () => {
      throw new Error(
        `${method}() cannot follow applyFilter. To filter a write, pass applyFilter the builder ` +
          'that update(), delete(), softDelete() or restore() gives.',
      );
    };
  }
  builder.clone = () => guardSelect(inherited.clone.call(builder));
  // To load a page, TypeORM puts the ids that the filter let through in the filter's place.
  (builder as unknown as Merging).mergeExpressionMap = (changes) => {
    inherited.mergeExpressionMap.call(builder, changes);
    if (changes.extraAppendedAndWhereCondition)
      builder.expressionMap.extraAppendedAndWhereCondition += ` ${FILTER_MARK}`;
    return builder;
  };
  return builder;
}

/** An SQL comment in every filtered query, by which the result cache recognizes one. */
export const FILTER_MARK = '/*permission_filter*/';

const guarded = new WeakSet<object>();

/**
 * Keeps a result cache from giving one caller another's rows. TypeORM finds an entry by its id
 * alone, or by its query under the cache table's collation. If the entry or the new query is
 * filtered, the entry is used only when the two queries are identical.
 */
export function guardResultCache({ queryResultCache: cache }: DataSource): void {
  if (!cache || guarded.has(cache)) return;
  guarded.add(cache);
  const find = cache.getFromCache.bind(cache);
  cache.getFromCache = async (asked, queryRunner) => {
    const found = await find(asked, queryRunner);
    if (!found || found.query === asked.query) return found;
    const isFiltered = [found, asked].some(({ query }) => query?.includes(FILTER_MARK));
    // Expired and not absent, so that TypeORM replaces the entry and adds no second one.
    return isFiltered ? { ...found, time: 0, duration: 0 } : found;
  };
}
