import type { GraphQLNamedType } from 'graphql';
import type { Action } from '../policy/condition.js';
import {
  allowedOnKey,
  allowedOnValue,
  barePath,
  typeNameOf,
} from '../policy/syntax/requirement.js';
import { quote } from '../policy/wording.js';
import { ruleAt } from './binding/bind-rule.js';
import { missingFetcher } from './binding/require-action.js';
import type { FieldPlan, PlannedEndpoint } from './plan.js';

type By = 'key' | 'value';

/** Kept, so that the rows of a list are judged by the same rule, which is then settled once. */
const plans = { key: new WeakMap<Action, FieldPlan>(), value: new WeakMap<Action, FieldPlan>() };

/**
 * The plans that answer for an action such as `Ticket#edit`, in each endpoint that has the type.
 * Their rules are in `before`, and judge a value or the argument `key`. Throws if there is none.
 */
export function findActionPlans(
  endpoints: readonly PlannedEndpoint[],
  coordinate: string,
  by: By,
): FieldPlan[] {
  const withType = endpoints.filter(({ plans }) => plans.has(typeNameOf(coordinate)));
  const withAction = withType.filter(({ actions }) => actions.bound.has(coordinate));
  // Where none has it, the nearest one says what may have been meant.
  const asked = [withAction, withType, endpoints].find(({ length }) => length > 0);
  if (!asked) throw new Error(`${quote(coordinate)} is unknown, as the app has no GraphQL schema.`);
  return asked.map((planned) => {
    const action = planned.actions.required(coordinate);
    const plan = plans[by].get(action) ?? planAction(planned, action, by);
    plans[by].set(action, plan);
    return plan;
  });
}

function planAction(planned: PlannedEndpoint, action: Action, by: By): FieldPlan {
  const { coordinate, declaredAt } = action;
  const typeName = typeNameOf(coordinate);
  if (by === 'key' && !planned.fetcherKeys.has(typeName))
    throw new Error(missingFetcher(typeName, planned.fetcherKeys));
  const ofType = planned.plans.get(typeName) as FieldPlan;
  const policy =
    by === 'key'
      ? allowedOnKey(action, { input: barePath('args', 'key'), remoteKey: 'id', isOptional: false })
      : allowedOnValue(action, 'error');
  const place = { valueType: ofType.type as GraphQLNamedType, parentType: undefined };
  const before = [ruleAt(place, planned, policy, by === 'key' ? 'pre-op' : 'post-op', declaredAt)];
  return { ...ofType, coordinate, before, output: undefined, readsArguments: by === 'key' };
}
