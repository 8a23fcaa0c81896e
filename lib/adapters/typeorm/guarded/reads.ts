// The finds of a guarded repository: TypeORM builds the query, and each table in it gets its filter.
import type { EntityManager, EntityMetadata, FindManyOptions, ObjectLiteral } from 'typeorm';
import { quote } from '../../../policy/messages.js';
import type { RowFilter } from '../../../records/filters/row-filter.js';
import { unguardable } from '../../shared/handle.js';
import type { RelationMetadata } from '../entity-path.js';
import type { Method, READS } from '../repository-methods.js';
import { tableName } from '../sql/relation-sql.js';
import { checkWhere } from './criteria.js';
import { finishLoaded } from './results.js';
import {
  checkParameters,
  filterSql,
  isAlwaysCached,
  joinFilterSql,
  narrow,
  readFilter,
  type HandleCall,
  type Select,
} from './rows.js';

type Join = Select['expressionMap']['joinAttributes'][number];

const FIND_OPTIONS = new Set([
  ...['select', 'where', 'relations', 'order', 'skip', 'take', 'withDeleted', 'lock'],
  ...['loadEagerRelations', 'relationLoadStrategy', 'cache', 'comment', 'transaction'],
]);

/** The methods with which a manager runs the query of a read. */
const RUNS = [
  'getMany',
  'getOne',
  'getManyAndCount',
  'getCount',
  'getExists',
  'getRawOne',
] as const;

/** Runs one of the manager's reads on the rows that the caller may read. */
export function read(
  call: HandleCall,
  method: (typeof READS)[number],
  parameters: unknown[],
): unknown {
  const createQueryBuilder = (): Select => guardedSelect(call);
  const manager = Object.assign(Object.create(call.manager) as EntityManager, {
    createQueryBuilder,
  });
  return (manager[method] as Method).call(manager, call.entity.target, ...parameters);
}

function guardedSelect(call: HandleCall): Select {
  const { manager, entity } = call;
  const query = manager.createQueryBuilder(entity.target, entity.name);
  const setFindOptions = query.setFindOptions.bind(query);
  query.setFindOptions = (options: FindManyOptions<ObjectLiteral>) => {
    for (const [name, value] of Object.entries(options))
      if (!FIND_OPTIONS.has(name) && value) throw unguardable(`the find option ${quote(name)}`);
    checkWhere(entity, options.where);
    // TypeORM's own queries for relations would have no filter, and a cached row may since be hidden.
    return setFindOptions({ ...options, relationLoadStrategy: 'join', cache: false });
  };
  if (isAlwaysCached(manager)) {
    // `getExists` wraps this query in a cached one.
    const getCount = query.getCount.bind(query);
    query.getExists = async () => (await getCount()) > 0;
  }
  for (const name of RUNS) {
    const run = query[name].bind(query) as () => Promise<unknown>;
    const runFiltered = async (): Promise<unknown> => {
      checkParameters(call, query);
      await filterTables(call, query);
      const result = await run();
      if (name === 'getMany' || name === 'getOne') await finishLoaded(call, result);
      if (name === 'getManyAndCount') await finishLoaded(call, (result as unknown[])[0]);
      return result;
    };
    const givesRows = name === 'getMany' || name === 'getOne' || name === 'getManyAndCount';
    const readRows = (): Promise<unknown> => call.access.readRows(entity.name, runFiltered);
    Object.assign(query, { [name]: givesRows ? readRows : runFiltered });
  }
  return query;
}

async function filterTables({ access, entity }: HandleCall, query: Select): Promise<void> {
  narrow(query, filterSql(query, entity, query.alias, await readFilter(access, entity)));
  for (const join of query.expressionMap.joinAttributes) {
    const target = join.metadata as EntityMetadata;
    const filter = await readFilter(access, target);
    if (filter.kind === 'everything') continue;
    const sql = joinFilterSql(query, target, join.alias.name, filter);
    join.condition = join.condition ? `(${join.condition}) AND ${sql}` : sql;
    // TypeORM 1 joins a required relation with INNER, which would drop the row that has it.
    join.direction = 'LEFT';
    if (join.relation?.isManyToMany) narrow(query, visibleLinksSql(query, join, filter));
  }
}

/**
 * The junction table is joined without a filter, so each link to a hidden row leaves a row of nulls,
 * which a condition, an order or a sum could tell. This keeps one, and only where no link is visible.
 */
function visibleLinksSql(query: Select, join: Join, filter: RowFilter): string {
  const relation = join.relation as RelationMetadata;
  const junction = relation.junctionEntityMetadata as EntityMetadata;
  const target = relation.inverseEntityMetadata;
  const { ownerColumns, inverseColumns } = junction;
  const [near, far] = relation.isOwning
    ? [ownerColumns, inverseColumns]
    : [inverseColumns, ownerColumns];
  const farKey = far.flatMap((column) => column.referencedColumn ?? []);
  const escape = (name: string): string => query.escape(name);
  const row = (alias: string, columns: typeof far): string =>
    `(${columns.map((column) => `${escape(alias)}.${escape(column.databaseName)}`).join()})`;

  const [link, end] = ['permission_link', 'permission_linked'];
  const isVisible =
    `EXISTS (SELECT 1 FROM ${tableName(target, escape)} ${escape(end)} ` +
    `WHERE ${row(end, farKey)} = ${row(link, far)} AND ${filterSql(query, target, end, filter)})`;
  const hasOtherLink =
    `EXISTS (SELECT 1 FROM ${tableName(junction, escape)} ${escape(link)} ` +
    `WHERE ${row(link, near)} = ${row(join.junctionAlias, near)} ` +
    `AND (${row(link, far)} < ${row(join.junctionAlias, far)} OR ${isVisible}))`;
  return `(${row(join.alias.name, farKey.slice(0, 1))} IS NOT NULL OR NOT ${hasOtherLink})`;
}
