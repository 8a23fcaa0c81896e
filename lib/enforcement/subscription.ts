// Enforces the rules of a subscription when it starts and at each of its events.
import type { GraphQLResolveInfo } from 'graphql';
import { logWarning, refusal } from '../errors.js';
import { hasRules, type FieldPlan, type Resolve } from '../plans/plan.js';
import { andThen } from '../policy/control-flow.js';
import { asError, hide, isHidden, toClient } from './after/hide.js';
import {
  checkedStream,
  isStream,
  suppressRejections,
  type Passed,
} from './after/pending-values.js';
import { Call, FieldCall, isUnderWay, type Result } from './call.js';
import type { SelectionScanner } from './caller/selection.js';
import { Operation, type Settings } from './operation.js';
import { waitForCaller } from './request-path.js';

/** An event that has been evaluated, on its way from the source to the field's `resolve`. */
class CheckedEvent {
  constructor(
    readonly operation: Operation,
    readonly value: unknown,
  ) {}
}

/** A subscription's `resolve`: it hands on the events that `interceptSubscribe` has evaluated. */
export function interceptEvents(
  plan: FieldPlan,
  resolve: Resolve,
  settings: Settings,
  scanner: SelectionScanner,
): Resolve {
  return (event, args, context, info) => {
    if (isUnderWay(plan, event, args, info)) return resolve(event, args, context, info);
    const isEvaluated = event instanceof CheckedEvent;
    const operation = isEvaluated ? event.operation : new Operation(settings, context);
    operation.attachTo(info);
    if (isEvaluated || !hasRules(plan)) {
      return andThen(isEvaluated ? event.value : resolve(event, args, context, info), (value) =>
        andThen(scanner.reachesRule(info) && waitForCaller(operation, info, value), () => value),
      );
    }
    // An HTTP POST executes the field without subscribing, and so without any guard.
    logWarning(
      'a-subscription-is-refused',
      `${plan.coordinate} refused: it was executed without subscribing to it.`,
    );
    return andThen(operation.caller.get(info), (caller) =>
      caller instanceof Error ? caller : refusal(caller.user),
    );
  };
}

/** Checks a subscription when it starts, and again at each event. */
export function interceptSubscribe(
  plan: FieldPlan,
  subscribe: Resolve,
  resolve: Resolve,
  settings: Settings,
  scanner: SelectionScanner,
): Resolve {
  return async (parent, args, context, info) => {
    if (isUnderWay(plan, parent, args, info)) return subscribe(parent, args, context, info);
    const root = scanner.describeRoot(plan, info);
    if (!root.reachesRule) return subscribe(parent, args, context, info);
    const call = new Call(plan, new Operation(settings, context), parent, args, info);
    call.operation.root = root;
    call.attachTo(info);
    // Mercurius runs the guards of a filtered subscription only when the first event is awaited.
    if (!plan.isGuarded) call.throwUnlessAllowed(await call.check());
    const source: unknown = await subscribe(parent, args, context, info);
    if (!isStream(source)) return source;
    return checkedStream(source, (payload) => evaluateEvent(call, resolve, payload));
  };
}

/** Resolves and evaluates an event. Gives undefined for a hidden one, which is not sent. */
async function evaluateEvent(
  start: FieldCall,
  resolve: Resolve,
  payload: unknown,
): Promise<Passed> {
  suppressRejections(payload);
  const { plan, liveArgs } = start;
  const operation = start.operation.nextEvent();
  const recheck = new Call(plan, operation, start.parent, start.args, start.info);
  const verdict = await recheck.checkPiped(start.pipedArgs);
  if (verdict.kind !== 'allowed') {
    const value = new CheckedEvent(operation, recheck.errorFor(verdict));
    return { value, isLast: verdict.kind === 'denied' };
  }

  const info = { ...(start.info as GraphQLResolveInfo), rootValue: payload };
  const call = new Call(plan, operation, payload, liveArgs, info);
  call.args = start.args;
  call.pipedArgs = start.pipedArgs;
  call.attachTo(info);
  const resolving = async (): Promise<Result> =>
    hide(call, resolve(payload, liveArgs as Record<string, unknown>, operation.context, info));
  const result = await resolving().catch(asError);
  if (isHidden(result)) return undefined;
  const value = toClient(call, result);
  suppressRejections(value);
  return { value: new CheckedEvent(operation, value) };
}
