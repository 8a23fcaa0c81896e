import type { ConditionFilter } from '../filters/row-filter.js';

/** One record to find: the one whose `key` is `value`. */
export interface Lookup<Value = unknown> {
  readonly key: string;
  readonly value: Value;
  /** The dotted paths that the rules will read, such as `project.members`. Absent if there are none. */
  readonly relations?: readonly string[];
  /** True where a soft-deleted record is to be found too. Absent elsewhere. */
  readonly withDeleted?: true;
}

/** Several records to find: those whose `key` is among `values`. */
export interface BatchLookup<Value = unknown> {
  readonly key: string;
  readonly values: Value[];
  /** The dotted paths that the rules will read, such as `project.members`. Absent if there are none. */
  readonly relations?: readonly string[];
  /** True where a soft-deleted record is to be found too. Absent elsewhere. */
  readonly withDeleted?: true;
}

/** Several records to find, if they also satisfy a condition. */
export interface MatchingLookup<Value = unknown> {
  readonly key: string;
  readonly values: Value[];
  /** A filter as `filterFor` gives them. */
  readonly filter: ConditionFilter;
  /** True where a soft-deleted record is to be found too. Absent elsewhere. */
  readonly withDeleted?: true;
}

type Awaitable<T> = T | PromiseLike<T>;

/** Loads the records that `remoteContext` clauses read. It needs `fetch`, `fetchMany` or both. */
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
   * Lets the database judge rules that read relations: gives those of the records that pass the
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

/** A fetcher as a plain function. */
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
