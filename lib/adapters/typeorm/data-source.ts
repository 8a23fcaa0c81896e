// Finds the data source, dialect and connection to use, on TypeORM 0.3 and 1.
import type {
  DataSource,
  EntityManager,
  EntityMetadata,
  ObjectLiteral,
  QueryBuilder,
  QueryRunner,
} from 'typeorm';
import { describeKind } from '../../policy/messages.js';
import type { Dialect } from './dialects/dialect.types.js';
import { mysqlDialect } from './dialects/mysql.js';
import { postgresDialect } from './dialects/postgres.js';
import { sqliteDialect } from './dialects/sqlite.js';
import { standardDialect } from './dialects/standard.js';

/** The data source of a builder or a manager, which TypeORM 0.3 calls its connection. */
export function getDataSource(owner: QueryBuilder<ObjectLiteral> | EntityManager): DataSource {
  const either = owner as { dataSource?: DataSource; connection: DataSource };
  return either.dataSource ?? either.connection;
}

/** Whether a builder is of a TypeORM that keeps a filter. The peer range admits any, so as to block no install. */
export function isSupported(builder: QueryBuilder<ObjectLiteral>): boolean {
  const { expressionMap, '@instanceof': mark } = builder as Partial<typeof builder>;
  // `@instanceof` came with TypeORM 0.3, and `extraAppendedAndWhereCondition` is where a filter goes.
  return mark !== undefined && typeof expressionMap?.extraAppendedAndWhereCondition === 'string';
}

/** Throws on a TypeORM that could drop a filter. */
export function checkVersion(builder: QueryBuilder<ObjectLiteral>): void {
  if (isSupported(builder)) return;
  throw new Error('Expected a query builder of TypeORM 0.3 or 1. Filters work with no other.');
}

/** The dialect of a data source. A database without one of its own gets standard SQL. */
export function createDialect(dataSource: DataSource): Dialect {
  const standard = standardDialect(dataSource);
  const { options, version } = dataSource.driver;
  if (options.type === 'postgres') return postgresDialect(standard);
  if (options.type === 'mysql' || options.type === 'mariadb')
    return mysqlDialect(standard, (options as { timezone?: string }).timezone, version);
  return /sqlite|sqljs/.test(options.type) ? sqliteDialect(standard) : standard;
}

/** The data source and query runner that a lookup reads through. */
export interface EntityConnection {
  readonly dataSource: DataSource;
  /** The entity as this data source knows it. */
  readonly entity: EntityMetadata;
  readonly runner: QueryRunner;
}

/** Reads an entity through a manager's own query runner, or else through one to the primary. */
export async function withConnection<Result>(
  given: unknown,
  name: string,
  read: (connection: EntityConnection) => Promise<Result>,
): Promise<Result> {
  // A data source has a manager. Libraries for async-local transactions put the current one there.
  const manager = ((given as Partial<DataSource> | null)?.manager ?? given) as EntityManager | null;
  const dataSource = typeof manager?.transaction === 'function' && getDataSource(manager);
  if (!dataSource) {
    throw new Error(
      `Expected the manager option to give an EntityManager or undefined, got ${describeKind(given)}.`,
    );
  }
  const entity = dataSource.entityMetadatas.find((each) => each.name === name);
  if (!entity) {
    throw new Error(
      `The manager option gave a DataSource that lacks the entity ${name}, or is not initialized.`,
    );
  }
  const own = manager.queryRunner;
  if (own && !own.isReleased && (own.isTransactionActive || own.getReplicationMode() !== 'slave'))
    return read({ dataSource, entity, runner: own });
  const runner = dataSource.createQueryRunner('master');
  try {
    return await read({ dataSource, entity, runner });
  } finally {
    await runner.release();
  }
}
