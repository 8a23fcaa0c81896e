import type { DataSource } from 'typeorm';

/** Stands in the SQL of every filtered query, so that it goes wherever the filter goes. */
export const FILTER_MARK = '/*permission_filter*/';

const guarded = new WeakSet<object>();

/**
 * Keeps a result cache from mixing up callers. TypeORM finds an entry by its id alone, or by its
 * query under the collation of the cache table. Where either the entry or the query that asks for it
 * is filtered, it now counts only if they are the same to the letter.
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
