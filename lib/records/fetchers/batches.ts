import { CheckFailure } from '../../errors.js';
import type { Query } from '../../policy/condition.js';
import type { Found } from '../../policy/settle/residual.js';
import { isKeyed } from '../../policy/syntax/parse-matcher.js';
import { quote, sortOf } from '../../policy/wording.js';
import type { ConditionFilter } from '../filters/row-filter.js';
import type { RegisteredFetcher } from './fetcher-registry.js';
import { pairRecords } from './pairing.js';

/** One value to look up, and the relations that its record must have loaded. */
export interface Request {
  readonly value: unknown;
  readonly relations: ReadonlySet<string>;
}

/** Calls one fetcher with a batch of look-ups, within the time limit, and checks what it gives. */
export class Batches {
  constructor(
    private readonly fetcher: RegisteredFetcher,
    private readonly query: Query,
    private readonly args: unknown,
    private readonly context: unknown,
    private readonly timeout: number,
  ) {}

  /** The records for each request. With `fetch`, one may fail without the others. */
  async records(requests: readonly Request[]): Promise<(Found | Error)[]> {
    const { context, args } = this;
    const { remoteKey: key, policy, extras } = this.query;
    let answers: (Found | Error | undefined)[] = requests.map(() => undefined);
    const fetchAll = async (): Promise<void> => {
      const fetcher = await this.fetcher.instanceFor(context);
      if (fetcher.fetchMany) {
        const values = requests.map(({ value }) => value);
        const lookup = { key, values: [...values], ...relationsFor(requests) };
        answers = this.pair(values, await fetcher.fetchMany(lookup, context, extras), 'fetchMany');
        return;
      }
      const fetchOne = async (request: Request): Promise<Found> => {
        if (!fetcher.fetch) throw new Error('expected a fetch or fetchMany method');
        const lookup = { key, value: request.value, ...relationsFor([request]) };
        return asRecords([await fetcher.fetch(lookup, policy, args as object, context, extras)]);
      };
      const fetching = requests.map(async (request, index) => {
        answers[index] = await fetchOne(request).catch((cause) => this.failure(cause));
      });
      await Promise.all(fetching);
    };
    const problem = await this.inTime(fetchAll()).catch((error: Error) => error);
    return answers.map((answer) => answer ?? problem ?? 'unknown');
  }

  /** For each value, its record if that passes the filter; undefined if the fetcher cannot tell. */
  matching(values: readonly unknown[], filter: ConditionFilter): Promise<(Found | undefined)[]> {
    const { remoteKey: key, extras } = this.query;
    const ask = async (): Promise<(Found | undefined)[]> => {
      const fetcher = await this.fetcher.instanceFor(this.context);
      const list = await fetcher.fetchMatching?.(
        { key, values: [...values], filter },
        this.context,
        extras,
      );
      return list === undefined
        ? values.map(() => undefined)
        : this.pair(values, list, 'fetchMatching');
    };
    return this.inTime(ask());
  }

  private pair(values: readonly unknown[], list: unknown, method: string): Found[] {
    if (Array.isArray(list)) return pairRecords(values, asRecords(list), this.query.remoteKey);
    throw new Error(`expected ${method} to give a list, got ${sortOf(list)}`);
  }

  private async inTime<T>(work: Promise<T>): Promise<T> {
    let timer: NodeJS.Timeout | undefined;
    const deadline = new Promise<never>((_, reject) => {
      const expire = (): void =>
        reject(new Error(`timed out after ${this.timeout} ms (fetchTimeout)`));
      timer = setTimeout(expire, this.timeout);
    });
    try {
      return await Promise.race([work, deadline]);
    } catch (cause) {
      throw this.failure(cause);
    } finally {
      clearTimeout(timer);
    }
  }

  private failure(cause: unknown): Error {
    return new CheckFailure(`The fetcher ${quote(this.query.fetcherKey)} failed`, { cause });
  }
}

function relationsFor(requests: readonly Request[]): { relations?: string[] } {
  const relations = [...new Set(requests.flatMap((request) => [...request.relations]))].sort();
  return relations.length > 0 ? { relations } : {};
}

function asRecords(list: readonly unknown[]): object[] {
  return list.flatMap((record) => {
    // `DataLoader.loadMany` hands back its failures as values.
    if (record instanceof Error) throw record;
    if (record === null || record === undefined) return [];
    if (isKeyed(record)) return [record];
    throw new Error(`expected a record or null, got ${sortOf(record)}`);
  });
}
