// The fast path for a protected scalar on many rows. The first row takes the general path, and
// later rows reuse its check without creating a `FieldCall`.
import type { GraphQLResolveInfo } from 'graphql';
import { findOriginal } from '../nest-internals/serializer.js';
import type { FieldPlan, OutputPlan, Resolve } from '../plans/plan.js';
import { Cost } from '../policy/condition.js';
import { andThen, type Maybe } from '../policy/control-flow.js';
import { toClient } from './after/hide.js';
import { Call, FieldCall, isUnderWay, markUnderWay } from './call.js';
import { ALLOWED, type Check, type Verdict } from './check.js';
import { getRootPath, Operation, type Settings } from './operation.js';
import { enforceAfter, hideForClient } from './request-path.js';

/** The check of the previous row, which the next row below the same root field reuses. */
interface Last {
  readonly root: GraphQLResolveInfo['path'];
  readonly operation: Operation;
  readonly caller: unknown;
  readonly check: Check;
}

/** Whether a field gives one scalar that rules can only null, and nothing else needs to know of its call. */
export function isPlainLeaf({ before, output, isGuarded, argumentRules }: FieldPlan): boolean {
  if (before.length > 0 || isGuarded || argumentRules.length > 0) return false;
  if (!output?.byParent || output.isList || output.isRequired) return false;
  return output.rules.every(({ policy, cost }) => policy.onDeny === 'null' && cost <= Cost.reads);
}

/** Puts a plain leaf's rules around its resolver. */
export function interceptLeaf(plan: FieldPlan, resolve: Resolve, settings: Settings): Resolve {
  const { rules } = plan.output as OutputPlan;
  let last: Last | undefined;
  const remember = (next: Last): Last => {
    // Only for the rows of this tick, so that no finished request is kept alive.
    if (!last) queueMicrotask(() => (last = undefined));
    return (last = next);
  };

  return (parent, args, context, info) => {
    const root = getRootPath(info);
    let known = last;
    if (
      known?.root !== root ||
      known.operation.context !== context ||
      known.operation.caller.answer !== known.caller
    ) {
      if (isUnderWay(plan, parent, args, info)) return resolve(parent, args, context, info);
      const operation = Operation.of(settings, context, info);
      const check = operation.findCachedCheck(rules);
      if (!check) return enforceAfter(new Call(plan, operation, parent, args, info), resolve);
      known = remember({ root, operation, caller: operation.caller.answer, check });
    }

    const { check, operation } = known;
    const { listener } = operation;
    if (check.isOpen) return resolve(parent, args, context, info);
    // A tool's wrapper may hide another of ours. Evaluating twice matters only to a listener.
    if (listener && isUnderWay(plan, parent, args, info))
      return resolve(parent, args, context, info);
    if (listener) markUnderWay(plan, parent, args, info);
    const value = resolve(parent, args, context, info);
    if (value === null || value === undefined) return null;
    if (typeof value === 'object' || typeof value === 'function')
      return hideForClient(new Call(plan, operation, parent, args, info), value);

    const row = findOriginal(parent) ?? undefined;
    const verdict = listener
      ? check.evaluateAndReport(value, row, plan.coordinate, listener, false)
      : (check.evaluateQuickly(value, row) ?? check.evaluate(value, row));
    if (verdict === ALLOWED) return value;
    if (!(verdict instanceof Promise) && verdict.kind === 'denied') return null;
    return afterWaiting(new Call(plan, operation, parent, args, info), verdict, value);
  };
}

function afterWaiting(call: FieldCall, evaluating: Maybe<Verdict>, value: unknown): unknown {
  return andThen(evaluating, (verdict) =>
    verdict.kind === 'allowed' ? value : toClient(call, verdict),
  );
}
