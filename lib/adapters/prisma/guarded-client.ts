// The guarded Prisma client: each method, with the arguments that it takes and the checks that it needs.
import { attempt } from '../../policy/control-flow.js';
import type { Table } from '../../records/fetchers/fetcher.types.js';
import {
  checkHandleOptions,
  openAccess,
  unguardable,
  unknownMethod,
  type HandleOptions,
} from '../shared/handle.js';
import { copyArguments, expectArguments, type Arguments } from './arguments.js';
import type { PrismaTable } from './fetchers.js';
import type { PrismaModel } from './filters.js';
import { readUniqueKey } from './guarded-data.js';
import { GuardedQuery, SELECTION, type Loaded } from './guarded-query.js';
import { AGGREGATES, and, checkOrder } from './guarded-where.js';
import { create, inTransaction, upsert, write } from './guarded-writes.js';
import { delegateName, readSchema } from './internals.js';
import { relatedModel, type ParsedModel } from './schema.js';
import { noRow } from './value-where.js';

const OF_ROWS = ['where', 'orderBy', 'cursor', 'take', 'skip'];
const OF_RESULT = [...SELECTION, 'relationLoadStrategy'];
const FIND = [...OF_ROWS, ...OF_RESULT, 'distinct'];

/** How a method is guarded. `args` is a copy, and may be changed. */
type Guard = (
  query: GuardedQuery,
  model: ParsedModel,
  method: string,
  args: Arguments,
) => Promise<unknown>;

const METHODS = {
  findUnique: [read, ['where', ...OF_RESULT]],
  findUniqueOrThrow: [read, ['where', ...OF_RESULT]],
  findFirst: [read, FIND],
  findFirstOrThrow: [read, FIND],
  findMany: [read, FIND],
  count: [read, [...OF_ROWS, 'select']],
  aggregate: [read, [...OF_ROWS, ...AGGREGATES]],
  groupBy: [read, ['where', 'orderBy', 'take', 'skip', 'by', 'having', ...AGGREGATES]],
  create: [create, ['data', ...OF_RESULT]],
  createMany: [create, ['data', 'skipDuplicates']],
  createManyAndReturn: [create, ['data', 'skipDuplicates', ...SELECTION]],
  update: [write, ['where', 'data', ...OF_RESULT]],
  updateMany: [write, ['where', 'data', 'limit']],
  updateManyAndReturn: [write, ['where', 'data', 'limit', ...SELECTION]],
  upsert: [upsert, ['where', 'create', 'update', ...OF_RESULT]],
  delete: [write, ['where', ...OF_RESULT]],
  deleteMany: [write, ['where', 'limit']],
} satisfies Record<string, [Guard, string[]]>;

/**
 * A Prisma client that reads and writes only what its caller may.
 * @example
 * constructor(@Inject('DB') private readonly db: GuardedPrisma<PrismaClient>) {}
 */
export type GuardedPrisma<Client> = {
  readonly [Name in keyof Client as Client[Name] extends PrismaModel ? Name : never]: Pick<
    Client[Name],
    (keyof typeof METHODS | 'fields') & keyof Client[Name]
  >;
} & {
  $transaction<Result>(
    work: (db: GuardedPrisma<Client>) => Promise<Result>,
    options?: { maxWait?: number; timeout?: number; isolationLevel?: string },
  ): Promise<Result>;
};

/**
 * Wraps a client, or a transaction's, so that the rules hold on each of its queries.
 * @example
 * const db = guardedPrisma(prisma, { permissions, context });
 * await db.ticket.update({ where: { id }, data: body });
 */
export function guardedPrisma<Client extends object>(
  client: Client,
  options: HandleOptions,
): GuardedPrisma<Client> {
  const schema = readSchema(client);
  checkHandleOptions('guardedPrisma', options);
  const $transaction = async (work: unknown, settings?: object): Promise<unknown> => {
    if (typeof work !== 'function')
      throw unguardable('a list for $transaction', 'Give it a function.');
    return inTransaction(
      client,
      (inner) => (work as (db: object) => unknown)(guardedPrisma(inner, options)),
      settings,
    );
  };
  const get = (members: Record<string | symbol, unknown>, name: string | symbol): unknown => {
    if (name in members || typeof name !== 'string') return members[name];
    const model = [...schema.models.values()].find((each) => delegateName(each) === name);
    if (model) return (members[name] = guardModel(client, model, options));
    return name.startsWith('$') && name in client ? unknownMethod(name) : undefined;
  };
  return new Proxy({ $transaction }, { get }) as never;
}

function guardModel(client: object, model: ParsedModel, options: HandleOptions): object {
  const delegate = Reflect.get(client, delegateName(model)) as Record<string, unknown>;
  const owns = (table: Table): boolean =>
    (table as Partial<PrismaTable>).model?.schema === model.schema;
  const call = (method: keyof typeof METHODS, given: unknown = {}): object => {
    const [guard, names] = METHODS[method];
    // The caller and the arguments are those of this moment. As in Prisma, the query waits for `await`.
    const prepared = attempt<() => Promise<unknown>>(
      () => {
        const args = expectArguments(copyArguments(given, model.schema.isStrict), method, names);
        const access = openAccess(options, {
          fetchersName: 'prismaFetchers',
          owns,
          connection: client,
        });
        return () => guard(new GuardedQuery(access, client), model, method, args);
      },
      (error) => () => Promise.reject(error as Error),
    );
    return lazily(prepared as () => Promise<unknown>, model);
  };
  const get = (members: Record<string | symbol, unknown>, name: string | symbol): unknown => {
    if (name in members || typeof name !== 'string') return members[name];
    if (Object.hasOwn(METHODS, name)) return call.bind(undefined, name as keyof typeof METHODS);
    if (name === 'fields') return delegate.fields;
    return typeof delegate[name] === 'function' ? unknownMethod(name) : undefined;
  };
  return new Proxy({}, { get });
}

/** A promise that starts when it is awaited. Prisma's fluent calls, such as `.project()`, throw. */
function lazily(run: () => Promise<unknown>, model: ParsedModel): object {
  let started: Promise<unknown> | undefined;
  const start = (): Promise<unknown> => (started ??= run());
  const promise: Record<string, unknown> = {
    then: (...handlers: []) => start().then(...handlers),
    catch: (handler: () => unknown) => start().catch(handler),
    finally: (handler: () => unknown) => start().finally(handler),
  };
  for (const field of model.fields.values())
    if (relatedModel(model, field))
      promise[field.name] ??= unknownMethod(`the fluent call ${field.name}`);
  return promise;
}

/** A row that the caller may not read is not there. */
async function read(
  query: GuardedQuery,
  model: ParsedModel,
  method: string,
  args: Arguments,
): Promise<unknown> {
  args.where = await query.readableWhere(model, args.where);
  await checkOrder(query, model, args.orderBy);
  if (args.having) args.having = await query.where(model, args.having);
  // Prisma finds a cursor's row whatever the `where` says.
  if (args.cursor) {
    const where = and(readUniqueKey(model, args.cursor), await query.readable(model));
    if ((await query.run(model, 'count', { where })) === 0)
      args.where = and(args.where as Arguments, noRow(model) as Arguments);
  }
  // The `select` of a count names columns only.
  const loaded = method === 'count' ? new Map() : await query.guardSelection(model, args);
  const run = async (): Promise<unknown> => {
    const result = await query.run(model, method, args);
    await query.finish(result, loaded as Loaded);
    return result;
  };
  return method.startsWith('find') ? query.access.readRows(model.name, run) : run();
}
