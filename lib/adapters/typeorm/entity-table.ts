import type { DataSource, EntityMetadata, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import type { Properties } from '../../policy/stored-type.js';
import type { Table, TableLookup } from '../../records/fetchers/fetcher.types.js';
import type { ConditionFilter } from '../../records/filters/row-filter.js';
import { ifExpressible } from '../shared/inexpressible.js';
import { inBatches } from '../shared/keys.js';
import { conditionSql } from './condition-sql.js';
import { withConnection, type Connection } from './connection.js';
import { checkVersion } from './data-source.js';
import { dialectOf } from './dialect.js';
import { isUnique, keyColumn, keySql } from './key-sql.js';
import { loadPaths } from './load-paths.js';
import { propertiesOf } from './properties.js';
import { joinSql } from './sql.js';

/** Fewer than any of the known databases binds in one statement. */
const KEYS_PER_QUERY = 10_000;
const MAX_SEEKS = 100_000;

type Query = SelectQueryBuilder<ObjectLiteral>;
type Matches = (object[] | undefined)[];

/** Gives the table of each entity of a data source, and the same one each time. */
export function tablesOf(
  dataSource: DataSource,
  connectionOf: Table['connectionOf'],
): (entity: EntityMetadata) => Table {
  const tables = new Map<string, Table>();
  const tableOf = (entity: EntityMetadata): Table => {
    const { name, target } = entity;
    const on = <Result>(
      { connection = dataSource }: TableLookup,
      read: (connection: Connection) => Promise<Result>,
    ): Promise<Result> => withConnection(connection, name, read);
    let properties: Properties | undefined;
    const table = tables.get(name) ?? {
      name,
      target: typeof target === 'function' ? target : undefined,
      primaryKey: entity.primaryColumns.map(({ propertyPath }) => propertyPath),
      deletedAt: entity.deleteDateColumn?.propertyPath,
      // Not at once, as relations lead in circles.
      get properties() {
        return (properties ??= propertiesOf(entity, dialectOf(dataSource), tableOf));
      },
      connectionOf,
      find: (lookup, paths) => on(lookup, (connection) => find(connection, lookup, paths)),
      match: (lookup, filters) => on(lookup, (connection) => match(connection, lookup, filters)),
    };
    tables.set(name, table);
    return table;
  };
  return tableOf;
}

async function find(
  connection: Connection,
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
  connection: Connection,
  lookup: TableLookup,
  filters: readonly ConditionFilter[],
): Promise<Matches> {
  const { dataSource, entity } = connection;
  const unanswered = filters.map(() => undefined);
  const key = lookup.key.map((part) => keyColumn(entity, part));
  if (!isUnique(entity, key)) return unanswered;
  const { query } = select(connection, lookup.key);
  checkVersion(query);
  const rows = { entity, name: query.escape('record'), isExact: true };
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
  const room = dialectOf(dataSource).maxParameters - query.getQueryAndParameters()[1].length;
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
  { dataSource, entity, runner }: Connection,
  paths: readonly string[],
): { query: Query; finish: (record: ObjectLiteral) => void } {
  const query = dataSource.createQueryBuilder(entity.target, 'record', runner).cache(false);
  const split = paths.map((path) => path.split('.'));
  return { query, finish: loadPaths(query, entity, 'record', split) };
}

/** Copies of a query that find each record once between them, and bind at most `room` keys each. */
function byKeys(
  { dataSource, entity }: Connection,
  query: Query,
  { key, values, withDeleted }: TableLookup,
  room: number,
): Query[] {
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
