import type { Type } from '@nestjs/common';
import { isInterfaceType } from 'graphql';
import { getTypeMetadata } from '../nest-internals/type-metadata.js';
import { quote } from '../policy/wording.js';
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
      `${quote(target)} is no object type or interface of the schema. Pass the GraphQL type, not its entity.`,
    );
  if (endpoints.length === 0)
    throw new Error(`${quote(target)} is unknown, as the app has no GraphQL schema.`);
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
  const type =
    typeof target === 'function'
      ? schema.getType(getTypeMetadata(target).output?.name ?? '')
      : undefined;
  const plan = type && plans.get(type.name);
  // Another endpoint may have another class under the same name.
  return type && plan?.index.classes.findClasses(type).includes(target) ? [plan] : [];
}
