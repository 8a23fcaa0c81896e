import { RESOLVER_REFERENCE_KEY } from '@nestjs/graphql';
import { getNamedType, isInterfaceType } from 'graphql';
import type { Endpoint } from '../nest-internals/container.js';
import { Cost, reads } from '../policy/condition.js';
import type { ActionIndex } from './binding/action-index.js';
import type { FieldPlan, PlannedEndpoint } from './plan.js';
import type { Problems } from './problems.js';
import { objectTypesOf } from './shapes.js';

/** Whether a client can start at a plan: a root field, or an entity that this subgraph resolves. */
export function isEntryPoint({ index, parentType, fieldName, coordinate }: FieldPlan): boolean {
  if (fieldName !== RESOLVER_REFERENCE_KEY)
    return index.isRoot(parentType) && fieldName !== '_service';
  if (isInterfaceType(parentType)) return index.handlersAt(coordinate).length > 0;
  return index.handlers.some(({ typeName }) => typeName === parentType?.name);
}

/** Whether some callers get past a plan's pre-op rules without having anything. */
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

/** Whether a mutation returns a type with actions or rules on its rows, and checks no record first. */
export function isUncheckedWrite(plan: FieldPlan, actions: ActionIndex): boolean {
  const { index, parentType, before, output } = plan;
  if (!index.isRoot(parentType) || parentType !== index.endpoint.schema.getMutationType())
    return false;
  if (before.some(({ cost }) => cost === Cost.fetches)) return false;
  const hasRowRules =
    output?.byParent === false &&
    output.rules.some(({ policy }) => reads(policy.condition, 'value'));
  return hasRowRules || typeWithActions(plan, actions) !== undefined;
}

/** Warns of the unchecked writes whose type has actions. */
export function warnOfUncheckedWrites({ plans, actions, problems }: PlannedEndpoint): void {
  for (const plan of plans.values()) {
    const type = isUncheckedWrite(plan, actions) && typeWithActions(plan, actions);
    if (!type) continue;
    problems.warn(
      'a-write-goes-through-unchecked',
      `${plan.coordinate} returns ${type}, which has actions, but checks no record before it ` +
        `writes. Unless it only creates one, add @RequireAction("${type}#…").`,
    );
  }
}

function typeWithActions({ index, type }: FieldPlan, actions: ActionIndex): string | undefined {
  const returned = objectTypesOf(index.endpoint.schema, getNamedType(type));
  return returned.find((each) => actions.namesOn(each).length > 0)?.name;
}

/** Reports a static `context` object where the driver would give every caller the same request. */
export async function reportSharedContext(
  { options, driver }: Endpoint,
  problems: Problems,
): Promise<void> {
  if (typeof options.context !== 'object') return;
  // Tried on an object of our own: what the driver does is the fault, whatever its version.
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
