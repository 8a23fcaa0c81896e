import { quote, sortOf, suggest } from '../../policy/wording.js';
import type { BatchLookup } from '../../records/fetchers/fetcher.types.js';
import type { Table, TableLookup } from '../../records/fetchers/table.js';

/**
 * Throws for options that `owner` does not take: a misspelt one would have every check read the
 * default database. Those named in `ofContext` are functions of the context.
 */
export function checkOptionsOf(
  owner: string,
  options: unknown,
  ofContext: readonly string[],
  others: readonly string[] = [],
): void {
  if (sortOf(options) !== 'an object')
    throw new Error(`Expected the options of ${owner} to be an object, got ${sortOf(options)}.`);
  const known = [...ofContext, ...others];
  for (const [name, value] of Object.entries(options as object)) {
    if (!known.includes(name))
      throw new Error(`${owner} has no option ${quote(name)}.${suggest(name, known)}`);
    if (ofContext.includes(name) && value !== undefined && typeof value !== 'function') {
      throw new Error(
        `Expected the ${name} option to be a function of the context, got ${sortOf(value)}.`,
      );
    }
  }
}

/** What to ask a table, when an app calls a ready-made fetcher's method itself. */
export async function tableLookupOf(
  table: Table,
  { key, values }: BatchLookup,
  context: unknown,
): Promise<TableLookup> {
  const connection = await table.connectionOf?.(context);
  return { key: [key], values: values.map((value) => [value]), withDeleted: false, connection };
}
