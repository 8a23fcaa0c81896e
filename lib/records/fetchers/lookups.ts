import DataLoader from 'dataloader';
import { CheckFailure } from '../../errors.js';
import type { Query, Source } from '../../policy/condition.js';
import type { Maybe } from '../../policy/maybe.js';
import { relationsOf } from '../../policy/settle/relations.js';
import type { Answer, Found, Residual } from '../../policy/settle/residual.js';
import { barePath } from '../../policy/syntax/requirement.js';
import { MISSING, readElements } from '../../policy/values/read-path.js';
import { quote } from '../../policy/wording.js';
import type { Budget } from '../budget.js';
import { pathConditionsOf, type ConditionFilter } from '../filters/row-filter.js';
import { filterOf } from '../filters/to-filter.js';
import { Batches, type Request } from './batches.js';
import { BeforeWrite } from './before-write.js';
import type { RegisteredFetcher } from './fetcher-registry.js';
import { Fingerprints } from './fingerprints.js';

/** How look-ups are made, the same for every operation. */
export interface LookupSettings {
  readonly fetchers: ReadonlyMap<string, RegisteredFetcher>;
  readonly fetchTimeout: number;
}

/** Until its batch is sent, other rules may add relations to a request. */
interface OpenRequest extends Request {
  readonly relations: Set<string>;
  isSent: boolean;
}

/** Look-ups that can go into one batch. Values and filters go by their fingerprints. */
interface Group {
  readonly batches: Batches;
  readonly loader: DataLoader<OpenRequest, Found>;
  readonly answers: Map<number, { request: OpenRequest; found: Promise<Found> }>;
  readonly matchers: Map<number, DataLoader<unknown, Found | undefined, number>>;
  readonly counted: Set<number>;
}

/** Runs each distinct look-up once, in batches, within the budget. */
export class Lookups {
  private groups = new Map<string, Group>();
  private hasWritten = false;
  readonly beforeWrite = new BeforeWrite();
  private readonly fingerprints = new Fingerprints();
  private readonly filters = new Map<Residual, Partial<Record<Source, ConditionFilter>>>();

  constructor(
    private readonly settings: LookupSettings,
    private readonly context: unknown,
    private readonly budget: Budget,
    /** A database gives no reasons, so it is asked only about what a loaded record lacks. */
    private readonly needsReasons: boolean,
  ) {}

  /** The records to test a residual on or, where that would load relations, the database's verdict. */
  async answer(
    query: Query,
    value: unknown,
    args: unknown,
    residual: Residual,
    source: Source,
  ): Promise<Answer> {
    const relations = relationsOf(residual, source);
    const filter = this.filterFor(query, residual, source);
    if (!filter || relations.length === 0 || this.needsReasons) {
      const found = await this.load(query, value, args, relations);
      // A column that is not selected by default is missing still.
      const paths = filter
        ? pathConditionsOf(filter.condition).map(({ path }) => path.join('.'))
        : [];
      if (!filter || hasLoaded(found, paths)) return found;
    }
    return (
      (await this.match(query, value, args, filter)) ?? this.load(query, value, args, relations)
    );
  }

  /** The records for a value. They are asked for again only if they lack one of the relations. */
  load(
    query: Query,
    value: unknown,
    args: unknown,
    relations: readonly string[] = [],
  ): Promise<Found> {
    const { loader, answers } = this.groupOf(query, value, args);
    const id = this.fingerprints.of(value);
    const earlier = answers.get(id);
    if (earlier?.request.isSent === false)
      for (const each of relations) earlier.request.relations.add(each);
    if (earlier && relations.every((each) => earlier.request.relations.has(each)))
      return earlier.found;

    const all = new Set([...(earlier?.request.relations ?? []), ...relations]);
    const request = { value, relations: all, isSent: false };
    const ask = async (): Promise<Found> =>
      this.unlessGone(query, value, await loader.load(request));
    const unlessLoaded = (found: Found): Maybe<Found> => {
      request.isSent = hasLoaded(found, [...all]);
      return request.isSent ? found : ask();
    };
    const found = earlier ? earlier.found.then(unlessLoaded) : ask();
    answers.set(id, { request, found });
    return found;
  }

  /** A mutation has run, so each record is looked up anew. */
  afterWrite(): void {
    this.groups = new Map();
    this.hasWritten = true;
  }

  /** Whether a value's record passes a filter; undefined if the database cannot tell. */
  private async match(
    query: Query,
    value: unknown,
    args: unknown,
    filter: ConditionFilter,
  ): Promise<boolean | undefined> {
    const group = this.groupOf(query, value, args);
    const found = await this.matcherOf(group, filter).load(value);
    if (found === undefined) return undefined;
    if (found === 'unknown' || found.length !== 1)
      return this.hasWritten && this.passedBeforeItWent(query, value, args, filter);

    if (!this.hasWritten) this.beforeWrite.note(query, value, found, filter.condition);
    // So that `@Fetched`, and rules that read no relation, need no query of their own.
    const id = this.fingerprints.of(value);
    const request = { value, relations: new Set<string>(), isSent: true };
    if (!group.answers.has(id)) group.answers.set(id, { request, found: Promise.resolve(found) });
    return true;
  }

  private async passedBeforeItWent(
    query: Query,
    value: unknown,
    args: unknown,
    { condition }: ConditionFilter,
  ): Promise<boolean> {
    if (!this.beforeWrite.hasPassed(query, value, condition)) return false;
    // Only a record that is gone is given as it was before.
    return (await this.load(query, value, args)) === this.beforeWrite.recordsOf(query, value);
  }

  /** A record that a mutation has deleted is judged as its pre-op check found it. */
  private unlessGone(query: Query, value: unknown, found: Found): Found {
    if (!this.hasWritten) this.beforeWrite.note(query, value, found);
    else if (found.length === 0) return this.beforeWrite.recordsOf(query, value) ?? found;
    return found;
  }

  private filterFor(
    { fetcherKey }: Query,
    residual: Residual,
    source: Source,
  ): ConditionFilter | undefined {
    if (!this.settings.fetchers.get(fetcherKey)?.matches) return undefined;
    const bySource = this.filters.get(residual) ?? {};
    this.filters.set(residual, bySource);
    return (bySource[source] ??= filterOf(residual, source, `A rule on ${fetcherKey}`));
  }

  private matcherOf(
    { batches, matchers }: Group,
    filter: ConditionFilter,
  ): DataLoader<unknown, Found | undefined, number> {
    const id = this.fingerprints.of(filter.condition);
    const run = async (values: readonly unknown[]): Promise<(Found | undefined)[]> => {
      this.budget.expectLeft();
      return batches.matching(values, filter);
    };
    const matcher =
      matchers.get(id) ??
      new DataLoader(run, { cacheKeyFn: (value) => this.fingerprints.of(value) });
    matchers.set(id, matcher);
    return matcher;
  }

  /** The group of a look-up, which is counted against the budget the first time. */
  private groupOf(query: Query, value: unknown, args: unknown): Group {
    const fetcher = this.settings.fetchers.get(query.fetcherKey);
    if (!fetcher) throw new CheckFailure(`No fetcher has the key ${quote(query.fetcherKey)}`);
    const parts = [query.fetcherKey, query.remoteKey, query.extras, fetcher.batches || args];
    const id = parts.map((part) => this.fingerprints.of(part)).join();
    const group = this.groups.get(id) ?? this.newGroup(fetcher, query, args);
    this.groups.set(id, group);

    const valueId = this.fingerprints.of(value);
    if (!group.counted.has(valueId)) this.budget.countLookup();
    group.counted.add(valueId);
    return group;
  }

  private newGroup(fetcher: RegisteredFetcher, query: Query, args: unknown): Group {
    const batches = new Batches(fetcher, query, args, this.context, this.settings.fetchTimeout);
    const run = async (requests: readonly OpenRequest[]): Promise<(Found | Error)[]> => {
      this.budget.expectLeft();
      for (const request of requests) request.isSent = true;
      return batches.records(requests);
    };
    const loader = new DataLoader(run, { cache: false });
    return { batches, loader, answers: new Map(), matchers: new Map(), counted: new Set() };
  }
}

function hasLoaded(found: Found, paths: readonly string[]): boolean {
  const lacks = (record: object, path: string): boolean =>
    readElements(record, barePath('record', ...path.split('.'))).includes(MISSING);
  return found === 'unknown' || !found.some((record) => paths.some((path) => lacks(record, path)));
}
