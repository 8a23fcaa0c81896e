import { isInColumns } from '../../policy/stored-type.js';
import type { Table } from '../../records/fetchers/fetcher.types.js';
import { checkOptionsOf, tableFetcher, type TableFetcher } from '../shared/fetcher.js';
import { checkOptions, type PrismaFilterOptions } from './condition-where.js';
import { schemaOf } from './internals.js';
import { providerOf } from './providers.js';
import { omittedKey, tablesOf } from './table.js';

/** The options of `prismaFetchers`. */
export interface PrismaFetcherOptions<Context = unknown> extends PrismaFilterOptions {
  /** A request's own client, such as a transaction's or a tenant's. Undefined means the default one. */
  readonly client?: (context: Context) => object | undefined | PromiseLike<object | undefined>;
}

/** A fetcher for each model of a Prisma client, by the model's name, for the `fetchers` option. */
export function prismaFetchers<Context = unknown>(
  client: object,
  options: PrismaFetcherOptions<Context> = {},
): Record<string, TableFetcher> {
  const schema = schemaOf(client);
  providerOf(schema);
  checkOptionsOf('prismaFetchers', options, ['client'], ['exactText']);
  checkOptions(schema, options);
  const connectionOf = options.client as Table['connectionOf'];
  const tables = tablesOf({ client, connectionOf, exactText: options.exactText ?? [] });
  return Object.fromEntries(tables.map((table) => [table.name, fetcherOf(table)]));
}

function fetcherOf(table: Table): TableFetcher {
  // A table loads an omitted key, which a fetcher must not hand to the app.
  return tableFetcher(table, (records, key) => {
    if (records.length === 0 || isInColumns(table.properties, [key])) return records;
    throw omittedKey(table.name, key);
  });
}
