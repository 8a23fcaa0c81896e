// The functions with which an app applies a row filter to its own query builders.
import type {
  DeleteQueryBuilder,
  EntityMetadata,
  ObjectLiteral,
  QueryBuilder,
  SelectQueryBuilder,
  UpdateQueryBuilder,
} from 'typeorm';
import {
  findLimitedAction,
  listPathConditions,
  type RowFilter,
} from '../../records/filters/row-filter.js';
import { describeLimit } from '../shared/limited-action.js';
import { checkFilter } from '../shared/translate.js';
import { checkVersion, getDataSource, isSupported } from './data-source.js';
import { resolvePath } from './entity-path.js';
import { FILTER_MARK, guardResultCache, guardSelect } from './guard-select.js';
import { conditionSql, type Builder } from './sql/condition-sql.js';
import { joinSql, NEVER } from './sql/fragments.js';
import { tableName, type SqlScope } from './sql/relation-sql.js';

/** The builders of `update()`, `delete()`, `softDelete()` and `restore()`. */
export type WriteBuilder =
  | UpdateQueryBuilder<ObjectLiteral>
  | DeleteQueryBuilder<ObjectLiteral>
  | ReturnType<QueryBuilder<ObjectLiteral>['softDelete']>;

/**
 * The options of `applyFilter` for a read. They change its speed, and never its rows.
 * @example
 * applyFilter(query, filter, { relations: 'keys' });
 */
export interface ApplyFilterOptions {
  /**
   * How PostgreSQL follows a to-one relation under an OR: `exists`, the default, tests each row, and
   * `keys` first lists the related records that pass, which suits a caller who may see few rows.
   */
  readonly relations?: 'exists' | 'keys';
}

const WRITES = ['update', 'delete', 'soft-delete', 'restore'];

/**
 * Narrows a write to exactly the rows of a filter, or throws if SQL cannot say which they are.
 * @example
 * await applyFilter(tickets.createQueryBuilder().update({ state: 'CLOSED' }), filter).execute();
 */
export function applyFilter<Write extends WriteBuilder>(builder: Write, filter: RowFilter): Write;
/**
 * Narrows a query to the rows of a filter, whatever `where` and `orWhere` came before or come
 * after.
 * @example
 * const filter = await permissions.filterFor(context, Ticket);
 * await applyFilter(tickets.createQueryBuilder('ticket'), filter).getMany();
 */
export function applyFilter<Entity extends ObjectLiteral>(
  builder: SelectQueryBuilder<Entity>,
  filter: RowFilter,
  options?: ApplyFilterOptions,
): SelectQueryBuilder<Entity>;
export function applyFilter(
  builder: Builder,
  filter: RowFilter,
  options: ApplyFilterOptions = {},
): Builder {
  checkFilter(filter);
  const { relations = 'exists', ...others } = options;
  if (!['exists', 'keys'].includes(relations) || Object.keys(others).length > 0)
    throw new Error('Expected the options of applyFilter to be { relations: "exists" or "keys" }.');
  const limited = findLimitedAction(filter);
  if (limited && builder.expressionMap.queryType === 'update')
    throw new Error(describeLimit(limited));
  if (filter.kind === 'everything' && !isSupported(builder)) return builder;
  // Checked even for a caller who may see everything, so that a mistake shows for every caller.
  checkBuilder(builder);
  const { expressionMap } = builder;
  const isWrite = WRITES.includes(expressionMap.queryType);
  if (!isWrite) {
    guardResultCache(getDataSource(builder));
    guardSelect(builder as SelectQueryBuilder<ObjectLiteral>);
  }
  if (filter.kind === 'everything') return builder;

  let sql = NEVER;
  if (filter.kind === 'condition') {
    const [entity, alias] = getMainAlias(builder);
    const escape = (name: string): string => builder.escape(name);
    // A write has no alias.
    const name = isWrite ? tableName(entity, escape) : escape(alias);
    const listsKeys = relations === 'keys' && !isWrite;
    const rows = { entity, name, isExact: isWrite, listsKeys };
    sql = conditionSql(builder, rows, filter.condition);
    if (isWrite && getDataSource(builder).options.type === 'mysql')
      sql = evaluateBeforeWrite(sql, entity, escape);
  }
  // TypeORM ANDs this slot with the whole WHERE, in brackets. `andWhere` would bind to the last OR.
  const parts = [expressionMap.extraAppendedAndWhereCondition, sql].filter((part) => part !== '');
  expressionMap.extraAppendedAndWhereCondition = `${FILTER_MARK} ${joinSql('and', parts)}`;
  return builder;
}

function checkBuilder(builder: Builder): void {
  checkVersion(builder);
  const { queryType, parameters } = builder.expressionMap;
  const { parentQueryBuilder } = builder as unknown as { parentQueryBuilder?: Builder };
  // A subquery has a parent too, but parameters of its own.
  if (parentQueryBuilder?.expressionMap.parameters === parameters) {
    throw new Error(
      'applyFilter cannot be used inside Brackets or NotBrackets. Apply the filter to the query ' +
        'itself, where it holds for the whole WHERE.',
    );
  }
  if (queryType !== 'select' && !WRITES.includes(queryType)) {
    throw new Error(
      `Expected applyFilter to get a builder that selects, updates or deletes, got "${queryType}".`,
    );
  }
}

/**
 * Loads the relations and unselected columns that a filter reads, so that the post-op check behind
 * it can evaluate each row. It joins, so page with `take` and `skip`, not `limit` and `offset`.
 * @example
 * await loadRelations(applyFilter(query, filter), filter).take(20).getMany();
 */
export function loadRelations<Entity extends ObjectLiteral>(
  builder: SelectQueryBuilder<Entity>,
  filter: RowFilter,
): SelectQueryBuilder<Entity> {
  checkFilter(filter);
  if (filter.kind !== 'condition') return builder;
  checkVersion(builder);
  const [entity, mainAlias] = getMainAlias(builder);
  const { expressionMap } = builder;
  const read = listPathConditions(filter.condition).flatMap((each) =>
    each.compare
      ? [each, { ...each, path: [...each.path.slice(0, -1), each.compare.column] }]
      : each,
  );
  for (const condition of read) {
    const { relations, column } = resolvePath(entity, condition);
    let alias = mainAlias;
    for (const relation of relations) {
      const loaded = expressionMap.joinAttributes.find(
        (join) =>
          join.parentAlias === alias &&
          join.relation === relation &&
          join.isSelected &&
          !join.mapToProperty,
      );
      const next = loaded?.alias.name ?? `permission_loaded_${expressionMap.joinAttributes.length}`;
      if (!loaded) builder.leftJoinAndSelect(`${alias}.${relation.propertyPath}`, next);
      if (expressionMap.withDeleted) leaveOutDeleted(builder, next);
      alias = next;
    }
    const selects = (selection: string): boolean =>
      expressionMap.selects.some((each) => each.selection === selection);
    if (!column || (column.isSelect && selects(alias))) continue;
    if (!selects(`${alias}.${column.propertyPath}`))
      builder.addSelect(`${alias}.${column.propertyPath}`);
  }
  return builder;
}

/** After `withDeleted()`, TypeORM joins soft-deleted rows, which no rule may count. */
function leaveOutDeleted({ expressionMap }: Builder, alias: string): void {
  const join = expressionMap.joinAttributes.find((each) => each.alias.name === alias);
  const column = join?.metadata?.deleteDateColumn;
  if (!join || !column) return;
  const isLive = `${alias}.${column.propertyPath} IS NULL`;
  join.condition = join.condition ? `(${join.condition}) AND ${isLive}` : isLive;
}

function getMainAlias({ expressionMap: { mainAlias } }: Builder): [EntityMetadata, string] {
  if (mainAlias?.hasMetadata) return [mainAlias.metadata, mainAlias.name];
  throw new Error('Expected a query builder for an entity.');
}

/**
 * The condition of a write on MySQL, which lets it read the written table only in a derived table.
 * That is filled at its first use, and would show the rows that were written until then. So one
 * derived table holds the whole condition, and no row is written before it is filled.
 */
function evaluateBeforeWrite(
  sql: string,
  entity: EntityMetadata,
  escape: SqlScope['escape'],
): string {
  const table = tableName(entity, escape);
  // Only in a subquery's FROM does an alias follow the table.
  if (!sql.includes(`${table} \``)) return sql;
  const key = entity.primaryColumns.map((each) => `${table}.${escape(each.databaseName)}`).join();
  // DISTINCT keeps it from being merged into the write. Without the lock, READ COMMITTED would
  // evaluate a row as it was before the write waited for it.
  const allowed = `SELECT DISTINCT ${key} FROM ${table} WHERE ${sql} FOR UPDATE`;
  return `(${key}) IN (SELECT * FROM (${allowed}) ${escape('permission_allowed')})`;
}
