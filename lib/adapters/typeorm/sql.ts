/** SQL that no row satisfies. */
export const NEVER = '1 = 0';
/** SQL that every row satisfies. */
export const ALWAYS = '1 = 1';

/** Whether a value is looked for in a list, or must be absent from it. */
export type Membership = 'IN' | 'NOT IN';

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

/** Unlike `NOT`, this is true of NULL. */
export function isNotTrue(sql: string): string {
  return sql === NEVER ? ALWAYS : `CASE WHEN ${sql} THEN 1 ELSE 0 END = 0`;
}

/** The operator for each ordering. */
export const SIGNS = { gt: '>', gte: '>=', lt: '<', lte: '<=' } as const;
