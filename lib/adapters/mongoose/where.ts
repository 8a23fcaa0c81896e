// Translates a row filter into a MongoDB filter. A path through a `ref` becomes a list of keys.
import type { ClientSession } from 'mongoose';
import { attempt } from '../../policy/control-flow.js';
import { describeKind, quote } from '../../policy/messages.js';
import type {
  PathCondition,
  RowCondition,
  RowFilter,
  RowValue,
  ValueTest,
} from '../../records/filters/row-filter.js';
import { IS_NOT_NULL, IS_NULL, passes } from '../../records/filters/value-test.js';
import { FOUND_KEYS } from '../../records/stored/tree-filters.js';
import { checkAdapterOptions } from '../shared/fetcher.js';
import { warnIfLimited } from '../shared/limited-action.js';
import {
  checkFilter,
  translate,
  UNLIKE_COLUMNS,
  type Operator,
  type Logic,
  type Related,
  type FilterTable,
} from '../shared/translate.js';
import {
  listDefaults,
  getFields,
  valueIn,
  type EmbeddedField,
  type DocumentFields,
  type LinkField,
  type ValueField,
} from './fields.js';
import { isModel, unguarded, type MongooseModel } from './internals.js';
import { join, not, PathQuery, type MongoFilter } from './path-query.js';
import { Reader, storedKeys } from './reader.js';
import { ValueQuery } from './value-query.js';

/**
 * The options of `mongooseWhere`.
 * @example
 * await mongooseWhere(posts, filter, { session, maxIds: 50_000 });
 */
export interface MongooseWhereOptions {
  /** The session in which to list related documents, such as a transaction's. */
  readonly session?: ClientSession;
  /** The most documents that one step through a `ref` or a populate virtual may list. Default: 10,000. */
  readonly maxIds?: number;
  /** Vouches that neither the query nor its collections have a collation, which makes tests of text quicker. */
  readonly exactText?: boolean;
}

/** The result of `mongooseWhere`, typed so that it fits the filter type of any model. */
type MongooseWhereResult = { $and: Record<never, never>[] };

/**
 * A query filter for exactly the documents of a filter, to use as `{ $and: [mine, where] }`, in
 * `updateMany` and `deleteMany` too. Rejects, naming the rule, if MongoDB cannot say it exactly.
 * @example
 * const where = await mongooseWhere(posts, await permissions.filterFor(context, Post));
 * await posts.find({ $and: [{ tags: tag }, where] });
 */
export function mongooseWhere(
  model: { readonly modelName: string },
  filter: RowFilter,
  options: MongooseWhereOptions = {},
): Promise<MongooseWhereResult> {
  // To Mongoose, a bare promise is an empty filter, which matches every document.
  return Object.defineProperty(buildWhere(model, filter, options), '$and', {
    enumerable: true,
    get() {
      throw new Error('mongooseWhere gives a promise. Await it before you use it in a query.');
    },
  });
}

async function buildWhere(
  model: unknown,
  filter: RowFilter,
  options: MongooseWhereOptions,
): Promise<MongooseWhereResult> {
  if (!isModel(model))
    throw new Error(`Expected mongooseWhere to get a model, got ${describeKind(model)}.`);
  checkFilter(filter);
  checkAdapterOptions('mongooseWhere', options, [], ['session', 'maxIds', 'exactText']);
  warnIfLimited(filter, 'mongooseWhere');
  const collection = {
    // A rule reads related documents that the caller cannot see.
    model: unguarded(model),
    reader: new Reader(undefined, options.session),
    maxIds: readMaxIds(options),
    hasExactText: options.exactText === true,
  };
  const query =
    filter.kind === 'condition'
      ? await conditionQuery(filter.condition, collection)
      : filter.kind === 'everything';
  // Under `$and`, no other condition of the app's query can merge with a part of it.
  return { $and: [query === true ? {} : query || { _id: model.base.trusted({ $in: [] }) }] };
}

/** The `maxIds` of some options. Throws if it is no limit. */
export function readMaxIds({ maxIds = 10_000 }: { readonly maxIds?: number }): number {
  if (typeof maxIds === 'number' && maxIds >= 1) return maxIds;
  throw new Error(`Expected maxIds to be a number of at least 1, got ${quote(maxIds)}.`);
}

/** A filter whose queries for related keys are deferred, so that an untranslatable rule costs no query. */
type DeferredFilter = () => Promise<MongoFilter>;

const known =
  (query: MongoFilter): DeferredFilter =>
  () =>
    Promise.resolve(query);

const LOGIC: Logic<DeferredFilter> = {
  always: known(true),
  never: known(false),
  join: (kind, parts) => async () => join(kind, await Promise.all(parts.map((part) => part()))),
};

/** The documents of one model in a query. */
interface Collection {
  readonly model: MongooseModel;
  readonly reader: Reader;
  readonly maxIds: number;
  readonly hasExactText?: boolean;
  /** Selects the documents that are being checked, so that only their related documents need to be listed. */
  readonly scope?: DeferredFilter;
}

/** The filter for the documents that satisfy a condition. Rejects with `Inexpressible` if there is none. */
export async function conditionQuery(
  condition: RowCondition,
  collection: Collection,
): Promise<MongoFilter> {
  return translate(condition, new DocumentTable(collection), LOGIC)();
}

/** A document, a subdocument or a nested path. */
class DocumentTable implements FilterTable<DeferredFilter> {
  /** The scope across each link is cached, since every clause and further step needs the same keys. */
  private readonly scopes = new Map<LinkField, Promise<MongoFilter>>();

  constructor(
    private readonly collection: Collection,
    private readonly fields: DocumentFields = getFields(collection.model),
    /** The path from the document's root to this place. */
    private readonly trail: readonly string[] = [],
    /** The path from the nearest array's element, which is how the filter names it. */
    private readonly prefix: readonly string[] = [],
  ) {}

  relationOn(
    [name = '', ...rest]: readonly string[],
    condition: PathCondition,
  ): Related<DeferredFilter> | undefined {
    const field = this.fields.get(name);
    if (field?.kind === 'nested') return this.below(name, field.fields).relationOn(rest, condition);
    if (field?.kind === 'embedded') return { rest, ...this.embedded(name, field, condition) };
    if (field?.kind !== 'link') return undefined;
    if (!field.holdsKey) return { rest, ...this.namingThis(field, condition) };
    const areFound = FOUND_KEYS.has(condition.test) && rest.join('.') === field.foreign;
    const isKeyAlone = !condition.element && (rest.length === 0 || areFound);
    return isKeyAlone ? undefined : { rest, ...this.namedHere(field, condition) };
  }

  test([name = '', ...rest]: readonly string[], condition: PathCondition): DeferredFilter {
    const field = this.fields.get(name);
    const { kind, test } = condition;
    if (field?.kind === 'nested' && rest.length > 0)
      return this.below(name, field.fields).test(rest, condition);
    if (field?.kind === 'link') return known(this.values(field.local, condition).of(kind, test));
    if (field?.kind === 'value' && rest.length === 0)
      return known(this.values(field, condition).of(kind, test));

    const path = this.path(name, condition);
    if (field?.kind === 'refused') path.refuse(field.reason);
    if (field?.kind === 'nested') path.refuse('is a nested path. Test a path within it');
    return path.refuse(
      field
        ? `goes on below ${name}, which is no subdocument and no ref to one model of the connection`
        : `is no stored path of ${this.collection.model.modelName}`,
    );
  }

  compare(
    path: readonly string[],
    other: readonly string[],
    kind: Operator,
    condition: PathCondition,
  ): DeferredFilter {
    const [name = '', ...rest] = path;
    const field = this.fields.get(name);
    if (field?.kind === 'nested' && rest.length > 0)
      return this.below(name, field.fields).compare(rest, other.slice(1), kind, condition);
    const query: PathQuery = this.path(name, condition);
    if (this.trail.length > this.prefix.length)
      query.refuse('is compared with self() within an array, where MongoDB has no $expr');
    const [left, right] = [path, other].map((each) => valueIn(this.fields, each));
    if (!left || !right || rest.length > 0) query.refuse(UNLIKE_COLUMNS);
    return known(this.values(left, condition).compare(kind, this.values(right, condition)));
  }

  private embedded(
    name: string,
    { type, fields }: EmbeddedField,
    condition: PathCondition,
  ): Quantifiers {
    const path = this.path(name, condition);
    const isList = type.instance === 'Array';
    const defaults = path.unlessComputed(() => listDefaults({ type }));
    if (defaults.some((each) => isList || Object.keys(each ?? {}).length > 0))
      path.refuse('goes through subdocuments whose default is not empty');
    const isObject = path.is({ $type: 'object' });
    const isNull = path.is({ $type: 'null' });

    if (!isList) {
      const isThere = join('or', [isObject, defaults.length > 0 && path.isUnset()]);
      return {
        some: (where) => LOGIC.join('and', [known(isThere), where(this.below(name, fields))]),
        every: (where) => LOGIC.join('or', [known(not(isThere)), where(this.below(name, fields))]),
      };
    }
    const element = new DocumentTable(this.collection, fields, [...this.trail, name]);
    const has = (query: MongoFilter): MongoFilter =>
      typeof query === 'boolean' ? query && isObject : path.is({ $elemMatch: { $and: [query] } });
    return withNulls(isNull, condition, {
      some: (where) => after(where(element), has),
      every: (where) => after(where(element), (query) => not(has(not(query)))),
    });
  }

  /** Follows a `ref`. A key that matches no document stands for a document of which nothing is known. */
  private namedHere(link: LinkField, condition: PathCondition): Quantifiers {
    const keys = this.values(link.local, condition);
    const naming =
      (kind: PathCondition['kind'], where: DeferredFilter): DeferredFilter =>
      async () => {
        const named =
          where === LOGIC.always ? IS_NOT_NULL : await this.listed(link, await where(), condition);
        return keys.of(kind, kind === 'some' ? named : { kind: 'or', tests: [IS_NULL, named] });
      };
    return withNulls(link.isList && keys.of('some', IS_NULL), condition, {
      some: (where) => naming('some', where(this.across(link))),
      every: (where) => naming('every', where(this.across(link))),
    });
  }

  /** A populate virtual, whose documents hold the key of this one. */
  private namingThis(link: LinkField, condition: PathCondition): Quantifiers {
    const keys = this.values(link.local, condition);
    const has = async (query: MongoFilter): Promise<MongoFilter> =>
      keys.of('some', await this.listed(link, query, condition));
    return {
      some: (where) => after(where(this.across(link)), has),
      every: (where) =>
        after(where(this.across(link)), async (query) => not(await has(not(query)))),
    };
  }

  /** The test for the keys of those related documents that match. */
  private async listed(
    link: LinkField,
    query: MongoFilter,
    condition: PathCondition,
  ): Promise<ValueTest> {
    const { reader, maxIds } = this.collection;
    const inScope = query && join('and', [query, (await this.scopeAcross(link)?.()) ?? true]);
    const values = await reader.valuesAt(link.target, inScope, link.foreign.split('.'), maxIds);
    if (values) return { kind: 'in', values: values as RowValue[] };
    return this.path(link.local.name, condition).refuse(
      `matches more than ${maxIds} documents of ${link.target.modelName} (maxIds), which is too many ` +
        'to list. Raise the limit, or store what the rule reads in the document itself',
    );
  }

  private scopeAcross(link: LinkField): DeferredFilter | undefined {
    const { local, target, foreign } = link;
    const { model, reader, scope } = this.collection;
    const foreignField = valueIn(getFields(target), foreign.split('.'));
    // A default supplies a key that is not stored, so a list of the stored keys would miss it.
    const hasDefault = attempt(
      () => listDefaults(local).length > 0,
      () => true,
    );
    if (!scope || !foreignField || hasDefault) return undefined;
    const load = async (): Promise<MongoFilter> => {
      const keys = await reader.valuesAt(model, await scope(), [...this.trail, local.name]);
      return { [foreign]: target.base.trusted({ $in: storedKeys(foreignField, keys ?? []) }) };
    };
    return () => {
      const loading = this.scopes.get(link) ?? load();
      this.scopes.set(link, loading);
      return loading;
    };
  }

  private across(link: LinkField): DocumentTable {
    return new DocumentTable({
      ...this.collection,
      model: link.target,
      scope: this.scopeAcross(link),
    });
  }

  private below(name: string, fields: DocumentFields): DocumentTable {
    return new DocumentTable(
      this.collection,
      fields,
      [...this.trail, name],
      [...this.prefix, name],
    );
  }

  private values(field: ValueField, condition: PathCondition): ValueQuery {
    const { model, hasExactText = false } = this.collection;
    const isExact = hasExactText && !model.schema.options.collation;
    return new ValueQuery(field, this.path(field.name, condition), isExact);
  }

  private path(name: string, condition: PathCondition): PathQuery {
    return new PathQuery(this.collection.model, [...this.prefix, name], condition);
  }
}

type Quantifiers = Pick<Related<DeferredFilter>, 'some' | 'every'>;

/** An array may hold null, which is no element, but gives a path through it the value null. */
function withNulls(
  hasNull: MongoFilter,
  { kind, test, element }: PathCondition,
  list: Quantifiers,
): Quantifiers {
  if (element || passes(test, null) !== (kind === 'some')) return list;
  return kind === 'some'
    ? { ...list, some: (where) => LOGIC.join('or', [list.some(where), known(hasNull)]) }
    : { ...list, every: (where) => LOGIC.join('and', [list.every(where), known(not(hasNull))]) };
}

function after(
  pending: DeferredFilter,
  change: (query: MongoFilter) => MongoFilter | Promise<MongoFilter>,
): DeferredFilter {
  return async () => change(await pending());
}
