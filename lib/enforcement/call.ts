// One call of a field or route: its arguments, its pre-op check and the evaluation of its rules.
import type { GraphQLResolveInfo } from 'graphql';
import { CALL, callIn } from '../decorators/handler-guard.js';
import { CheckFailure, markExecuted, refusal } from '../errors.js';
import { findOriginal } from '../nest-internals/serializer.js';
import type { CallPlan } from '../plans/call-plan.js';
import type { FieldPlan, Resolve } from '../plans/plan.js';
import { Cost } from '../policy/condition.js';
import { andThen, type Maybe } from '../policy/control-flow.js';
import type { EvaluationContext } from '../policy/evaluation/residual.js';
import type { Rule } from '../policy/rule.js';
import type { StepBudget } from '../policy/step-budget.js';
import { suppressRejections } from './after/pending-values.js';
import { argumentsRead, isSame, keepArguments } from './before/kept-arguments.js';
import type { Caller } from './caller/identify.js';
import { ALLOWED, Check, SEE_LOG, type Denied, type Failed, type Verdict } from './check.js';
import type { Operation } from './operation.js';

type CarryingInfo = GraphQLResolveInfo & { [CALL]?: FieldCall };

/** What becomes of a call or a value. One that is shown may be the resolver's own `Error`. */
export type Result = { readonly kind: 'shown'; readonly value: unknown } | Denied | Failed;

/** The result for a value that the caller may see. */
export function shown(value: unknown): Result {
  return { kind: 'shown', value };
}

/** The arguments of one call, as different parameters receive them. */
type Forms = readonly [object, ...object[]];

/** The call that the field interceptor left for the guard, from a resolver's arguments. */
export const findCall = callIn<FieldCall>;

/** The call of a route with rules, once its guards have passed. */
export function findRouteCall(req: object): Call {
  return Reflect.get(req, CALL) as Call;
}

/** Whether this very call is being enforced further out, as after tracing has wrapped the field. */
export function isUnderWay(
  plan: FieldPlan,
  parent: unknown,
  args: unknown,
  info: CarryingInfo,
): boolean {
  const call = info[CALL];
  return (
    call !== undefined &&
    call.parent === parent &&
    call.liveArgs === args &&
    call.plan.coordinate === plan.coordinate &&
    call.plan.index.endpoint.driver === plan.index.endpoint.driver
  );
}

/** Leaves just what `isUnderWay` reads, for a call that no guard or pipe will look for. */
export function markUnderWay(
  plan: FieldPlan,
  parent: unknown,
  liveArgs: unknown,
  info: CarryingInfo,
): void {
  info[CALL] = { plan, parent, liveArgs } as FieldCall;
}

/** The state of one call of a field. */
export type FieldCall = Call<FieldPlan>;

/** The state of one call of a field or a route, or of one question to the service. */
export class Call<Plan extends CallPlan = CallPlan> {
  /** The arguments that rules read, as the client sent them. */
  args: unknown;
  /** Each form in which the handler's parameters receive the arguments, if pipes changed any. */
  pipedArgs: Forms | undefined = undefined;
  /** The call only previews an edge's node, which is evaluated again if it is selected. */
  isPreview = false;
  /** The `@Fetched` parameters whose key is known only after the pipes, by position. */
  lateParameters: Map<number, string> | undefined = undefined;
  /** Undefined where no rule reads the arguments. */
  private readonly work: StepBudget | undefined = undefined;
  /** Why the arguments could not be copied. Every check of this call then fails. */
  copyFailure: { cause: unknown } | undefined = undefined;
  private user: unknown = undefined;
  private werePipesRun = false;
  private verdict: Maybe<Verdict> | undefined = undefined;

  /** `info` is undefined where no resolver may run, as for `can` and `explain`. */
  constructor(
    readonly plan: Plan,
    readonly operation: Operation,
    readonly parent: unknown,
    /** The arguments that the resolver gets, which the app's code may change in place. */
    readonly liveArgs: unknown,
    readonly info: GraphQLResolveInfo | undefined,
  ) {
    this.args = liveArgs;
    if (plan.argumentRules.length === 0) return;
    this.work = operation.budget.work;
    this.work.allowMore();
    try {
      this.args = keepArguments(plan, liveArgs, operation);
    } catch (cause) {
      this.copyFailure = { cause };
    }
  }

  /** Leaves this call where the guard, the pipes and `@Fetched` find it. */
  attachTo(infoOrRequest: object): void {
    (infoOrRequest as { [CALL]?: Call })[CALL] = this;
  }

  /** Drops forms that rules cannot tell apart. The sent one goes last; undefined if it is alone. */
  distinct(forms: readonly object[]): Forms | undefined {
    const { settings, budget } = this.operation;
    const seen = [this.args];
    let asSent: object | undefined;
    const [first, ...rest] = forms.filter((form) => {
      const read = argumentsRead(this.plan, form, settings);
      const position = seen.findIndex((other) => isSame(other, read, budget.work));
      if (position === 0) asSent = form;
      if (position < 0) seen.push(read);
      return position < 0;
    });
    return first && [first, ...rest, ...(asSent ? [asSent] : [])];
  }

  /** The pre-op check. It runs once, whoever asks first. */
  check(rules = this.info ? this.plan.beforePipes : this.plan.before): Maybe<Verdict> {
    return (this.verdict ??= this.evaluatePreOp(rules));
  }

  /** Evaluates the `afterPipes` rules, or all pre-op rules if the pipes changed an argument. */
  checkPiped(pipedArgs: Forms | undefined): Maybe<Verdict> {
    const { afterPipes, before } = this.plan;
    return (this.verdict = andThen(this.check(), (verdict) => {
      this.pipedArgs = pipedArgs;
      this.werePipesRun = true;
      return verdict === ALLOWED
        ? this.evaluatePreOp(pipedArgs === undefined ? afterPipes : before)
        : verdict;
    }));
  }

  /** Runs a field's resolver behind the pre-op check. Throws or rejects only if the resolver does. */
  runResolver(this: FieldCall, resolve: Resolve): Maybe<Result> {
    const info = this.info as GraphQLResolveInfo;
    this.attachTo(info);
    // Where Nest runs guards, ours makes the check, after the app's own have signed the caller in.
    const checking = this.plan.isGuarded ? ALLOWED : this.check();
    // The field's value may be a promise that its parent already holds.
    if (checking !== ALLOWED) suppressRejections(this.parent);
    return andThen(checking, (verdict) => {
      if (verdict.kind !== 'allowed') return verdict;
      const args = this.liveArgs as Record<string, unknown>;
      return andThen(resolve(this.parent, args, this.operation.context, info), (value) => {
        const confirming = value instanceof Error ? ALLOWED : this.confirm();
        if (confirming !== ALLOWED) suppressRejections(value);
        return andThen(confirming, (last) => (last.kind === 'allowed' ? shown(value) : last));
      });
    });
  }

  /**
   * Makes sure that the pre-op check has run in full, and passed. Middleware or an interceptor can
   * answer without reaching the guard or the pipes, and can swallow a refusal.
   */
  confirm(): Maybe<Verdict> {
    return andThen(this.check(), (verdict) => {
      if (verdict !== ALLOWED || this.werePipesRun || this.plan.afterPipes.length === 0)
        return verdict;
      return this.fail(
        new CheckFailure('something answered before the pipes ran, so afterPipes cannot be judged'),
      );
    });
  }

  /** Evaluates rules on a value. Never throws. */
  evaluate(rules: readonly Rule[], value: unknown): Maybe<Verdict> {
    const caller = this.operation.caller.get(this.info);
    return caller instanceof Promise
      ? this.evaluateLater(caller, rules, value)
      : this.evaluateFor(caller, rules, value);
  }

  /** Delays an outcome until the field's other rows have theirs, so that their resolvers batch. */
  withOtherRows<T>(rules: readonly Rule[], outcome: Maybe<T>): Maybe<T> {
    for (const rule of rules) {
      if (rule.cost < Cost.runsAppCode) continue;
      const caller = this.operation.caller.get(this.info);
      const mayFetch =
        rule.cost === Cost.fetches && !('permissions' in caller && rule.isSatisfiedBy(caller));
      if (mayFetch || outcome instanceof Promise) return this.operation.together(rules, outcome);
    }
    return outcome;
  }

  /** The evaluation context of this call, for one form of the arguments. */
  evaluation(caller: Caller, args: unknown): EvaluationContext {
    if (this.copyFailure) throw this.copyFailure.cause;
    const { args: sentArgs, work } = this;
    return { ...this.operation.evaluation(caller), args, sentArgs, work, parent: undefined };
  }

  /** The verdict for a check that threw. */
  fail(cause: unknown): Failed {
    return this.operation.fail(this.plan.coordinate, cause, this.user);
  }

  /** The error that the client gets for a verdict. */
  errorFor(verdict: Denied | Failed): Error {
    const error = verdict.kind === 'failed' ? verdict.error : this.refusalFor(verdict);
    return this.operation.hasWritten ? markExecuted(error) : error;
  }

  /** Throws a verdict's error, so that Nest stops before the handler and exception filters see it. */
  throwUnlessAllowed(verdict: Verdict): true {
    if (verdict.kind !== 'allowed') throw this.errorFor(verdict);
    return true;
  }

  /** With `hiddenAsNotFound`, adds to the refusal of an action whether the caller may read the record. */
  async markIfAbsent(denied: Denied, value?: unknown): Promise<Denied | Failed> {
    const caller = await this.operation.caller.get(this.info);
    if (caller instanceof Error) return { kind: 'failed', error: caller };
    const { rule } = denied;
    if (caller.user === undefined || !rule.readRules) return denied;
    const check = this.checkFor(rule.readRules, caller, true);
    if (!(check instanceof Check)) return check;
    const verdict = await check.evaluate(
      findOriginal(value),
      findOriginal(this.parent) ?? undefined,
    );
    if (verdict.kind === 'failed') return verdict;
    return { kind: 'denied', rule, isAbsent: verdict.kind === 'denied' };
  }

  private refusalFor({ rule, isAbsent }: Denied): Error {
    return isAbsent
      ? this.operation.errorForAbsent(this.user)
      : refusal(this.user, rule.policy.errorMessage);
  }

  private evaluatePreOp(rules: readonly Rule[]): Maybe<Verdict> {
    if (rules.length === 0 && !this.copyFailure) return ALLOWED;
    const checking = this.withOtherRows(this.plan.before, this.evaluate(rules, undefined));
    if (!this.operation.settings.options.hiddenAsNotFound) return checking;
    return andThen(checking, (verdict): Maybe<Verdict> =>
      verdict.kind === 'denied' ? this.markIfAbsent(verdict) : verdict,
    );
  }

  private async evaluateLater(
    caller: Promise<Caller | Error>,
    rules: readonly Rule[],
    value: unknown,
  ): Promise<Verdict> {
    return this.evaluateFor(await caller, rules, value);
  }

  private evaluateFor(
    caller: Caller | Error,
    rules: readonly Rule[],
    value: unknown,
  ): Maybe<Verdict> {
    const { listener } = this.operation;
    const { coordinate } = this.plan;
    const check =
      caller instanceof Error
        ? ({ kind: 'failed', error: caller } as const)
        : this.checkFor(rules, caller);
    if (!(check instanceof Check)) {
      listener?.report(coordinate, [], undefined, SEE_LOG);
      return check;
    }
    const row = findOriginal(value);
    const parent = findOriginal(this.parent) ?? undefined;
    if (!listener) return check.evaluateQuickly(row, parent) ?? check.evaluate(row, parent);
    const isRepeat =
      this.werePipesRun && rules === this.plan.before && this.plan.afterPipes.length === 0;
    return check.evaluateAndReport(row, parent, coordinate, listener, this.isPreview || isRepeat);
  }

  /** Partially evaluates rules, or reuses an earlier row's check for this caller and arguments. */
  private checkFor(
    rules: readonly Rule[],
    caller: Caller,
    isPreOp = rules === this.plan.before,
  ): Check | Failed {
    this.user = caller.user;
    const { work } = this;
    const args = work && [this.args, this.pipedArgs];
    const last = this.copyFailure ? undefined : caller.checks.get(rules);
    try {
      work?.allowMore();
      if (last && (!work || isSame(last.args, args, work))) {
        // So that this call's other rows find the very same objects, and compare nothing.
        last.args = args;
        return last.check;
      }
      // A pre-op check after the pipes has been through the arguments as sent already.
      const [first, ...rest] =
        this.pipedArgs && isPreOp ? this.pipedArgs : [this.args, ...(this.pipedArgs ?? [])];
      const evaluation = (form: unknown): EvaluationContext => this.evaluation(caller, form);
      const check = new Check(
        rules,
        [evaluation(first), ...rest.map(evaluation)],
        () => this.operation.getLookups(caller),
        this.fail.bind(this),
      );
      caller.checks.set(rules, { check, args });
      return check;
    } catch (cause) {
      return this.fail(cause);
    }
  }
}
