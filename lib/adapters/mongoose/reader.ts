// Runs the adapter's queries, and keeps an app's middleware from cutting their results short.
import type { ClientSession, Connection } from 'mongoose';
import { barePath } from '../../policy/path.js';
import { isScalar, plain } from '../../policy/values/compare.js';
import { readElements } from '../../policy/values/read-path.js';
import { keyIn } from '../shared/typed-column.js';
import { describeType, type ValueField } from './fields.js';
import { getElementType, modelOn, type FindQuery, type MongooseModel } from './internals.js';
import type { MongoFilter } from './path-query.js';

/** Sent in place of no limit, so that no middleware sets its own. */
const NO_LIMIT = 2 ** 31 - 1;

/** The last query of each session. A session cannot run two at once. */
const queues = new WeakMap<ClientSession, Promise<unknown>>();

/** Runs the adapter's queries on one request's connection and session, at the primary. */
export class Reader {
  constructor(
    private readonly connection?: Connection,
    private readonly session?: ClientSession,
  ) {}

  /** The documents that match. */
  async find(
    model: MongooseModel,
    query: MongoFilter,
    wanted: Partial<FindOptions>,
  ): Promise<object[]> {
    if (query === false) return [];
    // Under `$and`, middleware that adds a condition cannot merge it into ours.
    const filter = query === true ? {} : { $and: [query] };
    const limit = Math.min(Math.floor(wanted.limit ?? NO_LIMIT), NO_LIMIT);
    const own = this.own(model);
    const findQuery = own.find(filter, wanted.select ?? '', { ...this.options, limit });
    return this.enqueue(own, () => findInFull(own, findQuery, { ...wanted, limit }));
  }

  /** The values at a path in the documents that match, each once. Undefined if there are more documents than `limit`. */
  async valuesAt(
    model: MongooseModel,
    query: MongoFilter,
    keys: readonly string[],
    limit = NO_LIMIT,
  ): Promise<unknown[] | undefined> {
    const documents = await this.find(model, query, { only: keys.join('.'), limit: limit + 1 });
    if (documents.length > limit) return undefined;
    return [...new Set(readElements(documents, barePath('record', ...keys)).flatMap(keysIn))];
  }

  /** Populates some paths, as an app would. */
  populate(model: MongooseModel, documents: object[], paths: object[]): Promise<object[]> {
    const all = paths.map((each) => ({ ...each, ordered: true, options: this.options }));
    const own = this.own(model);
    return this.enqueue(own, () => own.populate(documents, all));
  }

  private get options(): object {
    // With no session, Mongoose may still find one of its own in the async scope.
    return { readPreference: 'primary', ...(this.session && { session: this.session }) };
  }

  private own(model: MongooseModel): MongooseModel {
    const own = this.connection ? modelOn(this.connection, model.modelName) : model;
    if (own) return own;
    throw new Error(
      `The connection that mongooseFetchers got for this request has no model ${model.modelName}. ` +
        'Register each model that a rule reads when you open a connection.',
    );
  }

  private async enqueue<Result>(
    { base }: MongooseModel,
    query: () => Promise<Result>,
  ): Promise<Result> {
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

/** The distinct keys that a path can hold, in their stored form. The others match no document. */
export function storedKeys(field: ValueField, keys: readonly unknown[]): unknown[] {
  const { column } = describeType({ ...field, isText: undefined }) ?? {};
  const type = getElementType(field.type);
  if (!column) throw new Error(`${field.name} cannot be a key, as its type is ${type.instance}.`);
  // A handler's own query finds a document by its ObjectId in capitals, so that is not "not found".
  const spelt = keys.map((key) =>
    type.instance === 'ObjectId' ? String(plain(key)).toLowerCase() : key,
  );
  return [...new Set(spelt.flatMap((key) => keyIn(column, key) ?? []))].map((key) =>
    type.cast(key),
  );
}

/** What a lookup needs of its result, whatever the app's `find` middleware does. */
interface FindOptions {
  /** A selection in Mongoose's syntax. */
  readonly select?: string;
  /**
   * The top-level paths that middleware may not deselect. It may deselect others, as a handler can
   * get the document.
   */
  readonly needed?: readonly string[];
  /** Plain documents with only this path, in place of `select`. */
  readonly only?: string;
  readonly limit: number;
  /** Each document is asked for by a unique key, so one that middleware drops is just not found. */
  readonly isByKey?: boolean;
}

/**
 * Runs a query with the app's middleware, which may add conditions. Throws if it drops documents
 * from a list.
 */
async function findInFull(
  model: MongooseModel,
  findQuery: FindQuery,
  wanted: FindOptions,
): Promise<object[]> {
  const { only, limit, isByKey } = wanted;
  // A `post` hook is written for whole documents, with their methods.
  const needsWhole = only !== undefined && Boolean(model.schema.s.hooks._posts.get('find')?.length);
  const send = findQuery._find.bind(findQuery);
  let stored: object[] | undefined;

  // Middleware that populates would replace each key that matches no document with null.
  findQuery.populate = () => findQuery;
  // Mongoose calls this after the last `pre` hook, and hands its result to the first `post` hook.
  findQuery._find = async () => {
    findQuery.lean(only !== undefined).setOptions({ limit, skip: 0 });
    if (only === undefined) keepSelected(findQuery, wanted);
    else findQuery.projection(needsWhole ? withUnselected(only) : only);
    stored = await send();
    if (!needsWhole) return [...stored];
    findQuery.lean(false);
    return stored.map((document) => model.hydrate(document));
  };

  const kept = await findQuery;
  if (isByKey) return kept;
  if (stored?.length === kept.length) return only === undefined ? kept : stored;
  throw new Error(
    `The find middleware of ${model.modelName} dropped or replaced documents that a rule reads, so ` +
      "the list may be incomplete. To hide documents, add a condition in a pre('find') hook.",
  );
}

function keepSelected(findQuery: FindQuery, { needed = [], select = '' }: FindOptions): void {
  const others = Object.entries(findQuery.projection() ?? {}).filter(
    ([path]) => !needed.includes(path.replace('+', '').split('.')[0] as string),
  );
  const own = findQuery.selectedInclusively() ? needed : select.split(' ').filter(Boolean);
  findQuery.projection(Object.fromEntries([...others, ...own.map((path) => [path, 1] as const)]));
}

/** Selects the usual paths, and this one even if it or a path above it has `select: false`. */
function withUnselected(path: string): string {
  const names = path.split('.');
  return names.map((_, index) => `+${names.slice(0, index + 1).join('.')}`).join(' ');
}
