// Turns a question about a field, a type or an action into calls, and those into a row filter.
import type { Type } from '@nestjs/common';
import { completeArguments } from '../plans/binding/literals.js';
import type { PlannedEndpoint } from '../plans/plan.js';
import { findActionPlans, findPlans, type FoundPlan } from '../plans/question-plans.js';
import type { EvaluationContext } from '../policy/evaluation/residual.js';
import type { RowFilter } from '../records/filters/row-filter.js';
import { collectRuleGroups } from '../records/filters/rule-groups.js';
import { toFilter } from '../records/filters/to-filter.js';
import { Call, type FieldCall } from './call.js';
import type { Operation } from './operation.js';

/** The call to ask about. */
export interface Question {
  /** By their schema names. Defaults are filled in, and an enum may be given by value or by name. */
  args?: object;
  parent?: object;
}

/** The rows of a type or field that an operation's caller may see, or that allow an action. */
export async function filterRows(
  operation: Operation,
  endpoints: readonly PlannedEndpoint[],
  target: Type | string,
  question: Question = {},
): Promise<RowFilter> {
  const ofAction = isAction(target) ? findActionPlans(endpoints, target, { value: undefined }) : [];
  const ofField = isAction(target) ? [] : makeFieldCalls(operation, endpoints, target, question);
  const caller = await operation.caller.get();
  if (caller instanceof Error) throw caller;

  const evaluation = (call: Call): EvaluationContext => ({
    ...call.evaluation(caller, call.args),
    parent: { value: call.parent },
  });
  const filter = toFilter([
    ...ofAction.map(({ plan }) => ({
      rules: plan.before,
      evaluation: evaluation(new Call(plan, operation, undefined, {}, undefined)),
      isOfRow: true,
    })),
    ...ofField.flatMap(({ planned, call }) =>
      collectRuleGroups(call.plan, planned, evaluation(call)),
    ),
  ]);
  return operation.getLookups(caller).listTreeKeys(filter);
}

/** The calls that a question about a field or a type stands for, one for each plan. */
export function makeFieldCalls(
  operation: Operation,
  endpoints: readonly PlannedEndpoint[],
  target: Type | string,
  { args = {}, parent }: Question,
): (FoundPlan & { call: FieldCall })[] {
  return findPlans(endpoints, target).map(({ plan, planned }) => {
    // A type has no arguments of its own to check against.
    const complete = plan.parentType ? completeArguments(plan.args, args, plan.coordinate) : args;
    return { plan, planned, call: new Call(plan, operation, parent, complete, undefined) };
  });
}

/** Whether a target is an action, such as `Ticket#edit`. */
export function isAction(target: unknown): target is `${string}#${string}` {
  return typeof target === 'string' && target.includes('#');
}
