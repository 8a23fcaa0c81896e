// The guarded Prisma client: each method, with the arguments that it takes and the checks that it needs.
import type { FindKeys } from '../../enforcement/model-access.js';
import { attempt } from '../../policy/control-flow.js';
import type { Table } from '../../records/fetchers/fetcher.types.js';
import {
  checkHandleOptions,
  openAccess,
  unguardable,
  type HandleOptions,
} from '../shared/handle.js';
import { ifExpressible } from '../shared/translate.js';
import { copyArguments, expectArguments, toList, type Arguments } from './arguments.js';
import type { PrismaTable } from './fetchers.js';
import type { PrismaModel } from './filters.js';
import { readData, readUniqueKey } from './guarded-data.js';
import {
  AGGREGATES,
  and,
  byKeys,
  GuardedQuery,
  HAVING_OPERATORS,
  listUnchecked,
  SELECTION,
  type Loaded,
} from './guarded-query.js';
import { delegateName, getPrimaryClient, isTransaction, readSchema } from './internals.js';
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

function unknownMethod(name: string): () => never {
  return () => {
    throw unguardable(`${name}()`);
  };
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
  await query.checkOrder(model, args.orderBy);
  if (args.having) args.having = await query.where(model, args.having, HAVING_OPERATORS);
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

/** Each new record needs the `create` action. */
async function create(
  query: GuardedQuery,
  model: ParsedModel,
  method: string,
  args: Arguments,
): Promise<unknown> {
  const loaded = await query.guardSelection(model, args);
  const records = [];
  for (const each of method === 'create' ? [args.data] : toList(args.data))
    records.push(await readData(query, model, each, true));
  await query.access.checkCreate(model.name, records);
  const data = method === 'create' ? records[0]?.data : records.map((each) => each.data);
  return runWrite(query, model, method, [{ ...args, data }], loaded);
}

/** An update or a deletion writes only the rows that were checked, and only if they still match. */
async function write(
  query: GuardedQuery,
  model: ParsedModel,
  method: string,
  args: Arguments,
): Promise<unknown> {
  const isMany = method.includes('Many');
  const where = await query.where(model, args.where ?? {});
  const loaded = await query.guardSelection(model, args);
  const changes = method.startsWith('update')
    ? await readData(query, model, args.data, false)
    : undefined;
  const findKeys: FindKeys = (readable, limit) => {
    const take = typeof args.limit === 'number' ? Math.max(0, Math.min(args.limit, limit)) : limit;
    return findRowKeys(
      query,
      model,
      and(where, query.toCondition(model, readable)),
      isMany ? take : undefined,
    );
  };
  const { keys, filter } = await query.access.checkWrite(
    model.name,
    changes ? 'update' : 'delete',
    findKeys,
    changes,
  );

  const readable = await query.readable(model);
  const allowed = and(where, ifExpressible(() => query.toCondition(model, filter)) ?? readable);
  // Without a row, Prisma still gives its own answer, such as "not found".
  const wheres =
    keys.length > 0 ? byKeys(model, keys, allowed) : [and(where, noRow(model) as Arguments)];
  const statements = wheres.map((each) => ({
    ...args,
    where: each,
    ...(changes && { data: changes.data }),
  }));
  return runWrite(query, model, method, statements, loaded);
}

/** It is checked as the update or the create that it turns out to be, and writes only as that. */
async function upsert(
  query: GuardedQuery,
  model: ParsedModel,
  _method: string,
  args: Arguments,
): Promise<unknown> {
  const { where, create: created, update: changed, ...result } = args;
  const key = readUniqueKey(model, where);
  const count = async (filter?: Arguments): Promise<unknown> =>
    query.run(model, 'count', { where: and(key, filter) }, getPrimaryClient(query.client));
  if (await count(await query.readable(model)))
    return write(query, model, 'update', { ...result, where, data: changed });
  if (await count()) await query.access.refuse();
  return create(query, model, 'create', { ...result, data: created });
}

/** The primary keys of at most `take` rows, or of the one that a unique `where` names. */
async function findRowKeys(
  query: GuardedQuery,
  model: ParsedModel,
  where: Arguments,
  take: number | undefined,
): Promise<unknown[][]> {
  const select = Object.fromEntries(model.primaryKey.map((name) => [name, true]));
  const [method, args] =
    take === undefined ? ['findUnique', { where, select }] : ['findMany', { where, select, take }];
  const found = await query.run(model, method, args, getPrimaryClient(query.client));
  return (toList(found ?? undefined) as Arguments[]).map((row) =>
    model.primaryKey.map((name) => row[name]),
  );
}

/** Runs the statements of a write together, and undoes them if its result may not be shown. */
async function runWrite(
  query: GuardedQuery,
  model: ParsedModel,
  method: string,
  statements: Arguments[],
  loaded: Loaded,
): Promise<unknown> {
  const run = async (client: object): Promise<unknown> => {
    const inner = new GuardedQuery(query.access, client);
    const results = [];
    for (const args of statements) results.push(await inner.run(model, method, args));
    const [first] = results;
    const count = (results as { count: number }[]).reduce((sum, each) => sum + each.count, 0);
    const result = Array.isArray(first) ? results.flat() : results.length > 1 ? { count } : first;
    await inner.finish(result, loaded);
    return result;
  };
  const [required] = listUnchecked(loaded);
  if (!isTransaction(query.client))
    return required || statements.length > 1 ? inTransaction(query.client, run) : run(query.client);
  if (!required) return run(query.client);
  // Only after the write is it known whether that row is hidden, and then it could not be undone.
  throw unguardable(
    `a required ${required.model.name} in the result of a write within a transaction`,
    'Read it with a second call.',
  );
}

function inTransaction(
  client: object,
  work: (inner: object) => unknown,
  settings?: object,
): Promise<unknown> {
  const { $transaction } = client as {
    $transaction?: (work: unknown, settings?: object) => Promise<unknown>;
  };
  if (!$transaction)
    throw new Error("This version of Prisma has no $transaction on a transaction's client.");
  return $transaction.call(client, work, settings);
}
