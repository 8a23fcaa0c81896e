import type { PathCondition } from '../../records/filters/row-filter.js';
import { Inexpressible } from '../shared/inexpressible.js';
import type { Dialect, Place, Sort, Value } from './dialects/dialect.types.js';
import { joinSql, NEVER, type Membership } from './sql.js';

/** A column that a condition tests. */
export interface Target extends Place {
  /** False only where the table forbids NULL. Testing for it anyway slows a scan. */
  readonly canBeNull: boolean;
  readonly condition: PathCondition;
  readonly dialect: Dialect;
}

/** SQL for "is one of these values" or "is none of them". NULL is neither. */
export function listSql(
  left: string,
  membership: Membership,
  sort: Sort,
  values: readonly Value[],
  target: Target,
): string {
  if (values.length > 0) return target.dialect.list(left, membership, sort, values, target);
  return membership === 'IN' ? NEVER : `${left} IS NOT NULL`;
}

/** The same SQL, without the rows whose value loads as no number or date. */
export function comparable(sql: string, target: Target): string {
  return joinSql('and', [sql, target.dialect.isComparable(target)]);
}

/** Marks SQL that can differ from the check in memory. It throws where no check follows the query. */
export function approximate({ isExact, condition }: Target, reason: string): void {
  if (isExact) throw new Inexpressible(condition, `${reason}, and a write needs an exact filter`);
}
