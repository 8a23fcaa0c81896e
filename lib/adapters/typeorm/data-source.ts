import type { DataSource, EntityManager, ObjectLiteral, QueryBuilder } from 'typeorm';

/** The data source of a builder or a manager, which TypeORM 0.3 calls its connection. */
export function dataSourceOf(owner: QueryBuilder<ObjectLiteral> | EntityManager): DataSource {
  const either = owner as { dataSource?: DataSource; connection: DataSource };
  return either.dataSource ?? either.connection;
}

/** Whether a builder is of a TypeORM that keeps a filter. The peer range admits any, so as to block no install. */
export function isSupported(builder: QueryBuilder<ObjectLiteral>): boolean {
  const { expressionMap, '@instanceof': mark } = builder as Partial<typeof builder>;
  // The mark came with 0.3, and the slot is where a filter goes.
  return mark !== undefined && typeof expressionMap?.extraAppendedAndWhereCondition === 'string';
}

/** Throws on a TypeORM that could drop a filter. */
export function checkVersion(builder: QueryBuilder<ObjectLiteral>): void {
  if (isSupported(builder)) return;
  throw new Error('Expected a query builder of TypeORM 0.3 or 1. Filters work with no other.');
}
