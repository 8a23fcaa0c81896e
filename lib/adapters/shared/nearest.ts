import type { Ordering } from '../../policy/condition.js';

/** What a column can hold next to a wanted value. `drift` is above 0 if it is more, below 0 if less. */
export interface Nearest<Value = string | number | bigint | Date> {
  readonly value: Value;
  readonly drift: number;
}

/** The ordering that passes the same rows once its bound has drifted: for integers, > 1.5 is >= 2. */
export function afterDrift(ordering: Ordering, drift: number): Ordering {
  if (drift === 0) return ordering;
  if (ordering === 'gt' || ordering === 'gte') return drift > 0 ? 'gte' : 'gt';
  return drift > 0 ? 'lt' : 'lte';
}
