// The small pieces of SQL that the other files of this folder build on.
import type { PathCondition } from '../../../records/filters/row-filter.js';
import { Inexpressible } from '../../shared/translate.js';
import type {
  Dialect,
  Membership,
  SqlColumn,
  SqlValueKind,
  SqlValue,
} from '../dialects/dialect.types.js';

/** SQL that no row satisfies. */
export const NEVER = '1 = 0';
/** SQL that every row satisfies. */
export const ALWAYS = '1 = 1';

/** ANDs or ORs pieces of SQL. */
export function joinSql(kind: 'and' | 'or', parts: readonly string[]): string {
  const neutral = kind === 'and' ? ALWAYS : NEVER;
  const open = parts.filter((part) => part !== neutral);
  return open.length === 0 ? neutral : `(${open.join(kind === 'and' ? ' AND ' : ' OR ')})`;
}

/** Joins the tests of several parts of one list. */
export function joinLists(membership: Membership, parts: readonly string[]): string {
  return joinSql(membership === 'IN' ? 'or' : 'and', parts);
}

/** Negates a condition. Unlike `NOT`, it is true where the condition is NULL. */
export function isNotTrue(sql: string): string {
  return sql === NEVER ? ALWAYS : `CASE WHEN ${sql} THEN 1 ELSE 0 END = 0`;
}

/** The operator for each ordering. */
export const SIGNS = { gt: '>', gte: '>=', lt: '<', lte: '<=' } as const;

/** A column that a condition tests. */
export interface TestedColumn extends SqlColumn {
  /** False only where the table forbids NULL. Testing for it anyway slows a scan. */
  readonly canBeNull: boolean;
  readonly condition: PathCondition;
  readonly dialect: Dialect;
}

/** SQL for "is one of these values" or "is none of them". NULL is neither. */
export function listSql(
  left: string,
  membership: Membership,
  sort: SqlValueKind,
  values: readonly SqlValue[],
  target: TestedColumn,
): string {
  if (values.length > 0) return target.dialect.list(left, membership, sort, values, target);
  return membership === 'IN' ? NEVER : `${left} IS NOT NULL`;
}

/** Restricts a condition to the rows whose value loads as a valid number or date. */
export function comparable(sql: string, target: TestedColumn): string {
  return joinSql('and', [sql, target.dialect.isComparable(target)]);
}

/** Marks SQL that can differ from the check in memory. It throws where no check follows the query. */
export function approximate({ isExact, condition }: TestedColumn, reason: string): void {
  if (isExact) throw new Inexpressible(condition, `${reason}, and a write needs an exact filter`);
}
