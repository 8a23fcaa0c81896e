// Translates a row filter's condition into a Prisma `where`, across relations.
import { quote, suggest } from '../../policy/messages.js';
import { isScalar } from '../../policy/values/compare.js';
import type { PathCondition, RowCondition } from '../../records/filters/row-filter.js';
import {
  Inexpressible,
  translate,
  UNLIKE_COLUMNS,
  type FilterTable,
  type Related,
} from '../shared/translate.js';
import { areComparable } from './columns.js';
import { getFieldReference } from './internals.js';
import {
  getProvider,
  relatedModel,
  type ParsedField,
  type ParsedModel,
  type ParsedSchema,
} from './schema.js';
import { join, LOGIC, unsplittable, ValueWhere, type PrismaCondition } from './value-where.js';

/**
 * What an app knows of its database and Prisma's schema does not say.
 * @example
 * prismaWhere(prisma.ticket, filter, { exactText: ['Ticket.ownerId'] });
 */
export interface PrismaFilterOptions {
  /**
   * Text columns, as `'Ticket.ownerId'`, that the database compares exactly although their type or
   * provider suggests otherwise, such as those with a binary collation on MySQL.
   */
  readonly exactText?: readonly string[];
}

/** How many of a query's bound values are reserved for the app's own conditions. */
const RESERVED_VALUES = 90;

/** Throws for an option that names no column. */
export function checkExactText(
  { models }: ParsedSchema,
  { exactText = [] }: PrismaFilterOptions,
): void {
  if (!Array.isArray(exactText)) throw new Error('Expected exactText to be a list.');
  for (const name of exactText.map(String)) {
    const [model = '', field = '', more] = name.split('.');
    if (models.get(model)?.fields.get(field)?.type === 'String' && more === undefined) continue;
    const texts = [...models.values()].flatMap((each) =>
      [...each.fields.values()]
        .filter(({ type }) => type === 'String')
        .map((text) => `${each.name}.${text.name}`),
    );
    throw new Error(`exactText: ${quote(name)} is no text column.${suggest(name, texts)}`);
  }
}

/** Prisma's form of a condition on a model's rows, and at most how many values it binds. */
export function conditionWhere(
  root: ParsedModel,
  condition: RowCondition,
  { exactText = [], client }: PrismaFilterOptions & { readonly client: object },
): { where: PrismaCondition; valueCount: number } {
  const limit = getProvider(root.schema).maxValues - RESERVED_VALUES;
  let valueCount = 0;

  const test = (
    model: ParsedModel,
    path: readonly string[],
    whole: PathCondition,
  ): PrismaCondition => {
    const field = model.fields.get(path[0] ?? '');
    if (!field || path.length > 1) throw new Inexpressible(whole, `is no column of ${model.name}`);
    const hasExactText = exactText.includes(`${model.name}.${field.name}`);
    const where = new ValueWhere(model, field, whole, hasExactText).of(whole.test);
    valueCount += countValues(where);
    if (valueCount <= limit) return where;
    throw new Inexpressible(
      whole,
      `takes the filter past ${limit} values, its limit with Prisma on ${root.schema.provider}`,
    );
  };
  const getTable = (model: ParsedModel): FilterTable<PrismaCondition> => ({
    test: (path, whole) => test(model, path, whole),
    compare(path, other, kind, whole) {
      const [left, right] = [path, other].map((each) => model.fields.get(each.join('.')));
      const isEquality = kind === 'eq' || kind === 'neq';
      if (!left || !right || !areComparable(left, right, isEquality, model.schema))
        throw new Inexpressible(whole, UNLIKE_COLUMNS);
      const reference = getFieldReference(client, model, right.name);
      const where = { [left.name]: { [isEquality ? 'equals' : kind]: reference } };
      // Without these the result could be NULL, which Prisma's `every` lets pass.
      const areSet = [left, right].map(
        ({ name, isOptional }) => !isOptional || { [name]: { not: null } },
      );
      return join('and', [...areSet, kind === 'neq' ? { NOT: where } : where]);
    },
    relationOn([name = '', ...rest]) {
      const field = model.fields.get(name);
      const target = field && relatedModel(model, field);
      return target && related(field, getTable(target), rest);
    },
  });
  const where = translate(condition, getTable(root), LOGIC);
  return { where: unsplittable(root, where), valueCount };
}

// A null test of a single relation would read the foreign key, which may lead nowhere.
function related(
  { name, isList }: ParsedField,
  rows: FilterTable<PrismaCondition>,
  rest: readonly string[],
): Related<PrismaCondition> {
  return {
    rest,
    some(where) {
      const found = where(rows);
      return found && { [name]: { [isList ? 'some' : 'is']: found === true ? {} : found } };
    },
    every(where) {
      const found = where(rows);
      if (typeof found === 'boolean')
        return found || { [name]: { [isList ? 'none' : 'isNot']: {} } };
      return { [name]: isList ? { every: found } : { isNot: { NOT: found } } };
    },
  };
}

/** At most how many values some arguments bind. */
export function countValues(part: unknown): number {
  if (typeof part !== 'object' || isScalar(part) || ArrayBuffer.isView(part)) return 1;
  return Object.values(part ?? {}).reduce((sum: number, each) => sum + countValues(each), 0);
}
