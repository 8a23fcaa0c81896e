// The contracts of custom fetchers (`PolicyFetcher`) and of built-in ones (`Table`).
import type { Entity } from '../../policy/stored-type.js';
import type { ConditionFilter, RowCondition } from '../filters/row-filter.js';

/**
 * One record to find: the one whose `key` is `value`.
 * @example
 * const fetch = ({ key, value }: Lookup) => todos.findOneBy({ [key]: value });
 */
export interface Lookup<Value = unknown> {
  readonly key: string;
  readonly value: Value;
  /** The dotted paths that the rules will read, such as `project.members`. Absent if there are none. */
  readonly relations?: readonly string[];
  /** True where a soft-deleted record is to be found too. Absent elsewhere. */
  readonly withDeleted?: true;
}

/**
 * Several records to find: those whose `key` is among `values`.
 * @example
 * const fetchMany = ({ key, values }: BatchLookup) => todos.findBy({ [key]: In(values) });
 */
export interface BatchLookup<Value = unknown> extends Omit<Lookup, 'value'> {
  readonly values: Value[];
}

/**
 * Several records to find, if they also satisfy a condition.
 * @example
 * const fetchMatching = ({ key, values, filter }: MatchingLookup) => findPassing(key, values, filter);
 */
export interface MatchingLookup<Value = unknown> extends Omit<BatchLookup<Value>, 'relations'> {
  /** A filter as `filterFor` gives them. */
  readonly filter: ConditionFilter;
}

type Awaitable<T> = T | PromiseLike<T>;

/**
 * Loads the records that `remoteContext` clauses read. It needs `fetch`, `fetchMany` or both.
 * @example
 * const todo: PolicyFetcher<Todo> = { fetch: ({ key, value }) => todos.findOneBy({ [key]: value }) };
 */
export interface PolicyFetcher<Entity = unknown> {
  /** The record, or null or undefined if there is none. */
  fetch?(
    lookup: Lookup,
    policy: object,
    args: object,
    context: unknown,
    extras: object,
  ): Awaitable<Entity | null | undefined>;
  /** The records found, in any order. Where it exists, it is used in place of `fetch`. */
  fetchMany?(
    lookup: BatchLookup,
    context: unknown,
    extras: object,
  ): Awaitable<readonly (Entity | null | undefined)[]>;
  /**
   * Lets the database evaluate rules that read relations: gives those of the records that pass the
   * filter, which need no relation loaded. It must give undefined, and so leave the work to the
   * other methods, unless the key is unique and the filter can be applied exactly.
   */
  fetchMatching?(
    lookup: MatchingLookup,
    context: unknown,
    extras: object,
  ): Awaitable<readonly Entity[] | undefined>;
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- With `unknown` values, no class or interface could annotate it.
type Annotatable = Record<string, any>;

/**
 * A fetcher as a plain function.
 * @example
 * const todo: FetchFunction<Todo> = ({ key, value }) => todos.findOneBy({ [key]: value });
 */
// Taken from a method, so that an app may annotate the parameters with its own, narrower types.
export type FetchFunction<Entity = unknown, Context = unknown> = {
  fetch(
    lookup: Lookup,
    policy: Annotatable,
    args: Annotatable,
    context: Context,
    extras: Annotatable,
  ): Awaitable<Entity | null | undefined>;
}['fetch'];

/** Where a built-in fetcher has its `Table`. `Symbol.for`, as two builds may be loaded. */
export const TABLE = Symbol.for('absinthe-permission:table');

/** The records to find. */
export interface TableLookup {
  /** The properties of the key. */
  readonly key: readonly string[];
  /** One list for each record, in the order of `key`. A value that its column cannot hold finds none. */
  readonly values: readonly (readonly unknown[])[];
  /** Finds soft-deleted records too. A soft-deleted related record never counts. */
  readonly withDeleted: boolean;
  /** What `connectionOf` gave. Undefined for the default one. */
  readonly connection: unknown;
}

/**
 * The records of an entity in a database. The `target` of each of its relations is a `Table` too.
 * Each method reads the primary and no cache, and gives records that have their key's properties.
 * For a composite key, it may also give records whose parts come from different lists of values.
 */
export interface Table extends Entity {
  /** The app's function that picks a request's connection. One set of fetchers shares it. */
  readonly connectionOf: ((context: unknown) => unknown) | undefined;
  /** Each relation costs `find` a query of its own, while `match` takes one for them all. */
  readonly prefersMatching?: boolean;
  /**
   * The records with their columns, and with the relations and unselected columns that are on some
   * dotted paths, lazy ones as plain values. A path may go on into JSON, or name nothing. It ends in
   * `*` where the records themselves are read, and their keys would not do.
   */
  find(lookup: TableLookup, paths: readonly string[]): Promise<object[]>;
  /**
   * For each filter, the records that pass it, with their columns. Undefined for a filter that
   * cannot be applied exactly, and for all if the key is not unique.
   */
  match(
    lookup: TableLookup,
    filters: readonly ConditionFilter[],
  ): Promise<(object[] | undefined)[]>;
  /**
   * For a database that cannot follow a `recursion` itself: the values of one property in at most
   * `limit` records that satisfy a condition. Throws if the condition cannot be applied exactly.
   */
  keysWhere?(
    condition: RowCondition | true,
    key: string,
    limit: number,
    connection: unknown,
  ): Promise<unknown[]>;
}
