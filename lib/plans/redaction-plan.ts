// Binds the `@Redact` of a route to a type.
import type { Type } from '@nestjs/common';
import { getNamedType } from 'graphql';
import { sendsOwnResponse } from '../nest-internals/routes.js';
import { quote } from '../policy/messages.js';
import type { CallPlan } from './call-plan.js';
import type { PlannedEndpoint } from './plan.js';
import type { Problems } from './problems.js';
import { findTypePlan, type FoundPlan } from './question-plans.js';
import type { DeclaredRoute } from './route-plans.js';
import { listMembers } from './shapes.js';

/** The plan of a route, with the type that its result is redacted as. */
export interface RoutePlan extends CallPlan {
  readonly redactsAs?: FoundPlan;
}

/** The type of a route's `@Redact`, if it has one. A mistake is reported, and stops start-up. */
export function planRedaction(
  route: DeclaredRoute,
  endpoints: readonly PlannedEndpoint[],
  problems: Problems,
): FoundPlan | undefined {
  const [first, ...others] = route.declarations.filter(({ kind }) => kind === 'redact');
  if (!first) return undefined;
  const report = (message: string): undefined =>
    void problems.add(route.coordinate, `@Redact ${message}`, first.declaredAt);
  const type = first.content;
  if (typeof type !== 'function' && typeof type !== 'string')
    return report(
      `takes one type's class or name, also for a list, got ${quote(type)}. A circular import gives undefined.`,
    );
  if (others.some(({ content }) => content !== type))
    return report('names two types here, counting those that the route inherits.');
  if (sendsOwnResponse(route))
    return report(
      'cannot see the result of a route with @Res(), @Next() or @Sse(). Write ' +
        '@Res({ passthrough: true }) and return the result, or call redact of AbsinthePermissionService.',
    );
  let found: FoundPlan;
  try {
    found = findTypePlan(endpoints, type as Type | string);
  } catch (error) {
    return report(`needs a type: ${(error as Error).message}`);
  }
  if (listMembers(getNamedType(found.plan.type))?.length !== 0) return found;
  return report(`would send nothing of ${quote(type)}, which has no fields. Name an @ObjectType.`);
}
