// The built-in fetchers for Mongoose.
import type { ClientSession, Connection } from 'mongoose';
import { allValues, andThen, type Maybe } from '../../policy/control-flow.js';
import { describeKind } from '../../policy/messages.js';
import { unwrapView } from '../../policy/values/orm-values.js';
import { checkAdapterOptions, tableFetcher, type TableFetcher } from '../shared/fetcher.js';
import { getFields, type DocumentFields } from './fields.js';
import { modelOn, type MongooseModel } from './internals.js';
import { Reader } from './reader.js';
import { pathsBelow } from './related.js';
import { MongooseTable, getReader, type MongooseSource } from './table.js';
import { readMaxIds } from './where.js';

type FromContext<Context, Result> = (
  context: Context,
) => Result | undefined | PromiseLike<Result | undefined>;

/**
 * The options of `mongooseFetchers`.
 * @example
 * mongooseFetchers<AppContext>(connection, { session: (context) => context.session });
 */
export interface MongooseFetchersOptions<Context = unknown> {
  /** A request's own connection, such as a tenant's. Undefined means the default one. */
  readonly connection?: FromContext<Context, Connection>;
  /** A request's session, such as a transaction's. */
  readonly session?: FromContext<Context, ClientSession>;
  /** The most documents that one step through a `ref` or a populate virtual may list. Default: 10,000. */
  readonly maxIds?: number;
}

/**
 * A fetcher for each model of a connection, by the model's name, for the `fetchers` option.
 * @example
 * const useFactory = (connection: Connection) => ({ fetchers: mongooseFetchers(connection) });
 */
export function mongooseFetchers<Context = unknown>(
  connection: Connection,
  options: MongooseFetchersOptions<Context> = {},
): Record<string, TableFetcher> {
  checkHasMethod(connection, 'useDb', 'mongooseFetchers to get a connection');
  checkAdapterOptions('mongooseFetchers', options, ['connection', 'session'], ['maxIds']);
  const tables = new Map<MongooseModel, MongooseTable>();
  const source: MongooseSource = {
    connectionOf:
      (options.connection || options.session) &&
      createReaderCache(options as MongooseFetchersOptions),
    maxIds: readMaxIds(options),
    getTable(model) {
      if (!tables.has(model)) tables.set(model, new MongooseTable(model, source));
      return tables.get(model) as MongooseTable;
    },
  };
  // Nest may register a feature's models after this call, so they are looked for when they are read.
  const complete = (fetchers: Record<string, TableFetcher>): Record<string, TableFetcher> => {
    for (const name of connection.modelNames())
      fetchers[name] ??= createFetcher(source.getTable(modelOn(connection, name) as MongooseModel));
    return fetchers;
  };
  return new Proxy(complete({}), {
    ownKeys: (fetchers) => Reflect.ownKeys(complete(fetchers)),
    get: (fetchers, name): unknown => Reflect.get(complete(fetchers), name),
  });
}

/** Gives one reader for each connection and session, so that lookups that share both can be batched. */
function createReaderCache(
  options: MongooseFetchersOptions,
): (context: unknown) => Maybe<Reader | undefined> {
  const readers = new WeakMap<object, WeakMap<object, Reader>>();
  const readerFor = ([connection, session]: unknown[]): Reader | undefined => {
    if (connection === undefined && session === undefined) return undefined;
    if (connection !== undefined)
      checkHasMethod(
        connection,
        'useDb',
        'the connection option to give a connection or undefined',
      );
    if (session !== undefined)
      checkHasMethod(session, 'endSession', 'the session option to give a session or undefined');
    const [first = options, second = options] = [connection, session] as (object | undefined)[];
    const bySession = readers.get(first) ?? new WeakMap<object, Reader>();
    const reader =
      bySession.get(second) ??
      new Reader(connection as Connection | undefined, session as ClientSession | undefined);
    readers.set(first, bySession.set(second, reader));
    return reader;
  };
  return (context) =>
    andThen(
      allValues<unknown>([options.connection?.(context), options.session?.(context)]),
      readerFor,
    );
}

function checkHasMethod(value: unknown, method: string, expected: string): void {
  if (typeof (value as Record<string, unknown> | null | undefined)?.[method] !== 'function')
    throw new Error(`Expected ${expected}, got ${describeKind(value)}.`);
}

function createFetcher(table: MongooseTable): TableFetcher {
  const toDocuments = (records: object[]): object[] => records.map(unwrapView) as object[];
  return tableFetcher(table, toDocuments, async (lookup, relations) => {
    const paths = relations.map((path) => path.split('.'));
    const options = populating(getFields(table.target), paths);
    const documents = toDocuments(await table.find(lookup, []));
    return getReader(lookup.connection).populate(table.target, documents, options);
  });
}

/** The options of `populate` for the refs and virtuals on some paths. */
function populating(fields: DocumentFields, paths: readonly string[][], prefix = ''): object[] {
  return [...fields].flatMap(([name, field]) => {
    const rests = pathsBelow(name, paths);
    if (rests.length === 0) return [];
    if (field.kind === 'link')
      return { path: prefix + name, populate: populating(getFields(field.target), rests) };
    return 'fields' in field ? populating(field.fields, rests, `${prefix}${name}.`) : [];
  });
}
