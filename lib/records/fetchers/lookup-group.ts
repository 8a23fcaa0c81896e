// Batches and caches equal look-ups, and limits how many of them one execution may cause.
import DataLoader from 'dataloader';
import { types } from 'node:util';
import { TooManyLookups } from '../../errors.js';
import { descend, type Descent, type Maybe } from '../../policy/control-flow.js';
import type { Found } from '../../policy/evaluation/residual.js';
import { barePath } from '../../policy/path.js';
import { StepBudget } from '../../policy/step-budget.js';
import { isPlainObject } from '../../policy/values/client-data.js';
import { plain } from '../../policy/values/compare.js';
import { MISSING, readElements } from '../../policy/values/read-path.js';
import type { ConditionFilter } from '../filters/row-filter.js';
import type { Batches, FilterQuestion, RecordRequest } from './batches.js';

/** The look-ups and work that one execution may still cause, in all its root fields together. */
export class Budget {
  /** The steps for reading arguments. A low `maxLookups` does not lower them. */
  readonly work: StepBudget;
  /** The last copy of each field's arguments, since its rows and aliases mostly send the same. */
  readonly lastArguments = new Map<object, unknown>();
  private lookups = 0;
  private exceeded: TooManyLookups | undefined;

  constructor(private readonly maxLookups: number) {
    const steps = Math.max(1_000_000, 100 * maxLookups);
    this.work = new StepBudget(
      steps,
      () => (this.exceeded = new TooManyLookups(steps, 'steps to check its arguments')),
    );
  }

  /** Throws for one look-up too many. */
  countLookup(): void {
    if (++this.lookups > this.maxLookups)
      throw (this.exceeded ??= new TooManyLookups(this.maxLookups));
  }

  /** Throws once a limit is exceeded, so that look-ups which are still queued are not made. */
  expectLeft(): void {
    if (this.exceeded) throw this.exceeded;
  }
}

/** Until its batch is sent, other rules may add paths to a request. */
interface OpenRequest extends RecordRequest {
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

/** Gives equal values equal numbers, looking at each object once. Instances go by identity. */
export class Fingerprints {
  private readonly byText = new Map<string, number>();
  private readonly byIdentity = new Map<unknown, number>();
  private count = 0;

  of(value: unknown): number {
    return this.byIdentity.get(value) ?? descend(this.assignNumber(value));
  }

  private *assignNumber(value: unknown): Descent<number> {
    // Set before descending, so that a cycle ends here.
    const own = this.count++;
    this.byIdentity.set(value, own);
    const content = splitIntoParts(value);
    if (!content) return own;
    const numbers: number[] = [];
    for (const part of content.parts)
      numbers.push(this.byIdentity.get(part) ?? (yield this.assignNumber(part)));
    const text = `${content.kind} ${numbers.join()}`;
    const shared = this.byText.get(text) ?? own;
    this.byText.set(text, shared);
    this.byIdentity.set(value, shared);
    return shared;
  }
}

function splitIntoParts(value: unknown): { kind: string; parts: unknown[] } | undefined {
  if (typeof value !== 'object') return undefined;
  if (Array.isArray(value)) return { kind: 'list', parts: value };
  if (types.isDate(value)) return { kind: 'date', parts: [value.getTime()] };
  if (plain(value) !== value) return { kind: 'wrapped', parts: [plain(value)] };
  if (!isPlainObject(value)) return undefined;
  const keys = Object.keys(value).sort();
  return { kind: 'object', parts: keys.flatMap((key) => [key, value[key]]) };
}
