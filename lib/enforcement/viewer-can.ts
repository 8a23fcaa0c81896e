// Answers the `viewerCan` field of `@ExposeActions`, by the plans that `can` runs.
import type { GraphQLResolveInfo } from 'graphql';
import type { FieldPlan, PlannedEndpoint, Resolve } from '../plans/plan.js';
import { findActionPlans } from '../plans/question-plans.js';
import { allValues, andThen, type Maybe } from '../policy/control-flow.js';
import { Call } from './call.js';
import { Caller } from './caller/identify.js';
import { Operation, type Settings } from './operation.js';

/** By caller, so that all rows share one partial evaluation of each action. */
const unreported = new WeakMap<Caller, Operation>();

/** The field's resolver. Each action is a getter, so only those that the client selected are evaluated. */
export function createViewerCanResolver(
  planned: PlannedEndpoint,
  plan: FieldPlan,
  settings: Settings,
): Resolve {
  return (row, _args, context, info) => {
    const operation = Operation.of(settings, context, info);
    const answers = {};
    for (const name of plan.exposedActions ?? []) {
      const get = (): Maybe<boolean> =>
        allows(planned, `${plan.parentType?.name}#${name}`, operation, row, info);
      Object.defineProperty(answers, name, { get });
    }
    return answers;
  };
}

/** The field with all of its actions, for a redacted copy. */
export function answerViewerCan(
  planned: PlannedEndpoint,
  { parentType, exposedActions: names = [] }: FieldPlan,
  operation: Operation,
  row: object,
): Maybe<object> {
  const answers = names.map((name) =>
    allows(planned, `${parentType?.name}#${name}`, operation, row),
  );
  return andThen(allValues(answers), (all) =>
    Object.fromEntries(names.map((name, at) => [name, all[at]])),
  );
}

async function allows(
  planned: PlannedEndpoint,
  action: string,
  operation: Operation,
  value: unknown,
  info?: GraphQLResolveInfo,
): Promise<boolean> {
  const caller = await operation.caller.get(info);
  if (caller instanceof Error) throw caller;
  for (const { plan } of findActionPlans([planned], action, { value })) {
    const call = new Call(plan, withoutListener(operation, caller), undefined, {}, undefined);
    const verdict = await call.evaluate(plan.before, value);
    if (verdict.kind === 'failed') throw call.errorFor(verdict);
    if (verdict.kind === 'denied') return false;
  }
  return true;
}

/** The same caller and records. A button that is not shown is no refusal, so no decision is published. */
function withoutListener(operation: Operation, caller: Caller): Operation {
  if (!operation.listener) return operation;
  let quiet = unreported.get(caller);
  if (!quiet) {
    quiet = new Operation(operation.settings, operation.context, null, operation.budget);
    quiet.caller.answer = new Caller(caller, operation.getLookups(caller));
    quiet.hasWritten = operation.hasWritten;
    unreported.set(caller, quiet);
  }
  return quiet;
}
