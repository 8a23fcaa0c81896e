// Binds `@ExposeActions` to the actions of a type, and reports its mistakes.
import { isObjectType, type GraphQLNamedType } from 'graphql';
import { getTypeMetadata } from '../nest-internals/type-metadata.js';
import {
  isAddedField,
  listExposedActions,
  VIEWER_CAN,
} from '../nest-internals/viewer-can-field.js';
import { reporting } from '../policy/syntax/binding-context.js';
import type { EndpointScope } from './binding/field-binding.js';

/** The actions that a type's `viewerCan` answers for; undefined if it exposes none. */
export function bindExposedActions(
  { index, actions, problems }: EndpointScope,
  type: GraphQLNamedType,
): string[] | undefined {
  const declaration = index.ofType(type).find(({ kind }) => kind === 'expose-actions');
  if (!declaration || !isObjectType(type)) return undefined;
  const report = (message: string): void =>
    problems.add(type.name, `@ExposeActions: ${message}`, declaration.declaredAt);

  const classes = index.classes.findClasses(type);
  const hasOwnField = classes
    .flatMap((each) => getTypeMetadata(each).output?.properties ?? [])
    .some((property) => property.schemaName === VIEWER_CAN && !isAddedField(property));
  const isRepeated = index
    .ofType(type)
    .some((each) => each.kind === 'expose-actions' && each !== declaration);
  if (!type.getFields()[VIEWER_CAN])
    report(
      `${type.name} has no fields to add ${VIEWER_CAN} to. It stands on an @ObjectType or an @InterfaceType.`,
    );
  else if (hasOwnField || isRepeated || index.handlersAt(`${type.name}.${VIEWER_CAN}`).length > 0)
    report(
      `${type.name} has a ${VIEWER_CAN} already, of its own or from a class that it extends or implements.`,
    );

  const names = listExposedActions(classes);
  for (const name of names)
    reporting({ report }, undefined, () => actions.required(`${type.name}#${name}`));
  return names;
}
