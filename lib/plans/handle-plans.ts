// Finds the plans that a guarded handle needs for a model: its type's rules, and those of a write.
import type { GraphQLNamedType } from 'graphql';
import type { Action } from '../policy/condition.js';
import { barePath, type Path } from '../policy/path.js';
import type { Entity } from '../policy/stored-type.js';
import { allowedOnKey, getTypeName } from '../policy/syntax/requirement.js';
import type { ValueSource } from '../policy/write.js';
import { ruleAt } from './binding/bind-rule.js';
import { parseWrite } from './binding/require-action.js';
import { planCall, type CallPlan } from './call-plan.js';
import { hasRules, type PlannedEndpoint } from './plan.js';
import { listTypes } from './shapes.js';

/** A write through a handle. `afterwards` is the action that an updated record must still allow. */
export interface HandleWrite {
  readonly kind: 'create' | 'update' | 'delete' | 'restore';
  readonly action: string;
  readonly afterwards?: string;
}

const typesByEntity = new WeakMap<PlannedEndpoint, Map<Entity | undefined, string[]>>();
const writePlans = new WeakMap<Action, Map<string, CallPlan>>();

/** The names of the types with rules that are stored as an entity. */
export function listTypesOfEntity(endpoints: readonly PlannedEndpoint[], entity: Entity): string[] {
  return [...new Set(endpoints.flatMap((planned) => indexTypes(planned).get(entity) ?? []))];
}

function indexTypes(planned: PlannedEndpoint): Map<Entity | undefined, string[]> {
  const earlier = typesByEntity.get(planned);
  if (earlier) return earlier;
  const index = new Map<Entity | undefined, string[]>();
  for (const type of listTypes(planned.endpoint.schema)) {
    if (!hasRules(planned.plans.get(type.name)) && planned.actions.namesOn(type).length === 0)
      continue;
    const entity = planned.stored.of(type)?.entity;
    index.set(entity, [...(index.get(entity) ?? []), type.name]);
  }
  typesByEntity.set(planned, index);
  return index;
}

/** The plans of a write in each endpoint that has its action. Their arguments are a list of `items`. */
export function findWritePlans(
  endpoints: readonly PlannedEndpoint[],
  write: HandleWrite,
): CallPlan[] {
  return endpoints
    .filter(({ actions }) => actions.bound.has(write.action))
    .map((planned) => {
      const action = planned.actions.required(
        write.action,
        write.kind === 'create' ? 'creates' : undefined,
      );
      const kept = writePlans.get(action) ?? new Map<string, CallPlan>();
      const form = `${write.kind} ${write.afterwards}`;
      const plan = kept.get(form) ?? planWrite(planned, action, write);
      writePlans.set(action, kept.set(form, plan));
      return plan;
    });
}

function planWrite(
  planned: PlannedEndpoint,
  action: Action,
  { kind, afterwards }: HandleWrite,
): CallPlan {
  const { coordinate, declaredAt } = action;
  const declared = planned.stored.required(getTypeName(coordinate));
  // A handle sees keys as the ORM does: the primary key, and none of them encoded.
  const key = (declared.entity as Entity).primaryKey.map((name) => ({
    property: name,
    rowProperty: name,
  }));
  const type = {
    ...declared,
    key,
    fullKey: undefined,
    decode: undefined,
    related: () => undefined,
  };
  const inItem = (...keys: string[]): Path => barePath('args', 'items', ...keys);
  const sources: ValueSource[] = [
    { kind: 'object', path: inItem('defaults'), properties: new Map(), isImplied: true },
    { kind: 'object', path: inItem('values'), properties: new Map() },
  ];
  const hasValues = kind !== 'delete' || action.limitsChanges;
  const options =
    kind === 'create' ? { creates: {} } : hasValues ? { changes: {}, afterwards } : {};
  const policy = allowedOnKey(action, {
    type,
    inputs: kind === 'create' ? [] : key.map((_, index) => inItem('key', String(index))),
    write: parseWrite(coordinate, options, planned.actions, () => sources),
    withDeleted: kind !== 'create',
    isOptional: false,
  });
  const valueType = planned.endpoint.schema.getType(type.name) as GraphQLNamedType;
  const rule = ruleAt({ valueType, parentType: undefined }, planned, policy, 'pre-op', declaredAt);
  return planCall(coordinate, [rule], planned.problems);
}
