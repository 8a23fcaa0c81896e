import type { Entity } from '../../policy/stored-type.js';
import type { ConditionFilter, RowCondition } from '../filters/row-filter.js';

/** Where a ready-made fetcher has its `Table`. `Symbol.for`, as two builds may be loaded. */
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
