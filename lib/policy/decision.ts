import { describeOutcome } from './describe.js';
import type { Facts, Trace } from './facts.js';
import { missingNames, type Permission } from './permission.js';
import { Cost } from './condition.js';
import { isScalar, plain } from './compare.js';
import type { Rule } from './rule.js';

/** How one rule came out. */
export interface RuleOutcome {
  /** Such as `TicketResolver.updateTicket, policy 1`. */
  readonly declaredAt: string;
  readonly phase: 'pre-op' | 'post-op';
  /** Undefined where any signed-in caller will do. */
  readonly requiredPermission: Permission | undefined;
  /** Whether the caller has what the rule asks for. */
  readonly satisfied: boolean;
  /** Undefined if the clauses were not judged, as that would have taken a needless fetch. */
  readonly applied: boolean | undefined;
  /** The clauses that decided, in words; empty for a rule without clauses. */
  readonly reason: string;
}

/** A verdict and its reasons. It quotes policies, never records or arguments. */
export interface Decision {
  readonly coordinate: string;
  readonly allowed: boolean;
  readonly missingPermissions: readonly string[];
  /** The current user's `id`, if there is one. */
  readonly userId: string | number | bigint | undefined;
  readonly rules: readonly RuleOutcome[];
  /** The decision in plain English, on one line. */
  toString(): string;
}

/** One rule's outcome, with what is needed to word it. */
export interface Finding extends RuleOutcome {
  readonly rule: Rule;
  readonly missing: readonly string[];
}

/** What a traced verdict says about each rule. Clauses that cost nothing are judged now. */
export function findingsOf(rules: readonly Rule[], facts: Facts, trace: Trace): Finding[] {
  return rules.map((rule) => {
    const { condition, permission } = rule.policy;
    if (!trace.truths.has(condition) && rule.cost <= Cost.reads) judgeQuietly(rule, facts);
    const truth = trace.truths.get(condition);
    return {
      rule,
      declaredAt: rule.declaredAt,
      phase: rule.phase,
      requiredPermission: permission,
      satisfied: rule.isSatisfiedBy(facts),
      applied: truth === undefined ? undefined : truth !== false,
      reason: truth === undefined ? 'not judged' : describeOutcome(condition, trace),
      missing: permission === undefined ? [] : missingNames(facts.permissions, permission),
    };
  });
}

function judgeQuietly(rule: Rule, facts: Facts): void {
  try {
    void rule.evaluate(facts);
  } catch {
    // A getter threw. The verdict did not need this rule, which stays "not judged".
  }
}

/** Puts a decision together. `failure` says why the check could not be completed. */
export function decide(
  coordinate: string,
  findings: readonly Finding[],
  user: unknown,
  failure?: string,
): Decision {
  const denials = findings.filter(({ applied, satisfied }) => applied && !satisfied);
  const id = plain((user as { id?: unknown } | undefined)?.id);
  const decision = {
    coordinate,
    allowed: denials.length === 0 && failure === undefined,
    missingPermissions: [...new Set(denials.flatMap(({ missing }) => missing))],
    userId: (isScalar(id) ? id : undefined) as Decision['userId'],
    rules: findings.map(({ rule: _rule, missing: _missing, ...outcome }) => outcome),
  };
  const toString = (): string => {
    if (decision.allowed) return `${coordinate} allowed`;
    const reasons = denials.map(
      ({ rule, reason }) =>
        `needs ${rule.needs}${reason && ` because ${reason}`} (${rule.declaredAt})`,
    );
    if (failure !== undefined) reasons.push(failure);
    const refused =
      failure !== undefined || denials.some(({ rule }) => rule.policy.onDeny === 'error');
    return `${coordinate} ${refused ? 'refused' : 'hidden'}: ${[...new Set(reasons)].join('; ')}`;
  };
  // Not enumerable, so that a decision can be cloned, compared and logged as plain data.
  return Object.defineProperty(decision, 'toString', { value: toString });
}
