// The functions with which an app applies a row filter to its own Prisma queries.
import { listPathConditions, type RowFilter } from '../../records/filters/row-filter.js';
import { warnIfLimited } from '../shared/limited-action.js';
import { checkFilter } from '../shared/translate.js';
import { checkExactText, conditionWhere, type PrismaFilterOptions } from './condition-where.js';
import { readModel } from './internals.js';
import { relatedModel, type ParsedModel } from './schema.js';
import { noRow } from './value-where.js';

/**
 * A model of a generated client, such as `prisma.ticket`.
 * @example
 * const model: PrismaModel = prisma.ticket;
 */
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
 * `updateMany` and `deleteMany` too. Throws, naming the rule, if Prisma cannot say it exactly. On
 * MySQL, a write whose rule leads back to its own model is not exact: see docs/prisma.md.
 * @example
 * const filter = await permissions.filterFor(context, Ticket);
 * await prisma.ticket.findMany({ where: { AND: [mine, prismaWhere(prisma.ticket, filter)] } });
 */
export function prismaWhere<Delegate extends PrismaModel>(
  delegate: Delegate,
  filter: RowFilter,
  options: PrismaFilterOptions = {},
): Pick<Argument<Delegate, 'where'>, 'AND' & keyof Argument<Delegate, 'where'>> {
  const model = readModel(delegate);
  checkFilter(filter);
  checkExactText(model.schema, options);
  warnIfLimited(filter, 'prismaWhere');
  const client = Reflect.get(delegate, '$parent') as object;
  const where =
    filter.kind === 'condition'
      ? conditionWhere(model, filter.condition, { ...options, client }).where
      : filter.kind === 'everything';
  // Under `AND`, no column that is spread beside it can overwrite a part of it.
  return { AND: where === true ? [] : [where || noRow(model)] } as never;
}

/**
 * An `include` for the relations that a filter reads, so that the check behind it can evaluate each
 * row.
 * @example
 * await prisma.ticket.findMany({ where, include: prismaInclude(prisma.ticket, filter) });
 */
export function prismaInclude<Delegate extends PrismaModel>(
  delegate: Delegate,
  filter: RowFilter,
): Argument<Delegate, 'include'> {
  const model = readModel(delegate);
  checkFilter(filter);
  const read = filter.kind === 'condition' ? listPathConditions(filter.condition) : [];
  const paths = [...filter.relations, ...read.map(({ path }) => path.join('.'))];
  return (buildLoading(model, paths).include ?? {}) as never;
}

/** The arguments of a query, or of a relation in it, that decide what is loaded. */
interface Loading {
  include?: Record<string, true | Loading>;
  omit?: Record<string, false>;
}

/**
 * Loads the relations on some dotted paths, and the columns on them that are omitted by default.
 * A path may go on into a column, such as one of JSON.
 */
export function buildLoading(
  model: ParsedModel,
  paths: readonly string[],
  isOmitted: (model: ParsedModel, column: string) => boolean = () => false,
): Loading {
  const loading: Loading = {};
  for (const field of model.fields.values()) {
    const target = relatedModel(model, field);
    const through = paths.filter((path) => path.split('.')[0] === field.name);
    if (through.length === 0) continue;
    if (target) {
      const rests = through.map((path) => path.slice(field.name.length + 1));
      const below = buildLoading(target, rests, isOmitted);
      (loading.include ??= {})[field.name] = Object.keys(below).length > 0 ? below : true;
    } else if (isOmitted(model, field.name)) (loading.omit ??= {})[field.name] = false;
  }
  return loading;
}
