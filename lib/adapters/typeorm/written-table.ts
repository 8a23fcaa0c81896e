import type { EntityMetadata } from 'typeorm';
import { tableName, type Scope } from './relation-sql.js';

/**
 * The condition of a write on MySQL, which lets it read the written table only in a derived table.
 * That is filled at its first use, and would show the rows that were written until then. So one
 * derived table holds the whole condition, and no row is written before it is filled.
 */
export function judgedBeforeWrite(
  sql: string,
  entity: EntityMetadata,
  escape: Scope['escape'],
): string {
  const table = tableName(entity, escape);
  // Only in a subquery's FROM does an alias follow the table.
  if (!sql.includes(`${table} \``)) return sql;
  const key = entity.primaryColumns.map((each) => `${table}.${escape(each.databaseName)}`).join();
  // DISTINCT keeps it from being merged into the write. Without the lock, READ COMMITTED would
  // judge a row as it was before the write waited for it.
  const allowed = `SELECT DISTINCT ${key} FROM ${table} WHERE ${sql} FOR UPDATE`;
  return `(${key}) IN (SELECT * FROM (${allowed}) ${escape('permission_allowed')})`;
}
