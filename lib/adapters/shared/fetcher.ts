// What the adapters' built-in fetchers share: checking options, and wrapping a table as a fetcher.
import { describeKind, quote, suggest } from '../../policy/messages.js';
import {
  TABLE,
  type BatchLookup,
  type PolicyFetcher,
  type Table,
  type TableLookup,
} from '../../records/fetchers/fetcher.types.js';

/**
 * Throws for options that `owner` does not take: a misspelt one would have every check read the
 * default database. Those named in `ofContext` are functions of the context.
 */
export function checkAdapterOptions(
  owner: string,
  options: unknown,
  ofContext: readonly string[],
  others: readonly string[] = [],
): void {
  if (describeKind(options) !== 'an object')
    throw new Error(
      `Expected the options of ${owner} to be an object, got ${describeKind(options)}.`,
    );
  const known = [...ofContext, ...others];
  for (const [name, value] of Object.entries(options as object)) {
    if (!known.includes(name))
      throw new Error(`${owner} has no option ${quote(name)}.${suggest(name, known)}`);
    if (ofContext.includes(name) && value !== undefined && typeof value !== 'function') {
      throw new Error(
        `Expected the ${name} option to be a function of the context, got ${describeKind(value)}.`,
      );
    }
  }
}

/** Builds the table lookup for an app that calls a built-in fetcher's method itself. */
export async function toTableLookup(
  table: Table,
  { key, values }: BatchLookup,
  context: unknown,
): Promise<TableLookup> {
  const connection = await table.connectionOf?.(context);
  return { key: [key], values: values.map((value) => [value]), withDeleted: false, connection };
}

/** A built-in fetcher, whose methods an app may call too. */
export type TableFetcher = Required<Pick<PolicyFetcher<object>, 'fetchMany' | 'fetchMatching'>>;

/** The fetcher of a table. `forApp` turns the table's records into those that its methods give. */
export function tableFetcher(
  table: Table,
  forApp: (records: object[], key: string) => object[],
  find: Table['find'] = (lookup, paths) => table.find(lookup, paths),
): TableFetcher {
  const fetcher: TableFetcher = {
    async fetchMany(lookup, context) {
      const asked = await toTableLookup(table, lookup, context);
      return forApp(await find(asked, lookup.relations ?? []), lookup.key);
    },
    async fetchMatching(lookup, context) {
      const asked = await toTableLookup(table, lookup, context);
      const [records] = await table.match(asked, [lookup.filter]);
      return records && forApp(records, lookup.key);
    },
  };
  // Not enumerable: Nest 10 serializes a module's options, with all that they lead to.
  return Object.defineProperty(fetcher, TABLE, { value: table });
}
