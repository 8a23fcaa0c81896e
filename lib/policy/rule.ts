import { compileCondition, type Test } from './compile-condition.js';
import type { OnMissing } from './compile-match.js';
import { ALWAYS, costOf } from './condition.js';
import type { Facts } from './facts.js';
import type { Maybe } from './maybe.js';
import type { Policy } from './parse-policy.js';
import { describePermission, holds } from './permission.js';
import type { Truth } from './truth.js';
import { quote } from './wording.js';

/** A policy at its place in a schema, ready to be judged. */
export class Rule {
  readonly cost: number;
  // Compiled on first use: most rules of a large schema are not needed to start.
  private test: Test | undefined;
  private tracedTest: Test | undefined;

  constructor(
    readonly policy: Policy,
    readonly phase: 'pre-op' | 'post-op',
    /** Such as `TicketResolver.updateTicket, policy 1`. */
    readonly declaredAt: string,
    readonly onMissing: OnMissing,
  ) {
    this.cost = costOf(policy.condition);
  }

  /** Whether the rule has no clauses. */
  get isUnconditional(): boolean {
    return this.policy.condition === ALWAYS;
  }

  /** What the rule asks of a caller, in words. */
  get needs(): string {
    const { permission } = this.policy;
    return permission === undefined ? 'a signed-in user' : describePermission(permission);
  }

  /** Whether the caller has what the rule asks for, which makes its clauses irrelevant. */
  isSatisfiedBy({ user, permissions }: Pick<Facts, 'user' | 'permissions'>): boolean {
    const { permission } = this.policy;
    return permission === undefined ? user !== undefined : holds(permissions, permission);
  }

  /** The outcome of the rule's clauses. */
  evaluate(facts: Facts): Maybe<Truth> {
    const { condition } = this.policy;
    return facts.trace
      ? (this.tracedTest ??= compileCondition(condition, this.onMissing, true))(facts)
      : (this.test ??= compileCondition(condition, this.onMissing, false))(facts);
  }
}

/** The first rule that applies and is not satisfied, if any. */
export function firstDenial(
  rules: readonly Rule[],
  facts: Facts,
  start = 0,
): Maybe<Rule | undefined> {
  for (let index = start; index < rules.length; index++) {
    const rule = rules[index];
    if (!rule || rule.isSatisfiedBy(facts)) continue;
    const truth = rule.evaluate(facts);
    if (typeof truth === 'object') return resume(rules, facts, index, truth);
    if (truth !== false) return rule;
  }
  return undefined;
}

async function resume(
  rules: readonly Rule[],
  facts: Facts,
  index: number,
  pending: Promise<Truth>,
): Promise<Rule | undefined> {
  return (await pending) === false ? firstDenial(rules, facts, index + 1) : rules[index];
}

/**
 * Rules in the order that they are judged: the strictest `onDeny` first, then the cheapest. Ties go
 * by what the client would see, so the order in which rules were written changes no response.
 */
export function inJudgingOrder(rules: readonly Rule[]): readonly Rule[] {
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
