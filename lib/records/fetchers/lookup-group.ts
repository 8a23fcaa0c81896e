import DataLoader from 'dataloader';
import type { Maybe } from '../../policy/maybe.js';
import { barePath } from '../../policy/path.js';
import type { Found } from '../../policy/settle/residual.js';
import { MISSING, readElements } from '../../policy/values/read-path.js';
import type { Budget } from '../budget.js';
import type { ConditionFilter } from '../filters/row-filter.js';
import type { Batches, FilterQuestion, Request } from './batches.js';
import type { Fingerprints } from './fingerprints.js';

/** Until its batch is sent, other rules may add paths to a request. */
interface OpenRequest extends Request {
  readonly paths: Set<string>;
  isSent: boolean;
}

/** The look-ups that can go into one batch. Values and filters go by their fingerprints. */
export class LookupGroup {
  private readonly loaded = new Map<number, { request: OpenRequest; found: Promise<Found> }>();
  private readonly filters = new Map<number, ConditionFilter>();
  private readonly counted = new Set<number>();

  private readonly loader = new DataLoader(
    async (requests: readonly OpenRequest[]) => {
      this.budget.expectLeft();
      for (const request of requests) request.isSent = true;
      return this.batches.records(requests);
    },
    { cache: false },
  );

  private readonly matcher = new DataLoader(
    async (questions: readonly FilterQuestion[]) => {
      this.budget.expectLeft();
      return this.batches.matching(questions);
    },
    {
      cacheKeyFn: ({ value, filter }) =>
        `${this.fingerprint(value)} ${this.fingerprint(filter.condition)}`,
    },
  );

  constructor(
    private readonly batches: Batches,
    private readonly fingerprints: Fingerprints,
    private readonly budget: Budget,
  ) {}

  /** Counts a value against the budget, once. */
  count(value: unknown): void {
    if (!this.counted.has(this.fingerprint(value))) this.budget.countLookup();
    this.counted.add(this.fingerprint(value));
  }

  /** The records for a value. They are asked for again only if they lack one of the paths. */
  load(value: unknown, paths: readonly string[]): Promise<Found> {
    const earlier = this.loaded.get(this.fingerprint(value));
    if (earlier?.request.isSent === false)
      for (const each of paths) earlier.request.paths.add(each);
    if (earlier && paths.every((each) => earlier.request.paths.has(each))) return earlier.found;

    const all = new Set([...(earlier?.request.paths ?? []), ...paths]);
    const request = { value, paths: all, isSent: false };
    const unlessLoaded = (found: Found): Maybe<Found> => {
      request.isSent = this.batches.mayLoadUnasked
        ? hasLoaded(found, [...all])
        : found.length === 0;
      return request.isSent ? found : this.loader.load(request);
    };
    const found = earlier ? earlier.found.then(unlessLoaded) : this.loader.load(request);
    this.loaded.set(this.fingerprint(value), { request, found });
    return found;
  }

  /** A value's record if it passes a filter, and else false. Undefined if the database cannot tell. */
  async match(value: unknown, given: ConditionFilter): Promise<object | false | undefined> {
    // Equal filters become one object, by which the batch tells them apart.
    const filter = this.filters.get(this.fingerprint(given.condition)) ?? given;
    this.filters.set(this.fingerprint(filter.condition), filter);
    const found = await this.matcher.load({ value, filter });
    if (found === undefined) return undefined;
    if (found === 'unknown' || found.length !== 1) return false;
    // So that `@Fetched`, and rules that read no relation, need no query of their own.
    const request = { value, paths: new Set<string>(), isSent: true };
    if (!this.loaded.has(this.fingerprint(value)))
      this.loaded.set(this.fingerprint(value), { request, found: Promise.resolve(found) });
    return found[0];
  }

  private fingerprint(value: unknown): number {
    return this.fingerprints.of(value);
  }
}

/** Whether records have a value at each of some dotted paths. */
export function hasLoaded(found: Found, paths: readonly string[]): boolean {
  const lacks = (record: object, path: string): boolean =>
    readElements(record, barePath('record', ...path.split('.'))).includes(MISSING);
  return found === 'unknown' || !found.some((record) => paths.some((path) => lacks(record, path)));
}
