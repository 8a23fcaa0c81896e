// Finds or builds the plans that answer the service's questions about fields, types and actions.
import type { Type } from '@nestjs/common';
import { isInterfaceType, type GraphQLNamedType } from 'graphql';
import { getClassTypeName } from '../nest-internals/type-metadata.js';
import type { Action } from '../policy/condition.js';
import { describeKind, quote } from '../policy/messages.js';
import { barePath } from '../policy/path.js';
import type { StoredType } from '../policy/stored-type.js';
import { expectKeys } from '../policy/syntax/binding-context.js';
import type { UnknownObject } from '../policy/syntax/policy.types.js';
import {
  allowedOnKey,
  allowedOnValue,
  getTypeName,
  type Requirement,
} from '../policy/syntax/requirement.js';
import { isKeyed } from '../policy/values/compare.js';
import { ruleAt } from './binding/bind-rule.js';
import { parseWrite } from './binding/require-action.js';
import { planCall, type CallPlan } from './call-plan.js';
import { listCoordinates, unknownCoordinate } from './declarations/configured-rules.js';
import type { FieldPlan, PlannedEndpoint } from './plan.js';
import { listObjectTypes } from './shapes.js';

/** A plan and the endpoint that it belongs to. */
export interface FoundPlan {
  readonly plan: FieldPlan;
  readonly planned: PlannedEndpoint;
}

/** The plans that a coordinate or a type's class stands for, in any endpoint. Throws if there is none. */
export function findPlans(
  endpoints: readonly PlannedEndpoint[],
  target: string | Type,
): FoundPlan[] {
  const found = endpoints.flatMap((planned) =>
    (typeof target === 'string' ? byCoordinate(planned, target) : byClass(planned, target)).map(
      (plan) => ({ plan, planned }),
    ),
  );
  if (found.length > 0) return found;
  if (typeof target !== 'string')
    throw new Error(
      `${quote(target)} is no object type or interface of the schema. Pass the GraphQL type, not its entity. An entity with rules of its own goes in the types option.`,
    );
  if (endpoints.length === 0)
    throw new Error(
      `${quote(target)} is unknown, as the app has no GraphQL schema. List its types in the types option.`,
    );
  throw new Error(
    unknownCoordinate(
      target,
      endpoints.flatMap(({ endpoint, actions }) => [
        ...listCoordinates(endpoint.schema),
        ...actions.bound.keys(),
      ]),
    ),
  );
}

/** The plan of the one type that a class or a name stands for. Throws if there is none. */
export function findTypePlan(
  endpoints: readonly PlannedEndpoint[],
  type: string | Type,
): FoundPlan {
  const [found, ...others] = findPlans(endpoints, type) as [FoundPlan, ...FoundPlan[]];
  if (!found.plan.parentType && (others.length === 0 || typeof type !== 'string')) return found;
  throw new Error(`Expected a type's class, or a name that only one type has, got ${quote(type)}.`);
}

function byCoordinate(
  { endpoint: { schema }, plans }: PlannedEndpoint,
  coordinate: string,
): FieldPlan[] {
  const plan = plans.get(coordinate);
  if (plan) return [plan];
  const [typeName = '', field = '', extra] = coordinate.split('.');
  const type = schema.getType(typeName);
  if (!isInterfaceType(type) || !type.getFields()[field] || extra !== undefined) return [];
  return listObjectTypes(schema, type).flatMap(({ name }) => plans.get(`${name}.${field}`) ?? []);
}

function byClass({ endpoint: { schema }, plans }: PlannedEndpoint, target: Type): FieldPlan[] {
  const type = typeof target === 'function' ? schema.getType(getClassTypeName(target)) : undefined;
  const plan = type && plans.get(type.name);
  // Another endpoint may have another class under the same name.
  return type && plan?.index.classes.findClasses(type).includes(target) ? [plan] : [];
}

/** Cached, so that the rows of a list share one rule, which is partially evaluated only once. */
const plans = new WeakMap<Action, Map<string, CallPlan>>();

/** Throws unless a question names its record in exactly one way. */
export function checkQuestion(coordinate: string, question: object): UnknownObject {
  const ofKey = ['changes', 'afterwards', 'withDeleted'];
  const ways = ['value', 'key', 'creates'];
  const asked = expectKeys(question, 'a question about an action', [...ways, ...ofKey]);
  if (ways.filter((way) => way in asked).length !== 1)
    throw new Error(
      `To ask about ${coordinate}, give either { value: record } or { key: id }, or else { creates: values }.`,
    );
  const stray = ofKey.find((name) => name in asked && !('key' in asked));
  if (stray) throw new Error(`To ask about ${coordinate} with ${stray}, give { key: id }.`);
  for (const name of ['changes', 'creates']) {
    if (name in asked && ![asked[name]].flat().every(isKeyed))
      throw new Error(
        `Expected ${name} to be an object of values, got ${describeKind(asked[name])}.`,
      );
  }
  return asked;
}

/**
 * The plans that answer for an action such as `Ticket#edit`, in each endpoint that has the type, with
 * their arguments. Their rules are in `before`. Throws if there is none.
 */
export function findActionPlans(
  endpoints: readonly PlannedEndpoint[],
  coordinate: string,
  question: UnknownObject,
): { plan: CallPlan; args: object }[] {
  const withType = endpoints.filter(({ plans }) => plans.has(getTypeName(coordinate)));
  const withAction = withType.filter(({ actions }) => actions.bound.has(coordinate));
  // If no endpoint has the action, the closest match throws an error with a suggestion.
  const asked = [withAction, withType, endpoints].find(({ length }) => length > 0);
  if (!asked)
    throw new Error(
      `${quote(coordinate)} is unknown, as the app has no GraphQL schema. List its types in the types option.`,
    );
  const { key, changes, creates, withDeleted, afterwards } = question;
  const form = ['value' in question, !changes, withDeleted === true, afterwards].join();
  return asked.map((planned) => {
    const action = planned.actions.required(coordinate, creates ? 'creates' : undefined);
    const kept = plans.get(action) ?? new Map<string, CallPlan>();
    const plan = kept.get(form) ?? planAction(planned, action, question);
    plans.set(action, kept.set(form, plan));
    if ('value' in question) return { plan, args: {} };
    const values = Object.fromEntries(
      [changes ?? creates ?? []].flat().flatMap((each) => Object.entries(each)),
    );
    return {
      plan,
      args: { key: askedKey(planned.stored.required(getTypeName(coordinate)), key), values },
    };
  });
}

/** The actions of a type, such as `Ticket#edit`, in the order of their declaration. */
export function listActions(endpoints: readonly PlannedEndpoint[], type: string | Type): string[] {
  const { plan } = findTypePlan(endpoints, type);
  const names = findPlans(endpoints, type).flatMap(({ plan, planned }) =>
    planned.actions.namesOn(plan.type as GraphQLNamedType),
  );
  return [...new Set(names)].map((name) => `${plan.coordinate}#${name}`);
}

/** Throws unless a question is about one stored record, and about no write. */
export function checkRecordQuestion(target: string, question: object): void {
  const asked = expectKeys(question, `a question about ${target}`, ['value', 'key', 'withDeleted']);
  if ('value' in asked === 'key' in asked)
    throw new Error(`To ask about ${target}, give either { value: record } or { key: id }.`);
}

/** Whether a `$changesOnly` limits an action in any endpoint. */
export function limitsChanges(endpoints: readonly PlannedEndpoint[], coordinate: string): boolean {
  return endpoints.some(({ actions }) => actions.bound.get(coordinate)?.limitsChanges);
}

function planAction(planned: PlannedEndpoint, action: Action, question: UnknownObject): CallPlan {
  const { coordinate, declaredAt } = action;
  const ofType = planned.plans.get(getTypeName(coordinate)) as FieldPlan;
  const isOfValue = 'value' in question;
  const policy = isOfValue
    ? allowedOnValue(action, 'error')
    : allowedOnKey(action, buildRequirement(planned, coordinate, question));
  const place = { valueType: ofType.type as GraphQLNamedType, parentType: undefined };
  const readAction = question.creates
    ? undefined
    : (): Action => planned.actions.toSee(getTypeName(coordinate));
  const phase = isOfValue ? 'post-op' : 'pre-op';
  const rule = ruleAt(place, planned, { ...policy, readAction }, phase, declaredAt);
  return planCall(coordinate, [rule], planned.problems, {
    takes: isOfValue ? 'nothing' : 'arguments',
  });
}

/** The argument `key` is the key's one part that is no reference, or else an object of them. */
function buildRequirement(
  { stored, actions }: PlannedEndpoint,
  coordinate: string,
  question: UnknownObject,
): Requirement {
  const type = stored.required(getTypeName(coordinate));
  const isSingle = type.key.filter(({ reference }) => !reference).length === 1;
  const inputs = type.key.map(
    ({ property, reference }) =>
      reference ?? barePath('args', 'key', ...(isSingle ? [] : [property])),
  );
  const write = parseWrite(coordinate, question, actions, () => [
    { kind: 'object', path: barePath('args', 'values'), properties: new Map() },
  ]);
  const withDeleted = question.withDeleted === true;
  return {
    type,
    inputs: write?.kind === 'creates' ? [] : inputs,
    write,
    withDeleted,
    isOptional: false,
  };
}

/** Converts a question's key to the form that the plan reads. Throws if its shape is wrong. */
function askedKey(type: StoredType, key: unknown): unknown {
  const { key: parts, name } = type;
  if (Array.isArray(key)) return key.map((each) => askedKey(type, each));
  const own = parts.filter(({ reference }) => !reference).map(({ property }) => property);
  if (isKeyed(key) && own.length > 1) return { ...expectKeys(key, `the key of ${name}`, own) };
  if (own.length === 1)
    return isKeyed(key) && Object.hasOwn(key, own[0] as string) ? key[own[0] as string] : key;
  if (key === null || key === undefined) return key;
  throw new Error(
    `Expected the key of ${name} to be { ${own.join(', ')} }, got ${describeKind(key)}.`,
  );
}
