import type { PolicyFetcher, RowFilter } from 'nestjs-absinthe-permission';

/** All that an adapter needs in order to run the shared cases: a database for the data in data.ts. */
export interface Harness {
  /** Replaces all that is stored with the data. */
  reset(): Promise<void>;
  /** The ids of the rows that a read with the filter gives, in any order. */
  read(filter: RowFilter): Promise<number[]>;
  /** Updates with the filter, and gives the ids of all rows changed since `reset`. */
  update(filter: RowFilter): Promise<number[]>;
  /** Deletes with the filter. */
  remove(filter: RowFilter): Promise<void>;
  /** The adapter's fetcher for the rows. */
  readonly fetcher: PolicyFetcher;
  close(): Promise<void>;
}

/** The ids of some records. */
export const idsOf = (records: readonly unknown[]) =>
  records.map((record) => (record as { id: number }).id);
