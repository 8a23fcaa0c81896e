import { types } from 'node:util';
import { quote, suggest } from '../../policy/messages.js';
import type { PathCondition, RowCondition } from '../../records/filters/row-filter.js';
import { Inexpressible } from '../shared/inexpressible.js';
import { translate, type Related, type Table } from '../shared/translate.js';
import { LOGIC, unsplittable, type Where } from './logic.js';
import { providerOf } from './providers.js';
import { relatedModel, type Field, type Model, type Schema } from './schema.js';
import { ValueWhere } from './value-where.js';

/** What an app knows of its database and Prisma's schema does not say. */
export interface PrismaFilterOptions {
  /**
   * Text columns, as `'Ticket.ownerId'`, that the database compares exactly although their type or
   * provider suggests otherwise, such as those with a binary collation on MySQL.
   */
  readonly exactText?: readonly string[];
}

/** The values that a filter leaves to the rest of its query. */
const RESERVED_VALUES = 90;

/** Throws for an option that names no column. */
export function checkOptions({ models }: Schema, { exactText = [] }: PrismaFilterOptions): void {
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
  root: Model,
  condition: RowCondition,
  { exactText = [] }: PrismaFilterOptions,
): { where: Where; valueCount: number } {
  const limit = providerOf(root.schema).maxValues - RESERVED_VALUES;
  let valueCount = 0;

  const test = (model: Model, path: readonly string[], whole: PathCondition): Where => {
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
  const tableOf = (model: Model): Table<Where> => ({
    test: (path, whole) => test(model, path, whole),
    relationOn([name = '', ...rest]) {
      const field = model.fields.get(name);
      const target = field && relatedModel(model, field);
      return target && related(field, tableOf(target), rest);
    },
  });
  const where = translate(condition, tableOf(root), LOGIC);
  return { where: unsplittable(root, where), valueCount };
}

// A null test of a single relation would read the foreign key, which may lead nowhere.
function related(
  { name, isList }: Field,
  rows: Table<Where>,
  rest: readonly string[],
): Related<Where> {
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

function countValues(part: unknown): number {
  if (typeof part !== 'object' || types.isDate(part)) return 1;
  return Object.values(part ?? {}).reduce((sum: number, each) => sum + countValues(each), 0);
}
