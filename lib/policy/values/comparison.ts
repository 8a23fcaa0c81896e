import type { ResolvedComparison } from '../settle/residual.js';
import { equals, isOrdered } from './compare.js';
import { NoValue, MISSING } from './read-path.js';
import { not, type Truth } from './truth.js';
import type { ValueSet } from './value-set.js';

/** Whether what a path gave satisfies one operator. */
export function satisfies(
  found: unknown,
  { operator, other, tolerance }: ResolvedComparison,
): Truth {
  if (found === MISSING || other === MISSING) return 'unknown';
  const gap = typeof found === 'object' && found instanceof NoValue ? found : undefined;
  const value = gap ? null : found;
  switch (operator) {
    case 'eq':
      return equals(value, other, tolerance);
    case 'neq':
      return not(equals(value, other, tolerance));
    case 'in':
      return (other as ValueSet).has(value, tolerance);
    case 'notIn':
      return not((other as ValueSet).has(value, tolerance));
    case 'provided':
      return (!gap || gap.atEnd) === other;
    default:
      // The resolver may well read `limit: null` as "no limit".
      return gap?.cause === 'nullOverDefault' ? 'unknown' : isOrdered(value, operator, other);
  }
}
