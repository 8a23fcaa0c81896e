// The queries of one call of a guarded repository, and the filters that go on them.
import { isDeepStrictEqual } from 'node:util';
import type { EntityManager, EntityMetadata, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import type { ModelAccess } from '../../../enforcement/model-access.js';
import { describeKind } from '../../../policy/messages.js';
import { isKeyed } from '../../../policy/values/compare.js';
import type { RowFilter } from '../../../records/filters/row-filter.js';
import { unguardable } from '../../shared/handle.js';
import { checkVersion, getDataSource } from '../data-source.js';
import { conditionSql } from '../sql/condition-sql.js';
import { ALWAYS, joinSql, NEVER } from '../sql/fragments.js';

/** A query for entities. */
export type Select = SelectQueryBuilder<ObjectLiteral>;

/** One call of a guarded repository. */
export interface HandleCall {
  readonly access: ModelAccess;
  readonly manager: EntityManager;
  readonly entity: EntityMetadata;
}

/** The rows of an entity that the caller may read. */
export async function readFilter(access: ModelAccess, entity: EntityMetadata): Promise<RowFilter> {
  const filter = await access.readFilter(entity.name);
  for (const { name } of entity.childEntityMetadatas) {
    const own = await access.linkFilter(name, undefined);
    if (own && own.kind !== 'everything' && !isDeepStrictEqual(own, filter)) {
      throw unguardable(
        `a read of ${entity.name}, whose child entity ${name} has rules of its own`,
        `Use the repository of ${name}.`,
      );
    }
  }
  return filter;
}

/** The SQL of a filter for the rows of an alias. It is exact, since no check follows a count or a sum. */
export function filterSql(
  query: Select,
  entity: EntityMetadata,
  alias: string,
  filter: RowFilter | undefined,
): string {
  if (!filter || filter.kind === 'everything') return ALWAYS;
  if (filter.kind === 'nothing') return NEVER;
  const rows = { entity, name: query.escape(alias), isExact: true };
  return conditionSql(query, rows, filter.condition);
}

/** The same, for the `ON` of an outer join. */
export function joinFilterSql(...parameters: Parameters<typeof filterSql>): string {
  const sql = filterSql(...parameters);
  // MySQL makes a semijoin of an EXISTS there, and then loses rows that have no match.
  const isMySql = getDataSource(parameters[0]).options.type === 'mysql';
  return isMySql ? `CASE WHEN ${sql} THEN 1 ELSE 0 END = 1` : sql;
}

/** ANDs SQL with the whole `WHERE` of a query. */
export function narrow(query: Select, sql: string): Select {
  checkVersion(query);
  const { expressionMap } = query;
  const parts = [expressionMap.extraAppendedAndWhereCondition || ALWAYS, sql];
  if (sql !== ALWAYS) expressionMap.extraAppendedAndWhereCondition = joinSql('and', parts);
  return query;
}

/** A query for the rows of a filter, soft-deleted ones too, under the alias `record`. */
export function selectRows({ manager, entity }: HandleCall, filter?: RowFilter): Select {
  const query = manager.createQueryBuilder(entity.target, 'record').withDeleted().cache(false);
  return narrow(query, filterSql(query, entity, 'record', filter));
}

/**
 * Throws for a value that would not stay in its place. MySQL's driver may write a list or an object
 * out as further SQL, and some of SQLite's spread a list over the parameters that follow it.
 */
export function checkParameter(manager: EntityManager, value: unknown, place: string): void {
  const isStructure = Array.isArray(value) || (isKeyed(value) && !ArrayBuffer.isView(value));
  if (isStructure && /mysql|mariadb|sqlite|sqljs/.test(getDataSource(manager).options.type))
    throw unguardable(`${describeKind(value)} for ${place}`, 'Give a value.');
}

/** The same for the values of a query's conditions, before it gets a filter. */
export function checkParameters({ manager, entity }: HandleCall, query: Select): void {
  for (const value of Object.values(query.expressionMap.parameters))
    checkParameter(manager, value, `a condition on ${entity.name}`);
}

/** Whether the queries that TypeORM builds for itself, which no option reaches, use the result cache. */
export function isAlwaysCached(manager: EntityManager): boolean {
  const { cache } = getDataSource(manager).options;
  return typeof cache === 'object' && Boolean(cache.alwaysEnabled);
}

/** The primary keys that a query of `selectRows` finds, part by part. */
export async function findKeys(entity: EntityMetadata, query: Select): Promise<unknown[][]> {
  const paths = entity.primaryColumns.map(({ propertyPath }) => `record.${propertyPath}`);
  const rows = await query.select(paths).callListeners(false).getMany();
  return rows.map((row) => readKey(entity, row));
}

/** A record's primary key, part by part. */
export function readKey(entity: EntityMetadata, record: ObjectLiteral): unknown[] {
  return entity.primaryColumns.map((column): unknown => column.getEntityValue(record));
}

/** A primary key as `whereInIds` takes it. */
export function toId(entity: EntityMetadata, key: readonly unknown[]): ObjectLiteral {
  const id = {};
  entity.primaryColumns.forEach((column, index) => column.setEntityValue(id, key[index]));
  return id;
}
