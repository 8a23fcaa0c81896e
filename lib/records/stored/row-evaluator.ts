// Evaluates a rule on a row that has a stored record. The row's own values are used first. The rest
// goes to the database, one query for each record, or else is evaluated in memory.
import { ALWAYS, Cost, estimateCost, NO_EXTRAS } from '../../policy/condition.js';
import { joinResiduals, partiallyEvaluateMay } from '../../policy/evaluation/evaluate.js';
import { listReadPaths } from '../../policy/evaluation/read-paths.js';
import {
  always,
  type EvaluationContext,
  type ReadPath,
  type Residual,
  type RowMemo,
  type Test,
} from '../../policy/evaluation/residual.js';
import { listRecursions } from '../../policy/evaluation/trees.js';
import { indeterminate, Outcome, PASSED_IN_DATABASE } from '../../policy/explain/outcome.js';
import type { PathSource } from '../../policy/path.js';
import { satisfies } from '../../policy/values/operators.js';
import { readPath } from '../../policy/values/read-path.js';
import type { Lookups } from '../fetchers/lookups.js';
import { filterBelow, residualToFilter } from '../filters/to-filter.js';
import type { RecordLocator } from './locators.js';
import type { StoredRow } from './stored-row.js';
import { leaveOut } from './tree-filters.js';

/** The sources whose rows can have a stored record. */
export const ROW_SOURCES = ['value', 'parent'] as const;
type RowSource = (typeof ROW_SOURCES)[number];

/** What every row of one rule is evaluated with. */
interface RowEvaluationOptions {
  readonly evaluation: EvaluationContext;
  readonly lookups: Lookups;
  /** Whether this rule's keys have ever found a record. Until then, a failed row is looked up. */
  readonly keys: { wereFound: boolean };
  /** For a write to a record of a tree: no chain may pass through that record. */
  readonly leftOut?: RowMemo;
  /** The write has so many items that its trees are followed in memory. */
  readonly isBulk?: boolean;
}

/** One path that a row cannot answer for. */
interface Need {
  readonly source: RowSource;
  readonly row: StoredRow;
  readonly read: ReadPath;
}

type JoinedResidual = Extract<Residual, { parts: unknown }>;

const FAILED_IN_DATABASE = new Outcome(false, () => 'the record does not pass in the database');

/** Evaluates residuals on one value and its parent. */
export class StoredRowEvaluator {
  /** By residual, as several grants may lead to one action. */
  private readonly folded = new Map<Residual, Residual>();
  private readonly asked = new Map<Residual, Residual>();
  private onParent: StoredRowEvaluator | undefined;

  constructor(
    private readonly value: unknown,
    private readonly parent: unknown,
    readonly rows: Partial<Record<RowSource, StoredRow>>,
    private readonly options: RowEvaluationOptions,
  ) {}

  /** What is left of a residual once each clause that the row can answer is evaluated. */
  fold(residual: Residual): Residual {
    return once(this.folded, residual, () => {
      if (residual.kind === 'known') return residual;
      if (isJoin(residual)) {
        const parts = residual.parts.map((part) => this.fold(part));
        return this.join(residual, parts);
      }
      const inner = this.within(residual);
      if (inner && residual.kind === 'may')
        return partiallyEvaluateMay(
          residual.condition,
          inner.fold(residual.part),
          this.options.evaluation,
        );

      const isDistrusted = this.readsIn(residual).some(({ row, read }) => !row.trusts(read));
      if (isDistrusted || runsAppCode(residual) || listRecursions(residual).length > 0)
        return residual;
      const outcome = residual.test(this.value, this.parent) as Outcome;
      if (outcome.truth === true && residual.kind === 'match' && this.mayBeRespelt(residual))
        return always(
          indeterminate(residual.condition, { why: 'the value may be stored in another spelling' }),
        );
      const isOpen = outcome.truth === 'unknown' && this.findNeeds(residual).length > 0;
      return isOpen ? residual : always(outcome);
    });
  }

  /** Sends the questions of a folded residual, all in this tick. Its test then waits for the answers. */
  ask(left: Residual): Residual {
    return once(this.asked, left, () => {
      if (this.findNeeds(left).length === 0) return left;
      const locator = this.findSoleLocator(left);
      if (!locator && isJoin(left)) {
        const parts = this.groupByLocator(left).map((part) => this.ask(part));
        return this.join(left, parts);
      }
      const inner = locator ? undefined : this.within(left);
      if (inner && left.kind === 'may')
        return partiallyEvaluateMay(left.condition, inner.ask(left.part), this.options.evaluation);

      const isKeptOut =
        this.options.leftOut && this.options.isBulk && listRecursions(left).length > 0;
      const asking = locator && !isKeptOut ? this.inDatabase(left, locator) : undefined;
      // An earlier clause may decide, and then nobody waits for this one.
      asking?.catch(() => undefined);
      const test: Test = async () => (await asking) ?? this.inMemory(left);
      return { kind: 'opaque', condition: ALWAYS, test };
    });
  }

  /** A database reads `"07"` as 7 and a UUID in any case, so a sent one is not known to differ. */
  private mayBeRespelt({
    condition: { path },
    comparisons,
  }: Extract<Residual, { kind: 'match' }>): boolean {
    if (path.source !== 'value' || !this.rows.value?.isSent(path)) return false;
    return [readPath(this.value, path)]
      .flat()
      .some((found) =>
        comparisons.some(
          (each) => satisfies(found, { ...each, tolerance: 'id' }) !== satisfies(found, each),
        ),
      );
  }

  /** The outcome by the database; undefined where the rule has to be evaluated in memory. */
  private async inDatabase(left: Residual, locator: RecordLocator): Promise<Outcome | undefined> {
    const { evaluation, lookups, keys } = this.options;
    const { query, value, relation } = locator;
    if (lookups.owner.isShared) {
      // A custom fetcher may be able to match what it does not load.
      const loaded = await this.inMemory(left);
      if (query.entity || !loaded.indeterminacy?.lacking) return loaded;
    }
    const [{ row, source }] = this.findNeeds(left) as [Need];
    const reads = listReadPaths(left, source);
    const whole =
      lookups.canMatch(query, left) && residualToFilter(left, source, `A rule on ${row.type.name}`);
    const below = whole && relation ? filterBelow(whole) : whole;
    const leftOut = this.options.leftOut?.leftOut;
    const filter =
      below && leftOut ? { ...below, condition: leaveOut(below.condition, leftOut) } : below;
    const passing = filter ? await lookups.match(query, value, NO_EXTRAS, filter) : undefined;
    if (passing === undefined) return undefined;
    if (passing) {
      keys.wereFound = true;
      return row.agreesWith(passing, reads) ? PASSED_IN_DATABASE : undefined;
    }

    // The record failed or is missing. Telling which takes a query, made only if it matters.
    const mayPass = row.mayHaveMoved(reads) || (await this.passesWithout(left, row, locator));
    if (!mayPass && !evaluation.explains && keys.wereFound) return FAILED_IN_DATABASE;
    const record = await row.find(locator, evaluation.explains && !relation ? reads : []);
    if (!record || !row.agreesWith(record, reads)) return undefined;
    keys.wereFound = true;
    // The reasons come after the verdict, and cannot change it.
    const reasoned = evaluation.explains ? await this.inMemory(left) : FAILED_IN_DATABASE;
    return reasoned.truth === true ? FAILED_IN_DATABASE : reasoned;
  }

  /** Whether a row would pass if the locator's record were gone. */
  private async passesWithout(
    left: Residual,
    row: StoredRow,
    locator: RecordLocator,
  ): Promise<boolean> {
    const without = (source: RowSource): unknown =>
      this.rows[source] === row ? row.without(locator) : this[source];
    return (await left.test(without('value'), without('parent'))).truth === true;
  }

  private async inMemory(left: Residual): Promise<Outcome> {
    const [value, parent] = await Promise.all(
      ROW_SOURCES.map((source): unknown => {
        const reads = listReadPaths(left, source);
        return (reads.length > 0 && this.rows[source]?.completed(reads)) || this[source];
      }),
    );
    return left.test(value, parent, this.options.leftOut);
  }

  /** The parts of a join, with those that one record answers for put together. */
  private groupByLocator(join: JoinedResidual): Residual[] {
    const groups = new Map<unknown, Residual[]>();
    for (const part of join.parts) {
      const key = this.findSoleLocator(part) ?? part;
      groups.set(key, [...(groups.get(key) ?? []), part]);
    }
    return [...groups.values()].map((parts) => this.join(join, parts));
  }

  private findSoleLocator(left: Residual): RecordLocator | undefined {
    if (runsAppCode(left)) return undefined;
    const [locator, ...others] = this.readsIn(left).map(({ row, read }) => row.locatorFor(read));
    return others.every((other) => other === locator) ? locator : undefined;
  }

  private readsIn(residual: Residual): Need[] {
    return ROW_SOURCES.flatMap((source) => {
      const row = this.rows[source];
      return row ? listReadPaths(residual, source).map((read) => ({ source, row, read })) : [];
    });
  }

  private findNeeds(residual: Residual): Need[] {
    return this.readsIn(residual).filter(({ row, read }) => row.needs(read));
  }

  /** The test of an action's grants, where `$may` is asked of the value or the parent itself. */
  private within(residual: Residual): StoredRowEvaluator | undefined {
    const source: PathSource | false = residual.kind === 'may' && residual.condition.path.source;
    if (source !== 'parent') return source === 'value' ? this : undefined;
    const rows = { value: this.rows.parent };
    return (this.onParent ??= new StoredRowEvaluator(this.parent, undefined, rows, this.options));
  }

  private join({ kind, separator }: JoinedResidual, parts: readonly Residual[]): Residual {
    return joinResiduals(kind, parts, this.options.evaluation, separator);
  }
}

/** Paths that are tied to one element of a list stand as a join of one part, and are one clause. */
function isJoin(residual: Residual): residual is JoinedResidual {
  return 'parts' in residual && residual.parts.length > 1;
}

const appCode = new WeakMap<object, boolean>();

/** Whether a `$when` or a look-up is left in a residual. It must run in order, and only once. */
export function runsAppCode(residual: Residual): boolean {
  if (residual.kind === 'known' || residual.kind === 'match' || residual.kind === 'again')
    return false;
  return once(appCode, residual, () => {
    if (residual.kind === 'opaque') return estimateCost(residual.condition) > Cost.reads;
    return 'parts' in residual ? residual.parts.some(runsAppCode) : runsAppCode(residual.part);
  });
}

function once<Key, T>(
  memory: { get(key: Key): T | undefined; set(key: Key, value: T): unknown },
  key: Key,
  work: () => T,
): T {
  const result = memory.get(key) ?? work();
  memory.set(key, result);
  return result;
}
