// The way of one field's call, from top to bottom: the pre-op check, the resolver, the post-op check.
import { RESOLVER_REFERENCE_KEY } from '@nestjs/graphql';
import type { GraphQLResolveInfo } from 'graphql';
import type { Resolve } from '../plans/plan.js';
import { andThen, type Maybe } from '../policy/maybe.js';
import { holdBack } from './after/held-back.js';
import { hide, hideResult, toClient } from './after/hide.js';
import { resolveChecked } from './before/check-before.js';
import type { SelectionScanner } from './caller/selection.js';
import type { FieldCall } from './field-call.js';
import { isWrite, type Operation } from './operation.js';

/** Runs a resolver under its field's rules, and gives what graphql is to get. */
export type Enforce = (call: FieldCall, resolve: Resolve) => unknown;

/** A field below the root. */
export const enforceField: Enforce = (call, resolve) => {
  const checked = resolveChecked(call, resolve, call.info as GraphQLResolveInfo);
  const hidden = andThen(checked, (result) => hideResult(call, result));
  return andThen(hidden, (result) => toClient(call, result));
};

/** The same for one with only post-op rules. This is the way of most rows, and makes no closure. */
export const enforceAfter: Enforce = (call, resolve) => {
  const info = call.info as GraphQLResolveInfo;
  call.attachTo(info);
  const args = call.liveArgs as Record<string, unknown>;
  return hideForClient(call, resolve(call.parent, args, call.operation.context, info));
};

/** What graphql is to get for a resolver's value. */
export function hideForClient(call: FieldCall, value: unknown): unknown {
  const result = hide(call, value);
  return result instanceof Promise
    ? result.then(toClient.bind(undefined, call))
    : toClient(call, result);
}

/** A root field, which also settles who is calling for all that is below it. */
export function enforceAtRoot(
  call: FieldCall,
  resolve: Resolve,
  scanner: SelectionScanner,
): unknown {
  const { operation, plan } = call;
  const { caller } = operation;
  const info = call.info as GraphQLResolveInfo;
  // The representations of `_entities` are judged as the rows of one field.
  const isRoot = !info.path.prev && plan.fieldName !== RESOLVER_REFERENCE_KEY;
  const root = isRoot ? (operation.root = scanner.describeRoot(plan, info)) : undefined;
  if (root?.reachesRule && !plan.isGuarded) caller.keep(info);

  const hidden = andThen(resolveChecked(call, resolve, info), (result) => {
    if (result.kind !== 'shown') return result;
    if (isWrite(info) && !(result.value instanceof Error)) operation.afterWrite();
    else if (!info.path.prev) caller.afterHandler(plan.before.length === 0);
    const isJudged = plan.output !== undefined || scanner.reachesRule(info);
    const ready = isJudged && waitForCaller(operation, info, result.value);
    return andThen(ready, () => hide(call, result.value));
  });
  if (root?.reachesRule) whenOver(hidden, () => caller.release());
  return andThen(hidden, (result) => toClient(call, result));
}

/** One wait at the root for an async user and permissions, in place of a promise for each row. */
export function waitForCaller(
  operation: Operation,
  info: GraphQLResolveInfo,
  value: unknown,
): unknown {
  if (value === null || value === undefined || value instanceof Error) return undefined;
  const caller = operation.caller.get(info);
  if (caller instanceof Promise) holdBack(value);
  return caller;
}

function whenOver(work: Maybe<unknown>, then: () => void): void {
  if (work instanceof Promise) work.then(then, then);
  else then();
}
