// The evaluator's input (`EvaluationContext`), its output (`Residual`), and helpers for both.
import {
  reads,
  type Action,
  type Condition,
  type Elements,
  type Match,
  type May,
  type Operator,
  type RecordQuery,
  type Remote,
} from '../condition.js';
import type { Maybe } from '../control-flow.js';
import type { Outcome } from '../explain/outcome.js';
import type { Path, PathSource } from '../path.js';
import type { StepBudget } from '../step-budget.js';
import type { StoredType } from '../stored-type.js';
import type { SpellingTolerance } from '../values/spelling.js';
import type { WrittenItem } from '../write.js';

/** The records that a look-up found, or 'unknown' if its result cannot be matched to the key. */
export type Found = readonly object[] | 'unknown';

/** The records for a key or, if the database evaluated the condition, whether one passes. */
export type Answer = Found | boolean;

/** All that is known before the first row. */
export interface EvaluationContext {
  readonly user: unknown;
  readonly permissions: ReadonlySet<string>;
  readonly context: unknown;
  /** The app's own objects, which `$when` is given. */
  readonly live: { readonly user: unknown; readonly context: unknown };
  /** The time of the check, in milliseconds. */
  readonly now: number;
  readonly args: unknown;
  /** The arguments before any pipe. */
  readonly sentArgs: unknown;
  /** The budget that reading the arguments is charged to. */
  readonly work?: StepBudget;
  /** Undefined where the parent comes with each row. */
  readonly parent: { readonly value: unknown } | undefined;
  /** The record that `self()` reads, once there is a row. */
  readonly self?: { readonly value: unknown; readonly tolerance: SpellingTolerance };
  /** Undefined where no write is asked about, and `$changesOnly` is true. */
  readonly write?: { readonly changed: readonly string[]; readonly without: EvaluationContext };
  /** Someone will read the reasons, so an outcome must name every clause that decided it. */
  readonly explains: boolean;
  /** The actions that have been partially evaluated for this caller. */
  readonly actions: Map<Action, Residual>;
  /** How decisions name the caller. */
  readonly userId?: string | number | bigint;
  /** Made when the first record is needed. */
  readonly records: () => RecordAccess;
}

/** All that the evaluator asks about stored records. */
export interface RecordAccess {
  /** A key's records, with the relations that some paths lead through. */
  load(
    query: RecordQuery,
    value: unknown,
    args: unknown,
    reads?: readonly ReadPath[],
  ): Promise<Found>;
  /** The records to test a residual on or, where that would load relations, the database's verdict. */
  answer(
    query: RecordQuery,
    value: unknown,
    args: unknown,
    residual: Residual,
    source: PathSource,
  ): Promise<Answer>;
  /** Evaluates records as a write would leave them. Gives the first outcome that is not true, if any. */
  evaluateWrite(
    remote: Remote,
    afterwards: Residual,
    items: readonly WrittenItem[],
    evaluation: EvaluationContext,
  ): Promise<Outcome | undefined>;
  /** A record of a tree, which loads what it lacks. */
  toChainRecord(type: StoredType | undefined, record: object): ChainRecord;
}

/** A test of a row, or of a fetched record. It throws or rejects only where the app's code does. */
export type Test = (value: unknown, parent: unknown, seen?: RowMemo) => Maybe<Outcome>;

/** Caches the outcomes of actions while one row is evaluated, as several paths may reach a record. */
export class RowMemo extends Map<Residual, Map<unknown, Maybe<Outcome>>> {
  /** The proofs of the trees that have allowed an action for this row. */
  readonly proofs: Proof[] = [];

  constructor(readonly leftOut?: LeftOut) {
    super();
  }
}

/** Why an action is allowed on a record of a tree. */
export interface Proof {
  /** The record, by its fetcher and key. */
  readonly name: string;
  /** The proofs of the next record, and of the other actions that its grant needed. */
  readonly uses: readonly Proof[];
  /** Greater than the length of each proof in `uses`. */
  readonly length: number;
  /** The last walk that visited this proof. A mark is cheaper than a set for each of many walks. */
  lastVisit?: object;
}

/** The stored record that a write changes, through which no chain may pass. */
export interface LeftOut {
  readonly fetcherKey: string;
  readonly record: object;
  /** The key in the form that a `ChainRecord` has. */
  readonly key: unknown;
}

/** An operator with its operand read: a value, a `ValueSet` for a list, or `MISSING`. */
export interface ResolvedComparison {
  readonly operator: Operator;
  readonly other: unknown;
  readonly tolerance: SpellingTolerance;
}

/**
 * What is left of a condition after partial evaluation. `test` evaluates a row in memory, and the
 * other members let a filter say the same to a database. Only a single clause is negated.
 */
export type Residual = { readonly test: Test } & (
  | { readonly kind: 'known'; readonly outcome: Outcome }
  | {
      readonly kind: 'all' | 'any';
      readonly parts: readonly Residual[];
      readonly separator?: string;
    }
  | {
      readonly kind: 'match';
      readonly condition: Match;
      readonly isNegated: boolean;
      readonly comparisons: readonly ResolvedComparison[];
    }
  | {
      readonly kind: 'elements';
      readonly condition: Elements;
      readonly quantifier: Elements['quantifier'];
      readonly part: Residual;
    }
  | { readonly kind: 'may'; readonly condition: May; readonly part: Residual }
  | { readonly kind: 'again'; readonly condition: May; readonly grants: () => Residual }
  // `part` shows what it reads, and `forRow` gives the residual with a row's own values filled in.
  | {
      readonly kind: 'withSelf';
      readonly part: Residual;
      readonly forRow: (row: unknown) => Residual;
    }
  // It runs the app's code, or waits for the parent or the row.
  | {
      readonly kind: 'opaque';
      readonly condition: Condition;
      /** For a matcher with `self()`, whose operands are `MISSING` here. */
      readonly match?: {
        readonly isNegated: boolean;
        readonly comparisons: readonly ResolvedComparison[];
      };
    }
);

/** An action's reference to itself, on a related record. */
export type RecursiveResidual = Extract<Residual, { kind: 'again' }>;

/** A record along a chain. */
export interface ChainRecord {
  /** The same for each object that stands for the record. */
  readonly key: unknown;
  /** What is left to evaluate of some grants, and the record with all that this reads. */
  prepare(
    grants: Residual,
    evaluation: EvaluationContext,
  ): Maybe<{ readonly grants: Residual; readonly record: unknown }>;
}

/** A residual with the same outcome for every row. */
export function always(outcome: Outcome): Residual {
  return { kind: 'known', outcome, test: () => outcome };
}

/** The object that a path starts from. Within a list, or a fetched record, that is `value`. */
export function getPathRoot(
  path: Path,
  evaluation: EvaluationContext,
  value?: unknown,
  parent?: unknown,
): unknown {
  if (path.inElement) return value;
  switch (path.source) {
    case 'args':
    case 'user':
    case 'context':
      return evaluation[path.source];
    case 'parent':
      return evaluation.parent ? evaluation.parent.value : parent;
    case 'clock':
      return new Date(evaluation.now + (path.offset ?? 0));
    default:
      return value ?? evaluation.self?.value;
  }
}

/** The budget that reading a path is charged to. A client can repeat only the arguments. */
export function stepBudgetFor(
  { source }: Path,
  evaluation: EvaluationContext,
): StepBudget | undefined {
  return source === 'args' ? evaluation.work : undefined;
}

/** Runs the tests of a path's values side by side, so that their look-ups are one batch. */
export function testAll<Value, T>(
  values: readonly Value[],
  work: StepBudget | undefined,
  test: (value: Value) => Promise<T>,
): Promise<T[]> {
  const run = (): Promise<T[]> => Promise.all(values.map(test));
  return work ? work.whileWaiting(values.length, run) : run();
}

/** Caches a test's outcome if it reads the arguments and nothing that differs between rows. */
export function onceIfConstant(test: Test, paths: readonly Path[], clause: Condition): Test {
  const differs = paths.some(({ source, inElement }) => inElement || source === 'value');
  if (differs || !paths.some(({ source }) => source === 'args') || reads(clause, 'parent'))
    return test;
  let outcome: Maybe<Outcome> | undefined;
  return (value, parent, seen) => (outcome ??= test(value, parent, seen));
}

/** Whether a path starts from the same object for every row. */
export function isKnown({ source, inElement }: Path, evaluation: EvaluationContext): boolean {
  if (inElement || source === 'value' || source === 'record') return false;
  return source !== 'parent' || evaluation.parent !== undefined;
}

/** The residuals that stand directly within one. */
export function childResiduals(residual: Residual): readonly Residual[] {
  if ('parts' in residual) return residual.parts;
  return 'part' in residual ? [residual.part] : [];
}

/** A path that a residual reads. */
export interface ReadPath extends Pick<Path, 'keys' | 'isObject' | 'inElement'> {
  /** The path is read for its elements, as by `$some`, and not for a value to compare. */
  readonly forElements?: true;
}
