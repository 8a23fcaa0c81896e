import type { ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import { FILTER_MARK } from './result-cache.js';

type Select = SelectQueryBuilder<ObjectLiteral>;

/** A method that TypeORM keeps to itself. */
interface Merging {
  mergeExpressionMap(changes: { extraAppendedAndWhereCondition?: string }): Select;
}

const CONVERSIONS = ['update', 'delete', 'softDelete', 'restore', 'insert', 'relation'] as const;

/** Keeps a filtered `SELECT`, and its clones, from losing what the filter relies on. */
export function guardSelect(builder: Select): Select {
  const inherited = Object.getPrototypeOf(builder) as Merging & Pick<Select, 'clone'>;
  // Its SQL names an alias that a write lacks, and may count on the check behind a read.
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
