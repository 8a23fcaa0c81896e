import { combine } from '../../records/filters/value-test.js';
import type { Logic } from '../shared/translate.js';
import type { Model } from './schema.js';

/**
 * A Prisma `where`, or what is known without one. Constants never reach Prisma, which drops `{}`
 * from an `OR` and an empty `OR` from an `AND`.
 */
export type Where = Record<string, unknown> | boolean;

/** ANDs or ORs conditions. */
export function join(kind: 'and' | 'or', parts: readonly Where[]): Where {
  return combine(kind, parts, (_, open) => ({ [kind.toUpperCase()]: open }));
}

/** How `translate` combines Prisma's conditions. */
export const LOGIC: Logic<Where> = { always: true, never: false, join };

/** Matches no row. An empty `OR` would not do: Prisma ignores it inside `AND`. */
export function noRow(model: Model): Where {
  return { [listableColumn(model)]: { in: [] } };
}

/**
 * The same condition, for one statement only. Prisma 7 splits the longest list of a query that has
 * too many values, and unites the results: under `every`, that lets forbidden rows through. It
 * refuses instead if the row's own columns have a negated test, so this adds one that always holds.
 */
export function unsplittable(model: Model, where: Where): Where {
  if (typeof where === 'boolean') return where;
  return { AND: [where, { [listableColumn(model)]: { notIn: [] } }] };
}

function listableColumn({ name, fields }: Model): string {
  const field = [...fields.values()].find(
    ({ type, members, isList }) =>
      !isList && (members || /^(String|(Big)?Int|Float|Decimal|DateTime|Bytes)$/.test(type)),
  );
  if (field) return field.name;
  throw new Error(`A filter on ${name} needs a column of text, numbers, dates or an enum.`);
}
