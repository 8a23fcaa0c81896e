import { ALWAYS, estimateCost } from './condition.js';
import { joinResiduals, partiallyEvaluate } from './evaluation/evaluate.js';
import type { EvaluationContext, Residual } from './evaluation/residual.js';
import type { Indeterminacy } from './explain/outcome.js';
import { quote, type Topic } from './messages.js';
import { describePermission, holds } from './permission.js';
import type { StoredType } from './stored-type.js';
import type { Policy } from './syntax/parse-policy.js';
import { withAction } from './syntax/requirement.js';

/** A policy that is bound to its place in a schema, ready to be evaluated. */
export class Rule {
  readonly cost: number;
  private warnedOf: Set<Topic> | undefined;
  private forReading: readonly Rule[] | undefined;

  constructor(
    readonly policy: Policy,
    readonly phase: 'pre-op' | 'post-op',
    /** Such as `TicketResolver.updateTicket, policy 1`. */
    readonly declaredAt: string,
    private readonly warn: (topic: Topic, message: string) => void,
    /** How the value and the parent are stored, where their types have a fetcher. */
    readonly stored: { readonly value?: StoredType; readonly parent?: StoredType } = {},
  ) {
    this.cost = estimateCost(policy.condition);
  }

  /** Whether the rule has no clauses. */
  get isUnconditional(): boolean {
    return this.policy.condition === ALWAYS;
  }

  /** Whether the rule requires something of every call, as `denyByDefault` demands. */
  get checksEveryCall(): boolean {
    const { condition, action } = this.policy;
    const lookUp = action && condition.kind === 'not' ? condition.part : undefined;
    return this.isUnconditional || (lookUp?.kind === 'remote' && !lookUp.isOptional);
  }

  /** What the rule asks of a caller, in words. */
  get needs(): string {
    const { permission, action } = this.policy;
    if (action !== undefined) return action;
    return permission === undefined ? 'a signed-in user' : describePermission(permission);
  }

  /** The rules that ask whether the caller may see the record of this rule's action, if it has one. */
  get readRules(): readonly Rule[] | undefined {
    const { policy, phase, declaredAt, warn, stored } = this;
    if (this.forReading || !policy.readAction) return this.forReading;
    const condition = withAction(policy.condition, policy.readAction());
    this.forReading = [new Rule({ ...policy, condition }, phase, declaredAt, warn, stored)];
    return this.forReading;
  }

  /** Whether the caller has what the rule asks for, which makes its clauses irrelevant. */
  isSatisfiedBy({ user, permissions }: Pick<EvaluationContext, 'user' | 'permissions'>): boolean {
    const { permission } = this.policy;
    return permission === undefined ? user !== undefined : holds(permissions, permission);
  }

  /** The residual that a row must satisfy to pass the rule, for every form of the arguments. */
  partiallyEvaluate(forms: readonly [EvaluationContext, ...EvaluationContext[]]): Residual {
    const residuals = forms.map((evaluation) =>
      partiallyEvaluate(this.policy.condition, evaluation, true),
    );
    return joinResiduals('all', residuals, forms[0]);
  }

  /** A denial in words, given the clauses that decided. */
  explainDenial(reason: string, coordinate: string): string {
    if (coordinate === this.policy.action) return reason;
    return `needs ${this.needs}${reason && ` because ${reason}`} (${this.declaredAt})`;
  }

  /** Logs an indeterminacy that may be the developer's mistake, once for each topic. */
  warnOnce({ warning }: Indeterminacy): void {
    if (!warning || this.warnedOf?.has(warning.topic)) return;
    (this.warnedOf ??= new Set()).add(warning.topic);
    this.warn(warning.topic, `${this.declaredAt}: ${warning.text}`);
  }
}

/**
 * Rules in the order that they are evaluated: the strictest `onDeny` first, then the cheapest. Ties go
 * by what the client would see, so the order in which rules were written changes no response.
 */
export function inEvaluationOrder(rules: readonly Rule[]): readonly Rule[] {
  if (rules.length < 2) return rules;
  const leniency = ({ policy: { onDeny } }: Rule): number =>
    typeof onDeny === 'object' ? 2 : Number(onDeny === 'null');
  const response = ({ policy }: Rule): string => quote([policy.errorMessage ?? '', policy.onDeny]);
  return rules.toSorted(
    (left, right) =>
      leniency(left) - leniency(right) ||
      left.cost - right.cost ||
      byCodeUnit(response(left), response(right)),
  );
}

/** Orders text the same way in every locale. */
export function byCodeUnit(left: string, right: string): number {
  return left < right ? -1 : Number(left > right);
}
