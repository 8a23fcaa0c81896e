import type { ClientSession, Connection } from 'mongoose';
import { barePath } from '../../policy/path.js';
import { isScalar, plain } from '../../policy/values/compare.js';
import { readElements } from '../../policy/values/read-path.js';
import { keyIn } from '../shared/typed-column.js';
import { typeOf } from './columns.js';
import type { Value } from './fields.js';
import { elementTypeOf, modelOn, type Model } from './internals.js';
import type { Query } from './logic.js';
import { findInFull, type Wanted } from './middleware.js';

/** A limit all the same, so that no middleware sets its own. */
const NO_LIMIT = 2 ** 31 - 1;

/** By session: its last query. A session cannot run two at once. */
const queues = new WeakMap<ClientSession, Promise<unknown>>();

/** Runs the adapter's queries on one request's connection and session, at the primary. */
export class Reader {
  constructor(
    private readonly connection?: Connection,
    private readonly session?: ClientSession,
  ) {}

  /** The documents that match. */
  async find(model: Model, query: Query, wanted: Partial<Wanted>): Promise<object[]> {
    if (query === false) return [];
    // Under `$and`, middleware that adds a condition cannot merge it into ours.
    const filter = query === true ? {} : { $and: [query] };
    const limit = Math.min(Math.floor(wanted.limit ?? NO_LIMIT), NO_LIMIT);
    const own = this.own(model);
    const finding = own.find(filter, wanted.select ?? '', { ...this.options, limit });
    return this.inTurn(own, () => findInFull(own, finding, { ...wanted, limit }));
  }

  /** The values at a path in the documents that match, each once. Undefined if there are more documents than `limit`. */
  async valuesAt(
    model: Model,
    query: Query,
    keys: readonly string[],
    limit = NO_LIMIT,
  ): Promise<unknown[] | undefined> {
    const documents = await this.find(model, query, { only: keys.join('.'), limit: limit + 1 });
    if (documents.length > limit) return undefined;
    return [...new Set(readElements(documents, barePath('record', ...keys)).flatMap(keysIn))];
  }

  /** Populates some paths, as an app would. */
  populate(model: Model, documents: object[], paths: object[]): Promise<object[]> {
    const all = paths.map((each) => ({ ...each, ordered: true, options: this.options }));
    const own = this.own(model);
    return this.inTurn(own, () => own.populate(documents, all));
  }

  private get options(): object {
    // With no session, Mongoose may still find one of its own in the async scope.
    return { readPreference: 'primary', ...(this.session && { session: this.session }) };
  }

  private own(model: Model): Model {
    const own = this.connection ? modelOn(this.connection, model.modelName) : model;
    if (own) return own;
    throw new Error(
      `The connection that mongooseFetchers got for this request has no model ${model.modelName}. ` +
        'Register each model that a rule reads when you open a connection.',
    );
  }

  private async inTurn<Result>({ base }: Model, query: () => Promise<Result>): Promise<Result> {
    const session = this.session ?? base.transactionAsyncLocalStorage?.getStore()?.session;
    if (!session) return query();
    const result = (queues.get(session) ?? Promise.resolve()).then(query, query);
    queues.set(session, result);
    return result;
  }
}

/** The key that a value of a `ref` stands for, as text, if any. Middleware may have populated it. */
export function keysIn(value: unknown): string[] {
  const key = isScalar(value) ? value : (value as { _id?: unknown } | null | undefined)?._id;
  return isScalar(key) ? [String(plain(key))] : [];
}

/** Those of some keys that a path can hold, each once, as it stores them. The others name no document. */
export function storedKeys(field: Value, keys: readonly unknown[]): unknown[] {
  const { column } = typeOf({ ...field, isText: undefined }) ?? {};
  const type = elementTypeOf(field.type);
  if (!column) throw new Error(`${field.name} cannot be a key, as its type is ${type.instance}.`);
  // A handler's own query finds a document by its ObjectId in capitals, so that is not "not found".
  const spelt = keys.map((key) =>
    type.instance === 'ObjectId' ? String(plain(key)).toLowerCase() : key,
  );
  return [...new Set(spelt.flatMap((key) => keyIn(column, key) ?? []))].map((key) =>
    type.cast(key),
  );
}
