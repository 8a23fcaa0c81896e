// Start-up checks that find likely gaps in an endpoint's protection.
import { RESOLVER_REFERENCE_KEY } from '@nestjs/graphql';
import { getNamedType, isInterfaceType, isLeafType, type GraphQLObjectType } from 'graphql';
import type { Declaration } from '../decorators/declarations.js';
import type { Endpoint } from '../nest-internals/container.js';
import { Cost, reads, type Action, type Condition } from '../policy/condition.js';
import { declares } from './binding/action-index.js';
import type { EndpointScope } from './binding/field-binding.js';
import type { FieldPlan, PlannedEndpoint } from './plan.js';
import type { Problems } from './problems.js';
import { closure, listObjectTypes, type SchemaField } from './shapes.js';

/** Whether a client can start at a plan: a root field, or an entity that this subgraph resolves. */
function isEntryPoint({ index, parentType, fieldName, coordinate }: FieldPlan): boolean {
  if (fieldName !== RESOLVER_REFERENCE_KEY)
    return index.isRoot(parentType) && fieldName !== '_service';
  if (isInterfaceType(parentType)) return index.handlersAt(coordinate).length > 0;
  return index.handlers.some(({ typeName }) => typeName === parentType?.name);
}

/** Whether a plan is an entry point with no pre-op rule that checks every call. */
export function isOpen(plan: FieldPlan): boolean {
  return isEntryPoint(plan) && !plan.before.some((rule) => rule.checksEveryCall);
}

/** The `denyByDefault` check. */
export function reportOpenOperations(plans: Iterable<FieldPlan>, problems: Problems): void {
  for (const plan of plans) {
    if (!isOpen(plan) || plan.allowsAnyone) continue;
    const [handler] = plan.index.handlersAt(plan.coordinate);
    problems.add(
      plan.coordinate,
      'denyByDefault is on, and anyone can call this. Expected @RequirePermission, @RequireUser or ' +
        '@AllowAnyone, or a @RequireAction that is not optional; conditional and post-op policies do not count.',
      handler && `${handler.resolver.name}.${handler.method}`,
    );
  }
}

/** What a mutation returns, in words, if it may write to a record and checks none first. */
export function describeUncheckedResult(
  plan: FieldPlan,
  planned: Pick<PlannedEndpoint, 'plans' | 'actions'>,
): string | undefined {
  const { index, parentType, before } = plan;
  const { schema } = index.endpoint;
  if (!index.isRoot(parentType) || parentType !== schema.getMutationType()) return undefined;
  if (before.some(({ cost }) => cost === Cost.fetches)) return undefined;
  const returned = getNamedType(plan.type);
  if (isLeafType(returned)) {
    const hasPermission = before.some((rule) => rule.isUnconditional && rule.policy.permission);
    return planned.actions.bound.size === 0 || hasPermission || plan.allowsAnyone
      ? undefined
      : returned.name;
  }

  const typesIn = ({ type }: FieldPlan): GraphQLObjectType[] =>
    listObjectTypes(schema, getNamedType(type)).filter((each) => !index.isRoot(each));
  const fieldsBelow = (above: FieldPlan): FieldPlan[] =>
    typesIn(above).flatMap((type) =>
      Object.keys(type.getFields()).flatMap(
        (name) => planned.plans.get(`${type.name}.${name}`) ?? [],
      ),
    );
  const held = closure([plan], fieldsBelow).find(
    (each) =>
      typesIn(each).some((type) => planned.actions.namesOn(type).length > 0) ||
      (each.output?.byParent === false &&
        each.output.rules.some(({ policy }) => reads(policy.condition, 'value'))),
  );
  return (
    held && (held === plan ? returned.name : `${getNamedType(held.type).name} in ${returned.name}`)
  );
}

/** In an app with actions, warns once of the unchecked writes. */
export function warnOfUncheckedWrites(planned: PlannedEndpoint): void {
  if (planned.actions.bound.size === 0) return;
  const writes = [...planned.plans.values()].flatMap((plan) => {
    const result = describeUncheckedResult(plan, planned);
    return result ? `${plan.coordinate} returns ${result}` : [];
  });
  if (writes.length === 0) return;
  const count = writes.length === 1 ? '1 mutation checks' : `${writes.length} mutations check`;
  planned.problems.warn(
    'a-write-goes-through-unchecked',
    `${count} no record before writing: ${writes.slice(0, 3).join('; ')}${writes.length > 3 ? '; …' : '.'} ` +
      'Add @RequireAction, with creates for a new record. The audit lists them all.',
  );
}

/** Reports a static `context` object where the driver would give every caller the same request. */
export async function reportSharedContext(
  { options, driver }: Endpoint,
  problems: Problems,
): Promise<void> {
  if (typeof options.context !== 'object') return;
  // The driver is probed with a throwaway object, so that this does not depend on version numbers.
  const probe = await driver.mergeDefaultOptions({ context: {} });
  const contextFor = probe.context as (request: object) => Promise<{ req?: unknown }>;
  const [first, second] = [await contextFor({ req: {} }), await contextFor({ req: {} })];
  if (first.req !== second.req) return;
  problems.add(
    `GraphQLModule (${options.path ?? '/graphql'})`,
    'The context option is a static object. This version of @nestjs/graphql keeps the first request ' +
      'on it, which makes every caller the first one. Expected a function: context: () => ({ … }).',
  );
}

/** Warns of a non-null field whose value `read` may hide, which would null its parent. */
export function warnOfLostParent(
  { index, actions, problems }: EndpointScope,
  parent: GraphQLObjectType,
  field: SchemaField,
): void {
  const read = actions.findReadAction(getNamedType(field.type));
  if (!read || index.isRoot(parent)) return;
  const ofParent = actions.findReadAction(parent)?.condition;
  if (ofParent && ensures(ofParent, index.classes.propertyName(parent, field.name), read)) return;
  problems.warn(
    'all-of-data-is-null',
    `${parent.name}.${field.name} is non-null, so where ${read.coordinate} hides its value, the ` +
      `${parent.name} is lost with it. Make it nullable, unless whoever sees the one may see the other.`,
  );
}

/** Whether each way to satisfy a condition asks for an action on a relation. */
function ensures(condition: Condition, relation: string, action: Action): boolean {
  const holds = (part: Condition): boolean => ensures(part, relation, action);
  if ('parts' in condition)
    return condition.parts[condition.kind === 'all' ? 'some' : 'every'](holds);
  if (condition.kind !== 'elements' || condition.part.kind !== 'may') return false;
  return condition.path.keys.join('.') === relation && condition.part.action === action;
}

/** Warns of each mapped type that a field returns without the row rules of its origin, or any other. */
export function warnOfOpenMappedTypes({ index, plans, problems }: PlannedEndpoint): void {
  const returned = [...plans.values()]
    .filter(({ parentType, after }) => parentType !== undefined && after.length === 0)
    .flatMap(({ type }) => listObjectTypes(index.endpoint.schema, getNamedType(type)));
  for (const type of new Set(returned)) {
    if (index.ofType(type).some(guardsRows)) continue;
    const lost = index.ofClasses(type, index.classes.originsOf(type)).find(guardsRows);
    if (!lost) continue;
    problems.gather(
      'a-rule-has-no-effect',
      `${type.name} (without the rules of ${lost.declaredAt})`,
      'A mapped type does not keep the rules of the class that it is made from, so it shows every ' +
        'row. Repeat them on it. If anyone may see every row, write @Actions({ read: [{}] }).',
    );
  }
}

function guardsRows(declaration: Declaration): boolean {
  const { kind } = declaration;
  if (kind === 'actions') return declares(declaration, 'read');
  return kind === 'post-op' || kind === 'permission' || kind === 'user';
}
