import { getNamedType, type GraphQLObjectType } from 'graphql';
import type { Action, Condition } from '../policy/condition.js';
import type { EndpointScope } from './binding/field-site.js';
import type { SchemaField } from './shapes.js';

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
