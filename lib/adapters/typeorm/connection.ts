import type { DataSource, EntityManager, EntityMetadata, QueryRunner } from 'typeorm';
import { describeKind } from '../../policy/messages.js';
import { dataSourceOf } from './data-source.js';

/** Where a look-up reads. */
export interface Connection {
  readonly dataSource: DataSource;
  /** The entity as this data source knows it. */
  readonly entity: EntityMetadata;
  readonly runner: QueryRunner;
}

/** Reads an entity through a manager's own query runner, or else through one to the primary. */
export async function withConnection<Result>(
  given: unknown,
  name: string,
  read: (connection: Connection) => Promise<Result>,
): Promise<Result> {
  // A data source has a manager. Libraries for async-local transactions put the current one there.
  const manager = ((given as Partial<DataSource> | null)?.manager ?? given) as EntityManager | null;
  const dataSource = typeof manager?.transaction === 'function' && dataSourceOf(manager);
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
