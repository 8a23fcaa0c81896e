// Sends batches of look-ups to a custom or built-in fetcher.
import { CheckFailure } from '../../errors.js';
import type { RecordQuery } from '../../policy/condition.js';
import type { Found } from '../../policy/evaluation/residual.js';
import { describeKind, quote } from '../../policy/messages.js';
import { isKeyed } from '../../policy/values/compare.js';
import type { ConditionFilter } from '../filters/row-filter.js';
import type { RegisteredFetcher } from './fetcher-registry.js';
import type { Lookup, Table, TableLookup } from './fetcher.types.js';
import { pairByParts, pairRecords } from './pairing.js';

/** One value to look up, and the dotted paths that its record must have loaded. */
export interface RecordRequest {
  readonly value: unknown;
  readonly paths: ReadonlySet<string>;
}

/** Whether a value's record passes a filter. */
export interface FilterQuestion {
  readonly value: unknown;
  readonly filter: ConditionFilter;
}

/** Where a batch is sent. */
interface Destination {
  readonly context: unknown;
  connectionTo(table: Table): unknown;
}

/** Calls one fetcher with a batch of look-ups, within the time limit, and checks what it gives. */
export class Batches {
  constructor(
    private readonly fetcher: RegisteredFetcher,
    private readonly query: RecordQuery,
    private readonly args: unknown,
    private readonly to: Destination,
    private readonly timeout: number,
  ) {}

  /** A custom fetcher often loads the same relations, whichever it is asked for. */
  get mayLoadUnasked(): boolean {
    return !this.fetcher.table;
  }

  /** The records for each request. With `fetch`, one may fail without the others. */
  async records(requests: readonly RecordRequest[]): Promise<(Found | Error)[]> {
    const { context } = this.to;
    const { table } = this.fetcher;
    const { remoteKey, policy, extras } = this.query;
    const values = requests.map(({ value }) => value);
    // A custom fetcher takes one property. Pairing then tests the other parts of the key.
    const key = [remoteKey].flat().at(-1) as string;
    const lastPart = (value: unknown): unknown => [value].flat().at(-1);

    let answers: (Found | Error | undefined)[] = requests.map(() => undefined);
    const fetchAll = async (): Promise<void> => {
      if (table) {
        const list = await table.find(await this.lookupIn(table, values), mergePaths(requests));
        answers = this.pair(values, list, 'find');
        return;
      }
      const fetcher = await this.fetcher.instanceFor(context);
      if (fetcher.fetchMany) {
        const distinct = [...new Set(values.map(lastPart))];
        const lookup = { key, values: distinct, ...this.optionalMembers(requests) };
        answers = this.pair(values, await fetcher.fetchMany(lookup, context, extras), 'fetchMany');
        return;
      }
      const fetchOne = async (request: RecordRequest): Promise<Found> => {
        if (!fetcher.fetch) throw new Error('expected a fetch or fetchMany method');
        const lookup = { key, value: lastPart(request.value), ...this.optionalMembers([request]) };
        const records = asRecords([
          await fetcher.fetch(lookup, policy, this.args as object, context, extras),
        ]);
        return key === remoteKey
          ? records
          : (this.pair([request.value], records, 'fetch')[0] as Found);
      };
      const fetching = requests.map(async (request, index) => {
        answers[index] = await fetchOne(request).catch((cause) => this.failure(cause));
      });
      await Promise.all(fetching);
    };
    const problem = await this.inTime(fetchAll()).catch((error: Error) => error);
    return answers.map((answer) => answer ?? problem ?? 'unknown');
  }

  /** For each question, the record if it passes; undefined if the fetcher cannot tell. */
  matching(questions: readonly FilterQuestion[]): Promise<(Found | undefined)[]> {
    const { context } = this.to;
    const { table } = this.fetcher;
    const { remoteKey, extras } = this.query;
    const filters = [...new Set(questions.map(({ filter }) => filter))];
    // A table takes all filters in one query, each for every value.
    const valuesFor = (filter?: ConditionFilter): unknown[] => [
      ...new Set(
        questions.filter((each) => table || each.filter === filter).map(({ value }) => value),
      ),
    ];
    const askFetcher = async (filter: ConditionFilter): Promise<unknown> => {
      const key = remoteKey as string;
      const lookup = { key, values: valuesFor(filter), filter, ...this.optionalMembers([]) };
      return (await this.fetcher.instanceFor(context)).fetchMatching?.(lookup, context, extras);
    };
    const ask = async (): Promise<(Found | undefined)[]> => {
      const lists = table
        ? await table.match(await this.lookupIn(table, valuesFor()), filters)
        : await Promise.all(filters.map(askFetcher));
      const byFilter = filters.map((filter, index) => {
        const values = valuesFor(filter);
        const found =
          lists[index] === undefined ? [] : this.pair(values, lists[index], 'fetchMatching');
        return new Map(values.map((value, position) => [value, found[position]]));
      });
      return questions.map(({ value, filter }) => byFilter[filters.indexOf(filter)]?.get(value));
    };
    return this.inTime(ask());
  }

  /** What a custom fetcher is told beside the key. Each is absent unless it is needed. */
  private optionalMembers(
    requests: readonly RecordRequest[],
  ): Pick<Lookup, 'relations' | 'withDeleted'> {
    const relations = mergePaths(requests);
    return {
      ...(relations.length > 0 && { relations }),
      ...(this.query.withDeleted && { withDeleted: true }),
    };
  }

  private async lookupIn(table: Table, values: readonly unknown[]): Promise<TableLookup> {
    return {
      key: [this.query.remoteKey].flat(),
      values: values.map((value) => [value].flat()),
      withDeleted: this.query.withDeleted ?? false,
      connection: await this.to.connectionTo(table),
    };
  }

  private pair(values: readonly unknown[], list: unknown, method: string): Found[] {
    const { remoteKey } = this.query;
    if (!Array.isArray(list))
      throw new Error(`expected ${method} to give a list, got ${describeKind(list)}`);
    return typeof remoteKey === 'string'
      ? pairRecords(values, asRecords(list), remoteKey)
      : pairByParts(values as unknown[][], asRecords(list), remoteKey);
  }

  private inTime<T>(work: Promise<T>): Promise<T> {
    return inTime(work, this.timeout).catch((cause) => {
      throw this.failure(cause);
    });
  }

  private failure(cause: unknown): Error {
    return new CheckFailure(`The fetcher ${quote(this.query.fetcherKey)} failed`, { cause });
  }
}

function mergePaths(requests: readonly RecordRequest[]): string[] {
  return [...new Set(requests.flatMap(({ paths }) => [...paths]))].sort();
}

function asRecords(list: readonly unknown[]): object[] {
  return list.flatMap((record) => {
    // `DataLoader.loadMany` hands back its failures as values.
    if (record instanceof Error) throw record;
    if (record === null || record === undefined) return [];
    if (isKeyed(record)) return [record];
    throw new Error(`expected a record or null, got ${describeKind(record)}`);
  });
}

/** Waits for the app's code or a database, and rejects once `fetchTimeout` has passed. */
export async function inTime<T>(work: T | PromiseLike<T>, fetchTimeout: number): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const deadline = new Promise<never>((_, reject) => {
    const expire = (): void =>
      reject(new Error(`timed out after ${fetchTimeout} ms (fetchTimeout)`));
    timer = setTimeout(expire, fetchTimeout);
  });
  try {
    return await Promise.race([work, deadline]);
  } finally {
    clearTimeout(timer);
  }
}
