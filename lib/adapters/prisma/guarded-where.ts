// Rewrites Prisma's conditions and checks its orders, so that no hidden row can change an answer.
import { quote, suggest } from '../../policy/messages.js';
import { isPlainObject } from '../../policy/values/client-data.js';
import { unguardable } from '../shared/handle.js';
import { expectArguments, toList, type Arguments } from './arguments.js';
import { relatedModel, type ParsedField, type ParsedModel } from './schema.js';
import { unsplittable } from './value-where.js';

export const AGGREGATES = ['_count', '_avg', '_sum', '_min', '_max'];
const LOGIC = ['AND', 'OR', 'NOT'];
const OPERATORS = [
  ...['equals', 'not', 'in', 'notIn', 'lt', 'lte', 'gt', 'gte'],
  ...['contains', 'startsWith', 'endsWith', 'mode', 'search'],
  ...['has', 'hasEvery', 'hasSome', 'isEmpty'],
  ...['path', 'string_contains', 'string_starts_with', 'string_ends_with'],
  ...['array_contains', 'array_starts_with', 'array_ends_with'],
  // Prisma takes these only in `having`.
  ...AGGREGATES,
];

interface ReadableRows {
  /** The condition that the caller may read a row; undefined if every row passes. */
  readable(model: ParsedModel): Promise<Arguments | undefined>;
}

/** A `where` or `having` in which relations lead only to rows that the caller may read. */
export async function guardWhere(
  rows: ReadableRows,
  model: ParsedModel,
  given: unknown,
): Promise<Arguments> {
  const where: Arguments = {};
  const onRelations: Arguments[] = [];
  for (const [name, value] of Object.entries(
    expectArguments(given, `a condition on ${model.name}`),
  )) {
    const field = model.fields.get(name);
    const target = field && relatedModel(model, field);
    if (LOGIC.includes(name)) {
      const parts = [];
      for (const part of toList(value)) parts.push(await guardWhere(rows, model, part));
      where[name] = parts;
    } else if (target) {
      for (const test of await guardRelationTests(rows, field, target, value))
        onRelations.push({ [name]: test });
    } else {
      if (field) checkOperators(field, value);
      else isCompoundKey(model, name, value);
      where[name] = value;
    }
  }
  if (onRelations.length === 0) return where;
  // In an `include`, the parents' keys add values that nobody can count beforehand.
  return and(where, unsplittable(model, { AND: onRelations }) as Arguments);
}

/** The tests of one relation, such as `some` and `is`, each as a test of readable rows only. */
async function guardRelationTests(
  rows: ReadableRows,
  field: ParsedField,
  target: ParsedModel,
  value: unknown,
): Promise<Arguments[]> {
  const what = `the condition on ${field.name}`;
  const given = value === null ? { is: null } : expectArguments(value, what);
  const names = field.isList ? ['some', 'none', 'every'] : ['is', 'isNot'];
  const leavesOutIs = !field.isList && Object.keys(given).some((key) => !names.includes(key));
  const tests = expectArguments(leavesOutIs ? { is: given } : given, what, names);
  const readable = await rows.readable(target);
  const guarded: Arguments[] = [];
  for (const [test, inner] of Object.entries(tests)) {
    const where = inner === null && !field.isList ? null : await guardWhere(rows, target, inner);
    if (!readable) guarded.push({ [test]: where });
    // A hidden record counts as none.
    else if (!where) guarded.push({ [test === 'is' ? 'isNot' : 'is']: readable });
    else if (test === 'every') guarded.push({ every: orHidden(target, where, readable) });
    else guarded.push({ [test]: and(where, readable) });
  }
  return guarded;
}

/**
 * That a row is hidden or matches. Within an `OR` Prisma drops a condition that says nothing, so one
 * that always holds joins it. The condition's own `OR` stays apart, since an empty one matches nothing.
 */
function orHidden(model: ParsedModel, { OR, ...rest }: Arguments, readable: Arguments): Arguments {
  const choices = [[unsplittable(model, rest)], ...(OR ? [toList(OR)] : [])];
  return { AND: choices.map((parts) => ({ OR: [{ NOT: readable }, ...parts] })) };
}

/** Throws for an operator that is not known. */
function checkOperators(field: ParsedField, value: unknown): void {
  if (!isPlainObject(value)) return;
  const given = expectArguments(value, `the condition on ${field.name}`, OPERATORS);
  // On JSON, `not` takes a value and no further condition.
  if (field.type === 'Json') return;
  for (const key of ['not', ...AGGREGATES]) checkOperators(field, given[key]);
}

/** Throws unless a name that is no field stands for the values of a unique key, such as `teamId_userId`. */
export function isCompoundKey(model: ParsedModel, name: string, value: unknown): true {
  const parts = isPlainObject(value) ? Object.keys(value) : [];
  const isIt = (key: readonly string[]): boolean =>
    key.length === parts.length && key.every((part) => parts.includes(part));
  if (name !== '__proto__' && model.uniques.some(isIt)) return true;
  throw unguardable(
    `${quote(name)}, which is no field of ${model.name}`,
    suggest(name, model.fields.keys()).trim(),
  );
}

/** Throws for an order that could tell of a row which the caller may not read. */
export async function checkOrder(
  rows: ReadableRows,
  model: ParsedModel,
  orderBy: unknown,
): Promise<void> {
  const entries = toList(orderBy).flatMap((each) =>
    Object.entries(expectArguments(each, 'orderBy')),
  );
  for (const [name, value] of entries) {
    const field = model.fields.get(name);
    const target = field && relatedModel(model, field);
    if (!target) {
      if (AGGREGATES.includes(name) && typeof value === 'object')
        await checkOrder(rows, model, value);
      else if (!field && name !== '_count' && name !== '_all')
        throw unguardable(`${quote(name)} in orderBy`);
      else if (typeof value !== 'string') expectArguments(value, 'orderBy', ['sort', 'nulls']);
    } else if (await rows.readable(target)) {
      throw unguardable(
        `an order through ${model.name}.${name}, of which the caller may not read every row`,
        'Order by a column of the model itself.',
      );
    } else await checkOrder(rows, target, value);
  }
}

/** A `where` with further conditions. Its own keys stay at the top, where an empty `OR` matches nothing. */
export function and(where: Arguments, ...others: (Arguments | undefined)[]): Arguments {
  const added = others.filter(Boolean);
  return added.length > 0 ? { ...where, AND: [...toList(where.AND), ...added] } : where;
}
