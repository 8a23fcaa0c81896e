import type { GraphQLResolveInfo } from 'graphql';
import type { Resolve } from '../../plans/plan.js';
import { andThen, type Maybe } from '../../policy/maybe.js';
import { holdBack } from '../after/held-back.js';
import { ALLOWED, type Denied, type Failed } from '../check.js';
import type { FieldCall } from '../field-call.js';

/** What becomes of a call or a value. One that is shown may be the resolver's own `Error`. */
export type Result = { readonly kind: 'shown'; readonly value: unknown } | Denied | Failed;

/** A value that no rule stands in the way of. */
export function shown(value: unknown): Result {
  return { kind: 'shown', value };
}

/** Runs a resolver behind its field's pre-op check. Throws or rejects only if the resolver does. */
export function resolveChecked(
  call: FieldCall,
  resolve: Resolve,
  info: GraphQLResolveInfo,
): Maybe<Result> {
  call.attachTo(info);
  // Where Nest runs guards, ours makes the check, after the app's own have signed the caller in.
  const checking = call.plan.isGuarded ? ALLOWED : call.check();
  // The field's value may be a promise that its parent already holds.
  if (checking !== ALLOWED) holdBack(call.parent);
  return andThen(checking, (verdict) => {
    if (verdict.kind !== 'allowed') return verdict;
    const args = call.liveArgs as Record<string, unknown>;
    return andThen(resolve(call.parent, args, call.operation.context, info), (value) =>
      confirmed(call, value),
    );
  });
}

/**
 * Field middleware can answer without reaching the guard, and an interceptor or filter can swallow
 * a refusal, so the check has the last word on whatever comes back.
 */
function confirmed(call: FieldCall, value: unknown): Maybe<Result> {
  const confirming = value instanceof Error ? ALLOWED : call.confirm();
  if (confirming !== ALLOWED) holdBack(value);
  return andThen(confirming, (verdict) => (verdict.kind === 'allowed' ? shown(value) : verdict));
}
