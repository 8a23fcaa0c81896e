import { combine } from '../../records/filters/value-test.js';

/** A MongoDB filter, or what is known without one. Constants never reach Mongoose, which drops an empty `$or`. */
export type Query = Record<string, unknown> | boolean;

/** ANDs or ORs filters. */
export function join(kind: 'and' | 'or', parts: readonly Query[]): Query {
  return combine(kind, parts, (_, open) => ({ [`$${kind}`]: open }));
}

/** Matches what a filter does not. */
export function not(query: Query): Query {
  return typeof query === 'boolean' ? !query : { $nor: [query] };
}
