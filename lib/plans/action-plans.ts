import type { GraphQLNamedType } from 'graphql';
import type { Action } from '../policy/condition.js';
import type { StoredType } from '../policy/stored-type.js';
import { expectKeys } from '../policy/syntax/expect.js';
import { isKeyed } from '../policy/syntax/parse-matcher.js';
import {
  allowedOnKey,
  allowedOnValue,
  barePath,
  typeNameOf,
  type Requirement,
} from '../policy/syntax/requirement.js';
import { quote, sortOf } from '../policy/wording.js';
import { ruleAt } from './binding/bind-rule.js';
import type { FoundPlan } from './find-plans.js';
import type { FieldPlan, PlannedEndpoint } from './plan.js';

/** How a question names its record. */
export type By = 'value' | 'key' | 'key, with deleted';

/** Kept, so that the rows of a list are judged by the same rule, which is then settled once. */
const plans = new WeakMap<Action, Partial<Record<By, FieldPlan>>>();

/**
 * The plans that answer for an action such as `Ticket#edit`, in each endpoint that has the type.
 * Their rules are in `before`, and judge a value or the argument `key`. Throws if there is none.
 */
export function findActionPlans(
  endpoints: readonly PlannedEndpoint[],
  coordinate: string,
  by: By,
): FoundPlan[] {
  const withType = endpoints.filter(({ plans }) => plans.has(typeNameOf(coordinate)));
  const withAction = withType.filter(({ actions }) => actions.bound.has(coordinate));
  // Where none has it, the nearest one says what may have been meant.
  const asked = [withAction, withType, endpoints].find(({ length }) => length > 0);
  if (!asked) throw new Error(`${quote(coordinate)} is unknown, as the app has no GraphQL schema.`);
  return asked.map((planned) => {
    const action = planned.actions.required(coordinate);
    const kept = plans.get(action) ?? {};
    plans.set(action, kept);
    return { planned, plan: (kept[by] ??= planAction(planned, action, by)) };
  });
}

function planAction(planned: PlannedEndpoint, action: Action, by: By): FieldPlan {
  const { coordinate, declaredAt } = action;
  const typeName = typeNameOf(coordinate);
  const ofType = planned.plans.get(typeName) as FieldPlan;
  const policy =
    by === 'value'
      ? allowedOnValue(action, 'error')
      : allowedOnKey(action, {
          ...keyAsked(planned.stored.required(typeName)),
          withDeleted: by !== 'key',
        });
  const place = { valueType: ofType.type as GraphQLNamedType, parentType: undefined };
  const before = [
    ruleAt(place, planned, policy, by === 'value' ? 'post-op' : 'pre-op', declaredAt),
  ];
  return { ...ofType, coordinate, before, output: undefined, readsArguments: by !== 'value' };
}

/** The argument `key` is the key's one part that is no reference, or else an object of them. */
function keyAsked(type: StoredType): Requirement {
  const isSingle = type.key.filter(({ reference }) => !reference).length === 1;
  const inputs = type.key.map(
    ({ property, reference }) =>
      reference ?? barePath('args', 'key', ...(isSingle ? [] : [property])),
  );
  return { type, inputs, isOptional: false };
}

/** A key that the app asks about, in the form that the plan reads. Throws if it cannot be meant. */
export function askedKey(type: StoredType, key: unknown): unknown {
  const { key: parts, name } = type;
  if (Array.isArray(key)) return key.map((each) => askedKey(type, each));
  const own = parts.filter(({ reference }) => !reference).map(({ property }) => property);
  if (isKeyed(key) && own.length > 1) return { ...expectKeys(key, `the key of ${name}`, own) };
  if (own.length === 1)
    return isKeyed(key) && Object.hasOwn(key, own[0] as string) ? key[own[0] as string] : key;
  if (key === null || key === undefined) return key;
  throw new Error(`Expected the key of ${name} to be { ${own.join(', ')} }, got ${sortOf(key)}.`);
}
