import { isInColumns } from '../../policy/stored-type.js';
import { quote, sortOf, suggest } from '../../policy/wording.js';
import type { BatchLookup, PolicyFetcher } from '../../records/fetchers/fetcher.types.js';
import { TABLE, type Table, type TableLookup } from '../../records/fetchers/table.js';
import { checkOptions, type PrismaFilterOptions } from './condition-where.js';
import { schemaOf } from './internals.js';
import { providerOf } from './providers.js';
import { omittedKey, tablesOf } from './table.js';

/** The options of `prismaFetchers`. */
export interface PrismaFetcherOptions<Context = unknown> extends PrismaFilterOptions {
  /** A request's own client, such as a transaction's or a tenant's. Undefined means the default one. */
  readonly client?: (context: Context) => object | undefined | PromiseLike<object | undefined>;
}

type Fetcher = Required<Pick<PolicyFetcher<object>, 'fetchMany' | 'fetchMatching'>>;

const OPTIONS = ['client', 'exactText'];

/** A fetcher for each model of a Prisma client, by the model's name, for the `fetchers` option. */
export function prismaFetchers<Context = unknown>(
  client: object,
  options: PrismaFetcherOptions<Context> = {},
): Record<string, Fetcher> {
  const schema = schemaOf(client);
  providerOf(schema);
  checkFetcherOptions(options);
  checkOptions(schema, options);
  const connectionOf = options.client as Table['connectionOf'];
  const tables = tablesOf({ client, connectionOf, exactText: options.exactText ?? [] });
  return Object.fromEntries(tables.map((table) => [table.name, fetcherOf(table)]));
}

// A misspelt `client` would have every check read the default database.
function checkFetcherOptions(options: unknown): void {
  if (typeof options !== 'object' || options === null)
    throw new Error(
      `Expected the options of prismaFetchers to be an object, got ${sortOf(options)}.`,
    );
  const stray = Object.keys(options).find((name) => !OPTIONS.includes(name));
  if (stray !== undefined)
    throw new Error(`prismaFetchers has no option ${quote(stray)}.${suggest(stray, OPTIONS)}`);
  const { client } = options as { client?: unknown };
  if (client !== undefined && typeof client !== 'function')
    throw new Error(`Expected client to be a function of the context, got ${sortOf(client)}.`);
}

function fetcherOf(table: Table): Fetcher {
  const lookupOf = async (
    { key, values }: BatchLookup,
    context: unknown,
  ): Promise<TableLookup> => ({
    key: [key],
    values: values.map((value) => [value]),
    withDeleted: false,
    connection: await table.connectionOf?.(context),
  });
  // A table loads an omitted key, which these methods must not hand to the app.
  const checked = (key: string, records: object[]): object[] => {
    if (records.length === 0 || isInColumns(table.properties, [key])) return records;
    throw omittedKey(table.name, key);
  };
  const fetcher: Fetcher = {
    async fetchMany(lookup, context) {
      const records = await table.find(await lookupOf(lookup, context), lookup.relations ?? []);
      return checked(lookup.key, records);
    },
    async fetchMatching(lookup, context) {
      const [records] = await table.match(await lookupOf(lookup, context), [lookup.filter]);
      return records && checked(lookup.key, records);
    },
  };
  // Not enumerable: Nest 10 serializes a module's options, with all that they lead to.
  return Object.defineProperty(fetcher, TABLE, { value: table });
}
