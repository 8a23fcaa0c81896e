import { isInColumns } from '../../policy/stored-type.js';
import type { PolicyFetcher } from '../../records/fetchers/fetcher.types.js';
import { TABLE, type Table } from '../../records/fetchers/table.js';
import { checkOptionsOf, tableLookupOf } from '../shared/fetcher.js';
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

/** A fetcher for each model of a Prisma client, by the model's name, for the `fetchers` option. */
export function prismaFetchers<Context = unknown>(
  client: object,
  options: PrismaFetcherOptions<Context> = {},
): Record<string, Fetcher> {
  const schema = schemaOf(client);
  providerOf(schema);
  checkOptionsOf('prismaFetchers', options, ['client'], ['exactText']);
  checkOptions(schema, options);
  const connectionOf = options.client as Table['connectionOf'];
  const tables = tablesOf({ client, connectionOf, exactText: options.exactText ?? [] });
  return Object.fromEntries(tables.map((table) => [table.name, fetcherOf(table)]));
}

function fetcherOf(table: Table): Fetcher {
  // A table loads an omitted key, which these methods must not hand to the app.
  const checked = (key: string, records: object[]): object[] => {
    if (records.length === 0 || isInColumns(table.properties, [key])) return records;
    throw omittedKey(table.name, key);
  };
  const fetcher: Fetcher = {
    async fetchMany(lookup, context) {
      const records = await table.find(
        await tableLookupOf(table, lookup, context),
        lookup.relations ?? [],
      );
      return checked(lookup.key, records);
    },
    async fetchMatching(lookup, context) {
      const [records] = await table.match(await tableLookupOf(table, lookup, context), [
        lookup.filter,
      ]);
      return records && checked(lookup.key, records);
    },
  };
  // Not enumerable: Nest 10 serializes a module's options, with all that they lead to.
  return Object.defineProperty(fetcher, TABLE, { value: table });
}
