import type { Schema } from './schema.js';

/** Where the databases behind Prisma differ in what a filter needs. */
export interface Provider {
  /**
   * How many values one query may hold. Past its limit Prisma splits a list over several queries,
   * which is wrong under `every`, `OR` or `take`. Each figure leaves room for paging parameters.
   */
  readonly maxValues: number;
  /** Its default collation tells any two texts apart. */
  readonly comparesTextExactly: boolean;
}

const POSTGRESQL: Provider = { maxValues: 32_700, comparesTextExactly: true };
const PROVIDERS = new Map<string, Provider>([
  ['postgresql', POSTGRESQL],
  ['postgres', POSTGRESQL],
  ['cockroachdb', POSTGRESQL],
  ['sqlite', { maxValues: 990, comparesTextExactly: true }],
  ['mysql', { maxValues: 65_500, comparesTextExactly: false }],
  ['sqlserver', { maxValues: 2_090, comparesTextExactly: false }],
]);

/** Throws for MongoDB, where a field that is unset loads as null and yet does not match null. */
export function providerOf({ provider }: Schema): Provider {
  const found = PROVIDERS.get(provider);
  if (found) return found;
  throw new Error(
    `Filters and fetchers need an SQL database, and Prisma's provider is ${provider}.`,
  );
}
