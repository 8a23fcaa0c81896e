// Looks up stored records for one caller, and chooses between loading them and sending a filter.
import { CheckFailure } from '../../errors.js';
import type { RecordQuery } from '../../policy/condition.js';
import { listReadPaths, relationsIn } from '../../policy/evaluation/read-paths.js';
import type { Answer, Found, ReadPath, Residual } from '../../policy/evaluation/residual.js';
import { listRecursions } from '../../policy/evaluation/trees.js';
import { quote, type Topic } from '../../policy/messages.js';
import type { PathSource } from '../../policy/path.js';
import { isInColumns } from '../../policy/stored-type.js';
import type { FilteredRead } from '../filters/passed-rows.js';
import type { ConditionFilter } from '../filters/row-filter.js';
import { residualToFilter } from '../filters/to-filter.js';
import { Batches } from './batches.js';
import { BeforeWrite } from './before-write.js';
import { wrapTable, type RegisteredFetcher } from './fetcher-registry.js';
import type { Table } from './fetcher.types.js';
import { Fingerprints, hasLoaded, LookupGroup, type Budget } from './lookup-group.js';

/** How look-ups are made, the same for every operation. */
export interface LookupSettings {
  readonly fetchers: ReadonlyMap<string, RegisteredFetcher>;
  readonly fetchTimeout: number;
  readonly maxLookups: number;
  /** Logs each message once. */
  readonly warn: (topic: Topic, message: string) => void;
}

/** The operation that look-ups are made for. */
interface LookupOwner {
  readonly context: unknown;
  readonly budget: Budget;
  /** A database gives no reasons, so it is asked only about what a loaded record lacks. */
  readonly needsReasons: boolean;
  /** Many users are evaluated on the same records, so these are loaded once, and no filter is sent for each. */
  readonly isShared?: boolean;
  /** A mutation follows the first look-ups. */
  readonly willWrite: boolean;
  /** The rows come from the app's resolvers, and are not made from what a client sent. */
  readonly hasResolverRows: boolean;
  connectionTo(table: Table): unknown;
  /** The query of a guarded handle that chose a row for this caller, if its verdict still holds. */
  findFilteredRead(row: object): FilteredRead | undefined;
}

/** Runs each distinct look-up of one caller once, in batches, within the budget. */
export class Lookups {
  hasWritten = false;
  readonly beforeWrite: BeforeWrite | undefined;
  private groups = new Map<string, LookupGroup>();
  private readonly fingerprints = new Fingerprints();

  constructor(
    readonly settings: LookupSettings,
    readonly owner: LookupOwner,
  ) {
    this.beforeWrite = owner.willWrite ? new BeforeWrite() : undefined;
  }

  /** The records to test a residual on or, where that would load relations, the database's verdict. */
  async answer(
    query: RecordQuery,
    value: unknown,
    args: unknown,
    residual: Residual,
    source: PathSource,
  ): Promise<Answer> {
    const reads = listReadPaths(residual, source);
    const filter =
      this.canMatch(query, residual) &&
      residualToFilter(residual, source, `A rule on ${query.fetcherKey}`);
    const { needsReasons, isShared } = this.owner;
    if (!filter || this.pathsFor(query, reads).length === 0 || needsReasons || isShared) {
      const found = await this.load(query, value, args, reads);
      // A custom fetcher is not told of columns, and may not select this one by default.
      if (!filter || this.fetcherFor(query).table || hasLoaded(found, reads.map(dotted)))
        return found;
    }
    const passing = await this.match(query, value, args, filter);
    if (passing !== false) return passing ? true : this.load(query, value, args, reads);
    return (
      this.hasWritten &&
      !!this.beforeWrite?.hasPassed(query, value, filter.condition) &&
      this.isGone(query, value, args)
    );
  }

  /** The records for a value. One that the mutation has deleted is given as it was found before. */
  async load(
    query: RecordQuery,
    value: unknown,
    args: unknown,
    reads: readonly ReadPath[] = [],
  ): Promise<Found> {
    const paths = this.pathsFor(query, reads);
    const found = await this.getGroup(query, value, args).load(value, paths);
    if (!this.hasWritten) this.beforeWrite?.note(query, value, found, { paths });
    if (!this.hasWritten || found.length > 0) return found;
    // In a table's record, a relation that was not asked for may hold a class's initializer.
    return (
      this.beforeWrite?.findRecords(query, value, this.fetcherFor(query).table ? paths : []) ??
      found
    );
  }

  /** Whether a query's fetcher may evaluate a residual. A custom one need not know of trees. */
  canMatch(query: RecordQuery, residual: Residual): boolean {
    const { table, matches } = this.fetcherFor(query);
    return (
      table !== undefined ||
      (matches && typeof query.remoteKey === 'string' && listRecursions(residual).length === 0)
    );
  }

  /** A value's record if it passes a filter, and else false. Undefined if the database cannot tell. */
  async match(
    query: RecordQuery,
    value: unknown,
    args: unknown,
    filter: ConditionFilter,
  ): Promise<object | false | undefined> {
    const record = await this.getGroup(query, value, args).match(value, filter);
    if (record && !this.hasWritten)
      this.beforeWrite?.note(query, value, [record], { paths: [], passed: filter.condition });
    return record;
  }

  /** Whether the mutation has deleted a record that its pre-op check found. */
  async isGone(query: RecordQuery, value: unknown, args: unknown): Promise<boolean> {
    if (!this.hasWritten || !this.beforeWrite?.findRecords(query, value, [])?.length) return false;
    return (await this.getGroup(query, value, args).load(value, [])).length === 0;
  }

  /** A mutation has run, so each record is looked up anew. */
  afterWrite(): void {
    this.groups = new Map();
    this.hasWritten = true;
  }

  /** What a fetcher must load beyond a record's columns. */
  private pathsFor(query: RecordQuery, reads: readonly ReadPath[]): string[] {
    const { table } = this.fetcherFor(query);
    if (!table) return relationsIn(reads);
    const beyond = reads.filter(({ keys }) => !isInColumns(table.properties, keys));
    const ends = beyond.map((read) => dotted(read) + (read.forElements ? '.*' : ''));
    return [...new Set([...relationsIn(beyond), ...ends])];
  }

  private fetcherFor({ entity, fetcherKey }: RecordQuery): RegisteredFetcher {
    const fetcher = entity ? wrapTable(entity as Table) : this.settings.fetchers.get(fetcherKey);
    if (fetcher) return fetcher;
    throw new CheckFailure(`No fetcher has the key ${quote(fetcherKey)}`);
  }

  /** The group of a look-up, which is counted against the budget the first time. */
  private getGroup(query: RecordQuery, value: unknown, args: unknown): LookupGroup {
    const { fingerprints, owner } = this;
    const fetcher = this.fetcherFor(query);
    const { fetcherKey, remoteKey, extras, withDeleted = false } = query;
    const source = fetcher.table?.properties ?? fetcherKey;
    const parts = [source, remoteKey, extras, withDeleted, fetcher.batches || args];
    const id = parts.map((part) => fingerprints.of(part)).join();
    let group = this.groups.get(id);
    if (!group) {
      const batches = new Batches(fetcher, query, args, owner, this.settings.fetchTimeout);
      this.groups.set(id, (group = new LookupGroup(batches, fingerprints, owner.budget)));
    }
    if (!query.isFree) group.count(value);
    return group;
  }
}

function dotted({ keys }: ReadPath): string {
  return keys.join('.');
}
