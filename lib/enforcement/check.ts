// Evaluates a list of rules on one value at a time, and reports the verdict to any listener.
import { TooManyLookups } from '../errors.js';
import { Cost } from '../policy/condition.js';
import { attempt, type Maybe } from '../policy/control-flow.js';
import { compileQuickTest, type QuickTest } from '../policy/evaluation/quick.js';
import type { EvaluationContext, Residual } from '../policy/evaluation/residual.js';
import type { RuleResult } from '../policy/explain/decision.js';
import type { Outcome } from '../policy/explain/outcome.js';
import { missingNames } from '../policy/permission.js';
import type { Rule } from '../policy/rule.js';
import type { Lookups } from '../records/fetchers/lookups.js';
import { withStoredRecords, type StoredTest } from '../records/stored/with-stored-records.js';
import type { Listener } from './listeners.js';

/** A rule refuses the call or hides the value. */
export interface Denied {
  readonly kind: 'denied';
  readonly rule: Rule;
  /** With `hiddenAsNotFound`: the record is missing, or the caller may not read it. */
  readonly isAbsent?: boolean;
}

/** The check could not be completed. The cause is in the log, and `error` is for the client. */
export interface Failed {
  readonly kind: 'failed';
  readonly error: Error;
  readonly cause?: unknown;
}

/** What rules say about a call or a value. */
export type Verdict = { readonly kind: 'allowed' } | Denied | Failed;

/** The verdict when every rule passes. */
export const ALLOWED: Verdict = { kind: 'allowed' };

/** What a decision says of a check that failed. */
export const SEE_LOG = 'the check failed, and the log has the cause';

interface ResidualRule extends Denied, StoredTest, Omit<RuleResult, 'outcome'> {
  /** True for a value that the rule's clauses let through. */
  readonly residual: Residual;
}

/** The evaluation of one value that a listener is told about. */
interface ReportedCheck {
  readonly value: unknown;
  readonly parent: unknown;
  readonly coordinate: string;
  readonly listener: Listener;
  readonly onlyRefusals: boolean;
  /** The outcomes of the rules that the verdict needed, by position. */
  readonly outcomes: Outcome[];
}

/** Rules that are partially evaluated for one caller and one set of arguments. */
export class Check {
  /** The caller satisfies every rule, and nobody listens. */
  readonly isOpen: boolean;
  private readonly rules: readonly ResidualRule[];
  /** The quick test of each rule. Undefined if one has none, or a listener wants the reasons. */
  private readonly quickTests: readonly QuickTest[] | undefined;
  private readonly userId: EvaluationContext['userId'];

  /** There are several `forms` where pipes changed the arguments, and a rule must pass on each. */
  constructor(
    rules: readonly Rule[],
    forms: readonly [EvaluationContext, ...EvaluationContext[]],
    lookups: () => Lookups,
    private readonly fail: (cause: unknown) => Failed,
  ) {
    const [evaluation] = forms;
    this.rules = rules.flatMap((rule): ResidualRule | [] => {
      const isSatisfied = rule.isSatisfiedBy(evaluation);
      if (isSatisfied && !evaluation.explains) return [];
      const { permission } = rule.policy;
      const missing =
        permission && evaluation.explains
          ? [...new Set(missingNames(evaluation.permissions, permission))]
          : [];
      const residual = rule.partiallyEvaluate(forms);
      const { test, askAhead } = withStoredRecords(residual, rule, evaluation, lookups);
      return { kind: 'denied', rule, isSatisfied, missing, residual, test, askAhead };
    });
    this.isOpen = this.rules.length === 0 && !evaluation.explains;
    this.userId = evaluation.userId;
    const quickTests = this.rules.map(({ residual, askAhead }) =>
      askAhead ? undefined : compileQuickTest(residual),
    );
    const isQuick = !evaluation.explains && !evaluation.work && !quickTests.includes(undefined);
    this.quickTests = isQuick ? (quickTests as QuickTest[]) : undefined;
  }

  /** The verdict on one value, or undefined where only `evaluate` can tell. Never throws. */
  evaluateQuickly(value: unknown, parent: unknown): Verdict | undefined {
    const { quickTests } = this;
    if (!quickTests) return undefined;
    try {
      for (let index = 0; index < quickTests.length; index++) {
        const passes = (quickTests[index] as QuickTest)(value, parent);
        if (passes !== true) return passes === false ? this.rules[index] : undefined;
      }
      return ALLOWED;
    } catch {
      // A getter threw, which `evaluate` reports.
      return undefined;
    }
  }

  /** The verdict on one value. Never throws. Each evaluated rule's outcome goes into `outcomes`. */
  evaluate(value: unknown, parent: unknown, outcomes?: Outcome[], start = 0): Maybe<Verdict> {
    try {
      for (let index = start; index < this.rules.length; index++) {
        const residualRule = this.rules[index] as ResidualRule;
        if (residualRule.isSatisfied) continue;
        const outcome = residualRule.test(value, parent);
        if (outcome instanceof Promise) return this.resume(outcome, value, parent, outcomes, index);
        if (!this.passes(outcome, index, outcomes)) return residualRule;
      }
      return ALLOWED;
    } catch (cause) {
      return this.fail(cause);
    }
  }

  /** Evaluates, then tells a listener. Reasons are gathered last, so they cannot change a verdict. */
  evaluateAndReport(
    value: unknown,
    parent: unknown,
    coordinate: string,
    listener: Listener,
    onlyRefusals: boolean,
  ): Maybe<Verdict> {
    const outcomes = new Array<Outcome>(this.rules.length);
    const reported = { value, parent, coordinate, listener, onlyRefusals, outcomes };
    const evaluating = this.evaluate(value, parent, outcomes);
    return evaluating instanceof Promise || listener.evaluatesAll
      ? this.notifyLater(evaluating, reported)
      : this.notify(evaluating, reported);
  }

  private async notifyLater(evaluating: Maybe<Verdict>, reported: ReportedCheck): Promise<Verdict> {
    const { value, parent, listener, outcomes } = reported;
    const verdict = await evaluating;
    if (listener.evaluatesAll && verdict.kind === 'denied') {
      const rest = this.rules.map(async ({ isSatisfied, test }, index) => {
        if (!isSatisfied) outcomes[index] ??= await test(value, parent);
      });
      await Promise.allSettled(rest);
    }
    return this.notify(verdict, reported);
  }

  private notify(verdict: Verdict, reported: ReportedCheck): Verdict {
    const { value, parent, coordinate, listener, onlyRefusals, outcomes } = reported;
    if (verdict === ALLOWED && onlyRefusals) return verdict;
    const findings = this.rules.map(({ rule, isSatisfied, missing, residual, askAhead }, index) => {
      // Clauses that cost nothing are evaluated for the listener's sake.
      const isFree = rule.cost <= Cost.reads && !askAhead;
      const outcome =
        outcomes[index] ?? (isFree ? evaluateIgnoringErrors(residual, value, parent) : undefined);
      return { rule, isSatisfied, missing, outcome };
    });
    const failure = verdict.kind === 'failed' ? whyFailed(verdict) : undefined;
    listener.report(coordinate, findings, this.userId, failure);
    return verdict;
  }

  private resume(
    pending: Promise<Outcome>,
    value: unknown,
    parent: unknown,
    outcomes: Outcome[] | undefined,
    index: number,
  ): Promise<Verdict> {
    // Later rules send their queries now, so that rules on one relation share a query.
    for (const later of this.rules.slice(index + 1))
      if (!later.isSatisfied) void attempt(() => later.askAhead?.(value, parent), ignore);
    const goOn = (outcome: Outcome): Maybe<Verdict> =>
      this.passes(outcome, index, outcomes)
        ? this.evaluate(value, parent, outcomes, index + 1)
        : (this.rules[index] as ResidualRule);
    return pending.then(goOn, this.fail);
  }

  private passes(outcome: Outcome, index: number, outcomes: Outcome[] | undefined): boolean {
    if (outcomes) outcomes[index] = outcome;
    if (outcome.indeterminacy) this.rules[index]?.rule.warnOnce(outcome.indeterminacy);
    return outcome.truth === true;
  }
}

function evaluateIgnoringErrors(
  residual: Residual,
  value: unknown,
  parent: unknown,
): Outcome | undefined {
  // If a getter throws, the rule stays "not evaluated": the verdict did not need it.
  return attempt(() => residual.test(value, parent), ignore) as Outcome | undefined;
}

function ignore(): undefined {}

function whyFailed({ cause }: Failed): string {
  return cause instanceof TooManyLookups ? cause.message : SEE_LOG;
}
