// The collection and the connection that a guarded model has in place of the real ones.
import type { Connection } from 'mongoose';
import { unknownMethod, type HandleOptions } from '../../shared/handle.js';
import type { MongooseModel } from '../internals.js';
import type { Bson } from './arguments.js';
import { checkKeepsHiddenRefs } from './populate.js';
import { Statement } from './statement.js';

/** Every query, cursor and `save` of Mongoose ends here. `saved` is the document whose collection this is. */
export function guardCollection(
  model: MongooseModel,
  handle: HandleOptions,
  saved?: object,
): object {
  const run = async (
    options: Bson | undefined,
    work: (statement: Statement) => unknown,
  ): Promise<unknown> => await work(new Statement(model, handle, options));
  const methods: Bson = {
    find: (filter?: Bson, options?: Bson) =>
      laterCursor(run(options, (statement) => statement.read('find', filter))),
    aggregate: (pipeline: Bson[], options?: Bson) =>
      laterCursor(run(options, (statement) => statement.aggregate(pipeline))),
    distinct: (path: string, filter?: Bson, options?: Bson) =>
      run(options, (statement) => statement.read('distinct', filter, path)),
    // The real collection waits for its connection.
    _shouldBufferCommands: () => false,
    buffer: false,
  };
  for (const method of ['findOne', 'countDocuments'])
    methods[method] = (filter?: Bson, options?: Bson) =>
      run(options, (statement) => statement.read(method, filter));
  for (const method of ['insertOne', 'insertMany'])
    methods[method] = (documents: Bson | Bson[], options?: Bson) =>
      run(options, (statement) => statement.insert(method, documents));
  for (const method of ['deleteOne', 'deleteMany', 'findOneAndDelete'])
    methods[method] = (filter?: Bson, options?: Bson) =>
      run(options, (statement) => statement.delete(method, filter));
  for (const method of ['updateOne', 'updateMany', 'findOneAndUpdate'])
    methods[method] = (filter: Bson, update: Record<string, Bson>, options?: Bson) =>
      run(options, (statement) => {
        if (saved) checkKeepsHiddenRefs(saved, update);
        return statement.update(method, filter, update);
      });
  return restrict(model.collection, methods, ['name', 'collectionName', 'modelName']);
}

/** A connection whose models are guarded. It can start sessions and transactions, and reaches no data. */
export function guardConnection(
  connection: Connection,
  guard: (model: unknown) => MongooseModel,
): object {
  const members = {
    model: (name: string) => guard(connection.model(name)),
    models: new Proxy(
      {},
      { get: (_, name: string) => connection.models[name] && guard(connection.models[name]) },
    ),
    startSession: connection.startSession.bind(connection),
    transaction: connection.transaction.bind(connection),
  };
  const shown = ['base', 'config', 'options', 'name', 'host', 'port', 'readyState'];
  return restrict(connection, members, shown);
}

/** Some members, and the `shown` properties of an object. Its other methods throw. */
function restrict(real: object, members: Bson, shown: readonly string[]): object {
  const get = (_: object, name: string): unknown => {
    if (name in members) return members[name];
    const value: unknown = Reflect.get(real, name);
    if (shown.includes(name)) return value;
    return typeof value === 'function' ? unknownMethod(name) : undefined;
  };
  return new Proxy(members, { get });
}

/** Mongoose expects a cursor at once, and the filter takes time. */
function laterCursor(opening: Promise<unknown>): object {
  // A failure is reported when the cursor is read. Mongoose does not always wait for its other calls.
  const ifOpened = opening.catch(() => undefined);
  const forward =
    (pending: Promise<unknown>, method: string) =>
    async (...args: unknown[]): Promise<unknown> => {
      const cursor = (await pending) as Record<string, (...args: unknown[]) => unknown> | undefined;
      return cursor?.[method]?.(...args);
    };
  return Object.fromEntries([
    ...['next', 'toArray', 'explain'].map((name) => [name, forward(opening, name)]),
    ...['close', 'rewind', 'addCursorFlag'].map((name) => [name, forward(ifOpened, name)]),
  ]) as object;
}
