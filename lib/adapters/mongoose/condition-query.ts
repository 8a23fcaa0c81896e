// A filter's condition as a MongoDB filter. A path through a `ref` becomes a list of keys.
import { attempt } from '../../policy/control-flow.js';
import type {
  PathCondition,
  RowCondition,
  RowValue,
  ValueTest,
} from '../../records/filters/row-filter.js';
import { IS_NOT_NULL, IS_NULL, passes } from '../../records/filters/value-test.js';
import { FOUND_KEYS } from '../../records/stored/tree-filters.js';
import { translate, type Logic, type Related, type Table } from '../shared/translate.js';
import { defaultsOf } from './columns.js';
import { fieldsOf, valueIn, type Embedded, type Fields, type Link, type Value } from './fields.js';
import type { Model } from './internals.js';
import { join, not, type Query } from './logic.js';
import { PathQuery } from './path-query.js';
import { storedKeys, type Reader } from './reader.js';
import { ValueQuery } from './value-query.js';

/** A filter that may have to list keys first. A rule that is refused has then cost no query. */
type Pending = () => Promise<Query>;

const known =
  (query: Query): Pending =>
  () =>
    Promise.resolve(query);

const LOGIC: Logic<Pending> = {
  always: known(true),
  never: known(false),
  join: (kind, parts) => async () => join(kind, await Promise.all(parts.map((part) => part()))),
};

/** The documents of one model in a query. */
interface Collection {
  readonly model: Model;
  readonly reader: Reader;
  readonly maxIds: number;
  readonly hasExactText?: boolean;
  /** Where only some documents are asked about, so that only their related ones need listing. */
  readonly scope?: Pending;
}

/** The filter for the documents that satisfy a condition. Rejects with `Inexpressible` if there is none. */
export async function conditionQuery(
  condition: RowCondition,
  collection: Collection,
): Promise<Query> {
  return translate(condition, new Place(collection), LOGIC)();
}

/** A document, a subdocument or a nested path. */
class Place implements Table<Pending> {
  /** Each clause and each further step through a link needs the same keys. */
  private readonly scopes = new Map<Link, Promise<Query>>();

  constructor(
    private readonly collection: Collection,
    private readonly fields: Fields = fieldsOf(collection.model),
    /** The way here from the document. */
    private readonly trail: readonly string[] = [],
    /** The same from the nearest array's element, as the filter spells it. */
    private readonly prefix: readonly string[] = [],
  ) {}

  relationOn(
    [name = '', ...rest]: readonly string[],
    condition: PathCondition,
  ): Related<Pending> | undefined {
    const field = this.fields.get(name);
    if (field?.kind === 'nested') return this.below(name, field.fields).relationOn(rest, condition);
    if (field?.kind === 'embedded') return { rest, ...this.embedded(name, field, condition) };
    if (field?.kind !== 'link') return undefined;
    if (!field.holdsKey) return { rest, ...this.namingThis(field, condition) };
    const areFound = FOUND_KEYS.has(condition.test) && rest.join('.') === field.foreign;
    const isKeyAlone = !condition.element && (rest.length === 0 || areFound);
    return isKeyAlone ? undefined : { rest, ...this.namedHere(field, condition) };
  }

  test([name = '', ...rest]: readonly string[], condition: PathCondition): Pending {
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

  private embedded(
    name: string,
    { type, fields }: Embedded,
    condition: PathCondition,
  ): Quantifiers {
    const path = this.path(name, condition);
    const isList = type.instance === 'Array';
    const defaults = path.unlessComputed(() => defaultsOf({ type }));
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
    const element = new Place(this.collection, fields, [...this.trail, name]);
    const has = (query: Query): Query =>
      typeof query === 'boolean' ? query && isObject : path.is({ $elemMatch: { $and: [query] } });
    return withNulls(isNull, condition, {
      some: (where) => after(where(element), has),
      every: (where) => after(where(element), (query) => not(has(not(query)))),
    });
  }

  /** A `ref`. A key that names no document stands for one of which nothing is known. */
  private namedHere(link: Link, condition: PathCondition): Quantifiers {
    const keys = this.values(link.local, condition);
    const naming =
      (kind: PathCondition['kind'], where: Pending): Pending =>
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
  private namingThis(link: Link, condition: PathCondition): Quantifiers {
    const keys = this.values(link.local, condition);
    const has = async (query: Query): Promise<Query> =>
      keys.of('some', await this.listed(link, query, condition));
    return {
      some: (where) => after(where(this.across(link)), has),
      every: (where) =>
        after(where(this.across(link)), async (query) => not(await has(not(query)))),
    };
  }

  /** The test for the keys of those related documents that match. */
  private async listed(link: Link, query: Query, condition: PathCondition): Promise<ValueTest> {
    const { reader, maxIds } = this.collection;
    const inScope = query && join('and', [query, (await this.scopeAcross(link)?.()) ?? true]);
    const values = await reader.valuesAt(link.target, inScope, link.foreign.split('.'), maxIds);
    if (values) return { kind: 'in', values: values as RowValue[] };
    return this.path(link.local.name, condition).refuse(
      `matches more than ${maxIds} documents of ${link.target.modelName} (maxIds), which is too many ` +
        'to list. Raise the limit, or store what the rule reads in the document itself',
    );
  }

  private scopeAcross(link: Link): Pending | undefined {
    const { local, target, foreign } = link;
    const { model, reader, scope } = this.collection;
    const foreignField = valueIn(fieldsOf(target), foreign.split('.'));
    // A default is a key that the stored documents do not show.
    const hasDefault = attempt(
      () => defaultsOf(local).length > 0,
      () => true,
    );
    if (!scope || !foreignField || hasDefault) return undefined;
    const load = async (): Promise<Query> => {
      const keys = await reader.valuesAt(model, await scope(), [...this.trail, local.name]);
      return { [foreign]: target.base.trusted({ $in: storedKeys(foreignField, keys ?? []) }) };
    };
    return () => {
      const loading = this.scopes.get(link) ?? load();
      this.scopes.set(link, loading);
      return loading;
    };
  }

  private across(link: Link): Place {
    return new Place({ ...this.collection, model: link.target, scope: this.scopeAcross(link) });
  }

  private below(name: string, fields: Fields): Place {
    return new Place(this.collection, fields, [...this.trail, name], [...this.prefix, name]);
  }

  private values(field: Value, condition: PathCondition): ValueQuery {
    const { model, hasExactText = false } = this.collection;
    const isExact = hasExactText && !model.schema.options.collation;
    return new ValueQuery(field, this.path(field.name, condition), isExact);
  }

  private path(name: string, condition: PathCondition): PathQuery {
    return new PathQuery(this.collection.model, [...this.prefix, name], condition);
  }
}

type Quantifiers = Pick<Related<Pending>, 'some' | 'every'>;

/** An array may hold null, which is no element, but gives a path through it the value null. */
function withNulls(
  hasNull: Query,
  { kind, test, element }: PathCondition,
  list: Quantifiers,
): Quantifiers {
  if (element || passes(test, null) !== (kind === 'some')) return list;
  return kind === 'some'
    ? { ...list, some: (where) => LOGIC.join('or', [list.some(where), known(hasNull)]) }
    : { ...list, every: (where) => LOGIC.join('and', [list.every(where), known(not(hasNull))]) };
}

function after(pending: Pending, change: (query: Query) => Query | Promise<Query>): Pending {
  return async () => change(await pending());
}
