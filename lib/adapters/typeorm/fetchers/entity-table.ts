// Runs the built-in fetchers' queries: it loads records by key, and tests them against filters.
import type { DataSource, EntityMetadata, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import type { Properties } from '../../../policy/stored-type.js';
import type { Table, TableLookup } from '../../../records/fetchers/fetcher.types.js';
import type { ConditionFilter } from '../../../records/filters/row-filter.js';
import { inBatches } from '../../shared/column-values.js';
import { ifExpressible } from '../../shared/translate.js';
import {
  checkVersion,
  createDialect,
  withConnection,
  type EntityConnection,
} from '../data-source.js';
import {
  firstRelation,
  joinColumnBehind,
  relatedKeyBehind,
  type RelationMetadata,
} from '../entity-path.js';
import { conditionSql } from '../sql/condition-sql.js';
import { joinSql } from '../sql/fragments.js';
import { isUnique, keyColumn, keySql } from './key-sql.js';
import { describeProperties } from './properties.js';

/** Fewer than any of the known databases binds in one statement. */
const KEYS_PER_QUERY = 10_000;
const MAX_SEEKS = 100_000;
/** Up to so many records each walk up their tree. More share one walk down from the grants. */
const FEW_RECORDS = 100;

type SelectQuery = SelectQueryBuilder<ObjectLiteral>;
type Matches = (object[] | undefined)[];

/** Gives the table of each entity of a data source, and the same one each time. */
export function createTableCache(
  dataSource: DataSource,
  connectionOf: Table['connectionOf'],
): (entity: EntityMetadata) => Table {
  const tables = new Map<string, Table>();
  const getTable = (entity: EntityMetadata): Table => {
    const { name, target } = entity;
    const on = <Result>(
      { connection = dataSource }: TableLookup,
      read: (connection: EntityConnection) => Promise<Result>,
    ): Promise<Result> => withConnection(connection, name, read);
    let properties: Properties | undefined;
    const table = tables.get(name) ?? {
      name,
      isOfTypeorm: true,
      target: typeof target === 'function' ? target : undefined,
      primaryKey: entity.primaryColumns.map(({ propertyPath }) => propertyPath),
      deletedAt: entity.deleteDateColumn?.propertyPath,
      // Computed on first use, since relations can form cycles.
      get properties() {
        return (properties ??= describeProperties(entity, createDialect(dataSource), getTable));
      },
      connectionOf,
      find: (lookup, paths) => on(lookup, (connection) => find(connection, lookup, paths)),
      match: (lookup, filters) => on(lookup, (connection) => match(connection, lookup, filters)),
    };
    tables.set(name, table);
    return table;
  };
  return getTable;
}

async function find(
  connection: EntityConnection,
  lookup: TableLookup,
  paths: readonly string[],
): Promise<object[]> {
  const { query, finish } = select(connection, [...lookup.key, ...paths]);
  const found: ObjectLiteral[][] = [];
  for (const batch of byKeys(connection, query, lookup, KEYS_PER_QUERY))
    found.push(await batch.getMany());
  found.flat().forEach(finish);
  return found.flat();
}

async function match(
  connection: EntityConnection,
  lookup: TableLookup,
  filters: readonly ConditionFilter[],
): Promise<Matches> {
  const { dataSource, entity } = connection;
  const unanswered = filters.map(() => undefined);
  const key = lookup.key.map((part) => keyColumn(entity, part));
  if (!isUnique(entity, key)) return unanswered;
  const { query } = select(connection, lookup.key);
  checkVersion(query);
  const areFew = lookup.values.length <= FEW_RECORDS;
  const rows = { entity, name: query.escape('record'), isExact: true, areFew };
  const tests = filters.map(({ condition }) =>
    ifExpressible(() => conditionSql(query, rows, condition)),
  );
  const exact = tests.filter((sql) => sql !== undefined);
  if (exact.length === 0) return unanswered;
  query.where(joinSql('or', exact));
  const isOne = exact.length === 1;
  tests.forEach((sql, at) => {
    if (sql && !isOne) query.addSelect(`CASE WHEN ${sql} THEN 1 ELSE 0 END`, `passes_${at}`);
  });

  const oneByOne = async (): Promise<Matches> => {
    const answers: Matches = [];
    for (const filter of filters) answers.push(...(await match(connection, lookup, [filter])));
    return answers;
  };
  const room = createDialect(dataSource).maxParameters - query.getQueryAndParameters()[1].length;
  if (room < key.length) return isOne ? unanswered : oneByOne();

  const matches = tests.map((sql): object[] | undefined => (sql ? [] : undefined));
  for (const batch of byKeys(connection, query, lookup, Math.min(room, KEYS_PER_QUERY))) {
    const { entities, raw } = await batch.getRawAndEntities<Record<string, unknown>>();
    // TypeORM merges rows whose keys look alike, and then the two lists do not line up.
    if (!isOne && entities.length !== raw.length) return oneByOne();
    matches.forEach((passing, at) => {
      for (const [row, record] of entities.entries())
        if (isOne || Number(raw[row]?.[`passes_${at}`]) === 1) passing?.push(record);
    });
  }
  return matches;
}

function select(
  { dataSource, entity, runner }: EntityConnection,
  paths: readonly string[],
): { query: SelectQuery; finish: (record: ObjectLiteral) => void } {
  const query = dataSource.createQueryBuilder(entity.target, 'record', runner).cache(false);
  const split = paths.map((path) => path.split('.'));
  return { query, finish: loadPaths(query, entity, 'record', split) };
}

/** Copies of a query that find each record once between them, and bind at most `room` keys each. */
function byKeys(
  { dataSource, entity }: EntityConnection,
  query: SelectQuery,
  { key, values, withDeleted }: TableLookup,
  room: number,
): SelectQuery[] {
  // After the joins: TypeORM decides on soft-deleted rows for each as it is added.
  let queries = key.length > 0 ? [withDeleted ? query.withDeleted() : query] : [];
  let combinations = 1;
  for (const [at, part] of key.entries()) {
    const parts = values.map((each) => each[at]);
    const { expression, keys } = keySql(dataSource, entity, keyColumn(entity, part), parts);
    const isIn = `${expression} IN (:...keys_${at})`;
    combinations *= keys.length;
    // SQLite would seek each combination in the index. It uses no index for a CASE.
    const isCostly =
      at > 0 && combinations > MAX_SEEKS && /sqlite|sqljs/.test(dataSource.options.type);
    const sql = isCostly ? `CASE WHEN ${isIn} THEN 1 ELSE 0 END = 1` : isIn;
    queries = inBatches(keys, Math.floor(room / key.length)).flatMap((batch) =>
      queries.map((each) => each.clone().andWhere(sql, { [`keys_${at}`]: batch })),
    );
  }
  return queries;
}

/**
 * Adds the relations and unselected columns on some paths to a query. It gives a function to call on
 * each record that the query finds, after which the paths can be read as plain values.
 */
function loadPaths(
  query: SelectQueryBuilder<ObjectLiteral>,
  entity: EntityMetadata,
  alias: string,
  paths: readonly (readonly string[])[],
): (record: ObjectLiteral) => void {
  const below = new Map<RelationMetadata, (readonly string[])[]>();
  for (const path of paths) {
    const first = firstRelation(entity, path);
    if (first) below.set(first.relation, [...(below.get(first.relation) ?? []), first.rest]);
  }
  for (const column of entity.columns.filter(({ isSelect }) => !isSelect)) {
    const isRead = (path: readonly string[]): boolean =>
      `${path.join('.')}.`.startsWith(`${column.propertyPath}.`) ||
      joinColumnBehind(entity, path.join('.')) === column;
    if (paths.some(isRead)) query.addSelect(`${alias}.${column.propertyPath}`);
  }

  const steps = [...below].map(([relation, rests]) => {
    const next = `related_${query.expressionMap.joinAttributes.length + 1}`;
    query.leftJoinAndSelect(`${alias}.${relation.propertyPath}`, next);
    const finish = loadPaths(query, relation.inverseEntityMetadata, next, rests);
    return (record: ObjectLiteral): void => {
      const value = (relation.getEntityValue(record) ?? null) as ObjectLiteral | null;
      const related = [value ?? []].flat();
      related.forEach(finish);
      if (relation.isLazy) setPlain(record, relation.propertyPath.split('.'), value);
      // TypeORM's own query for these keys may be cached, and may count soft-deleted rows.
      for (const { propertyName } of entity.relationIds) {
        const behind = relatedKeyBehind(entity, propertyName);
        if (behind?.relation !== relation) continue;
        const keys = related.map((each): unknown => behind.key.getEntityValue(each));
        record[propertyName] = Array.isArray(value) ? keys : (keys[0] ?? null);
      }
    };
  });
  return (record) => steps.forEach((step) => step(record));
}

/** Defines a plain property, since an assignment would call the setter of the lazy relation. */
function setPlain(owner: ObjectLiteral, [name = '', ...rest]: string[], value: unknown): void {
  if (rest.length > 0) return setPlain((owner[name] ?? {}) as ObjectLiteral, rest, value);
  const open = { enumerable: true, writable: true, configurable: true };
  Object.defineProperty(owner, name, { value, ...open });
}
