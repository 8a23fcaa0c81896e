// The decision that `explain` and the listeners receive, built from the results of the rules.
import type { Permission } from '../permission.js';
import type { Rule } from '../rule.js';
import { isScalar, plain } from '../values/compare.js';
import type { Outcome } from './outcome.js';

/** How one rule came out. */
export interface RuleOutcome {
  /** Such as `TicketResolver.updateTicket, policy 1`. */
  readonly declaredAt: string;
  readonly phase: 'pre-op' | 'post-op';
  /** Undefined where any signed-in caller will do. */
  readonly requiredPermission: Permission | undefined;
  /** Whether the caller has what the rule asks for. */
  readonly satisfied: boolean;
  /** Undefined if the clauses were not evaluated, as that would have taken a needless fetch. */
  readonly applied: boolean | undefined;
  /** The clauses that decided, in words; empty for a rule without clauses. */
  readonly reason: string;
}

/**
 * A verdict and its reasons. It quotes policies, never records or arguments.
 * @example const log = (decision: Decision) => console.log(decision.allowed, decision.toString());
 */
export interface Decision {
  readonly coordinate: string;
  readonly allowed: boolean;
  readonly missingPermissions: readonly string[];
  /** The current user's `id`, or what the `userId` option gives. */
  readonly userId: string | number | bigint | undefined;
  readonly rules: readonly RuleOutcome[];
  /** The decision in plain English, on one line. */
  toString(): string;
}

/** One rule, for one caller and one value. */
export interface RuleResult {
  readonly rule: Rule;
  readonly isSatisfied: boolean;
  /** The permissions that the caller lacks for it. */
  readonly missing: readonly string[];
  /** True if the rule's clauses let the value through. Undefined if they were not evaluated. */
  readonly outcome: Outcome | undefined;
}

/** A user's key, as a decision gives it. */
export function asUserId(key: unknown): Decision['userId'] {
  const id = plain(key);
  return (isScalar(id) ? id : undefined) as Decision['userId'];
}

/** A decision. Its own members are plain data, so that it can be cloned, compared and logged. */
export class PlainDecision implements Decision {
  readonly coordinate: string;
  readonly allowed: boolean;
  readonly missingPermissions: string[];
  readonly userId: Decision['userId'];
  readonly rules: RuleOutcome[];
  readonly #results: readonly RuleResult[];
  readonly #failure: string | undefined;

  /** `failure` says why the check could not be completed. */
  constructor(
    coordinate: string,
    results: readonly RuleResult[],
    userId: Decision['userId'],
    failure?: string,
  ) {
    this.coordinate = coordinate;
    this.allowed = failure === undefined && !results.some(denies);
    this.userId = userId;
    this.rules = results.map(toRuleOutcome);
    this.missingPermissions = this.allowed ? [] : listMissingPermissions(results);
    this.#results = results;
    this.#failure = failure;
  }

  toString(): string {
    if (this.allowed) return `${this.coordinate} allowed`;
    const denials = this.#results.filter(denies);
    const reasons = denials.map(({ rule, outcome }) =>
      rule.explainDenial(outcome?.reason ?? '', this.coordinate),
    );
    if (this.#failure !== undefined) reasons.push(this.#failure);
    const isRefused =
      this.#failure !== undefined || denials.some(({ rule }) => rule.policy.onDeny === 'error');
    const time =
      denials.length > 0 && denials.every(({ outcome }) => outcome?.isAfterChange)
        ? ' after the change'
        : '';
    return `${this.coordinate} ${isRefused ? 'refused' : 'hidden'}${time}: ${[...new Set(reasons)].join('; ')}`;
  }
}

function listMissingPermissions(results: readonly RuleResult[]): string[] {
  let names: string[] = [];
  for (const result of results) {
    if (!denies(result)) continue;
    names =
      names.length === 0 ? result.missing.slice() : [...new Set([...names, ...result.missing])];
  }
  return names;
}

function denies({ isSatisfied, outcome }: RuleResult): boolean {
  return !isSatisfied && outcome !== undefined && outcome.truth !== true;
}

function toRuleOutcome({ rule, isSatisfied, outcome }: RuleResult): RuleOutcome {
  return {
    declaredAt: rule.declaredAt,
    phase: rule.phase,
    requiredPermission: rule.policy.permission,
    satisfied: isSatisfied,
    applied: outcome && outcome.truth !== true,
    reason: outcome?.reason ?? 'not judged',
  };
}
