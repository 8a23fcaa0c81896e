import { listPathConditions, type RowFilter } from '../../records/filters/row-filter.js';
import { checkFilter } from '../shared/check-filter.js';
import { checkOptions, conditionWhere, type PrismaFilterOptions } from './condition-where.js';
import { loadingOf } from './include.js';
import { modelOf } from './internals.js';
import { noRow } from './logic.js';

/** A model of a generated client, such as `prisma.ticket`. */
export interface PrismaModel {
  findMany(args?: never): unknown;
}

/** The generated type of one argument of a model's `findMany`. */
type Argument<Delegate extends PrismaModel, Name> =
  NonNullable<Parameters<Delegate['findMany']>[0]> extends infer Args
    ? NonNullable<Args[Name & keyof Args]>
    : never;

/**
 * A `where` for exactly the rows of a filter, to use as `{ AND: [mine, prismaWhere(…)] }`, in
 * `updateMany` and `deleteMany` too. Throws, naming the rule, if Prisma cannot say it exactly.
 * On MySQL, a write whose rule leads back to its own model is not exact: see docs/prisma.md.
 */
export function prismaWhere<Delegate extends PrismaModel>(
  delegate: Delegate,
  filter: RowFilter,
  options: PrismaFilterOptions = {},
): Pick<Argument<Delegate, 'where'>, 'AND' & keyof Argument<Delegate, 'where'>> {
  const model = modelOf(delegate);
  checkFilter(filter);
  checkOptions(model.schema, options);
  const where =
    filter.kind === 'condition'
      ? conditionWhere(model, filter.condition, options).where
      : filter.kind === 'everything';
  // Under `AND`, no column that is spread beside it can overwrite a part of it.
  return { AND: where === true ? [] : [where || noRow(model)] } as never;
}

/** An `include` for the relations that a filter reads, so that the check behind it can judge each row. */
export function prismaInclude<Delegate extends PrismaModel>(
  delegate: Delegate,
  filter: RowFilter,
): Argument<Delegate, 'include'> {
  const model = modelOf(delegate);
  checkFilter(filter);
  const read = filter.kind === 'condition' ? listPathConditions(filter.condition) : [];
  const paths = [...filter.relations, ...read.map(({ path }) => path.join('.'))];
  return (loadingOf(model, paths).include ?? {}) as never;
}
