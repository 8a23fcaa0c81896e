// The guarded repository: its methods, and the connection and the caller of each call.
import type { EntityManager, EntityMetadata, ObjectLiteral, Repository } from 'typeorm';
import { isScalar } from '../../../policy/values/compare.js';
import {
  checkHandleOptions,
  openAccess,
  unguardable,
  type HandleOptions,
} from '../../shared/handle.js';
import { withConnection } from '../data-source.js';
import {
  checkNotOverridden,
  checkRepository,
  listMethods,
  READS,
  type Method,
} from '../repository-methods.js';
import { expectRecord } from './columns.js';
import { removeOrRecover, save } from './persistence.js';
import { read } from './reads.js';
import { seal } from './results.js';
import { readKey, toId, type HandleCall } from './rows.js';
import { changeBy, deleteOrRestore, insert, update } from './statements.js';

const OWNER = 'guardedRepository';

const WRITES = {
  save,
  insert,
  update,
  increment: changeBy('+'),
  decrement: changeBy('-'),
  delete: deleteOrRestore('delete'),
  softDelete: deleteOrRestore('softDelete'),
  restore: deleteOrRestore('restore'),
  remove: removeOrRecover('remove'),
  softRemove: removeOrRecover('softRemove'),
  recover: removeOrRecover('recover'),
} satisfies Record<string, (call: HandleCall, ...parameters: unknown[]) => Promise<unknown>>;

/**
 * A repository that reads and writes only what its caller may.
 * @example
 * constructor(@Inject('TICKETS') private readonly tickets: GuardedRepository<Ticket>) {}
 */
export type GuardedRepository<Entity extends ObjectLiteral> = Pick<
  Repository<Entity>,
  (typeof READS)[number] | keyof typeof WRITES | 'create' | 'merge' | 'preload' | 'hasId' | 'getId'
>;

/**
 * Wraps a repository, or a transaction's, so that the rules hold on each of its queries.
 * @example
 * const tickets = guardedRepository(this.tickets, { permissions, context });
 * await tickets.update(id, body);
 */
export function guardedRepository<Entity extends ObjectLiteral>(
  repository: Repository<Entity>,
  options: HandleOptions,
): GuardedRepository<Entity> {
  checkRepository(OWNER, repository);
  checkHandleOptions(OWNER, options);
  const declared = listMethods(repository);
  const handle: Record<string, Method> = {};
  for (const name of declared) {
    handle[name] = () => {
      throw unguardable(
        `${name}()`,
        name === 'createQueryBuilder' ? 'Use applyFilter.' : undefined,
      );
    };
  }

  // `manager` is read for each call, since libraries for transactions make it a getter.
  const open = (manager: EntityManager = repository.manager): HandleCall => ({
    manager,
    entity: repository.metadata,
    access: openAccess(options, {
      fetchersName: 'typeormFetchers',
      owns: (table) => 'isOfTypeorm' in table,
      connection: manager,
    }),
  });
  const define = (name: string, run: (parameters: unknown[]) => unknown): void => {
    handle[name] = async (...parameters) => {
      checkNotOverridden(OWNER, declared, name);
      return await run(parameters);
    };
  };
  for (const name of READS) define(name, (parameters) => read(open(), name, parameters));
  define('preload', ([data]) => preload(open(), data));
  for (const [name, write] of Object.entries(WRITES)) {
    define(name, (parameters) => {
      checkWritable(repository.metadata);
      return withConnection(
        repository.manager,
        repository.metadata.name,
        ({ runner }) => (write as Method)(open(runner.manager), ...parameters) as Promise<unknown>,
      );
    });
  }
  for (const name of ['create', 'merge', 'hasId', 'getId'] as const) {
    handle[name] = (...parameters) => {
      checkNotOverridden(OWNER, declared, name);
      return seal(repository.metadata, (repository[name] as Method).apply(repository, parameters));
    };
  }
  return handle as unknown as GuardedRepository<Entity>;
}

function checkWritable({ name, treeType, childEntityMetadatas }: EntityMetadata): void {
  if (treeType) throw unguardable(`a write to the tree entity ${name}, which changes other rows`);
  if (childEntityMetadatas.length > 0) {
    throw unguardable(
      `a write to ${name}, whose rows may be of a child entity`,
      "Use the child entity's repository.",
    );
  }
}

/** The readable row of a record's key, with the record's values merged in. */
async function preload(call: HandleCall, given: unknown): Promise<ObjectLiteral | undefined> {
  const { manager, entity } = call;
  const data = expectRecord(entity, given);
  const key = readKey(entity, data);
  if (!key.every(isScalar)) throw new Error(`preload() needs the primary key of ${entity.name}.`);
  const options = { where: toId(entity, key), loadEagerRelations: false };
  const found = (await read(call, 'findOne', [options])) as ObjectLiteral | null;
  return found ? seal(entity, manager.merge(entity.target, found, data)) : undefined;
}
