// The names by which a write, or a `$changesOnly`, can give a record's properties.
import { getNamedType, isCompositeType, type GraphQLNamedType } from 'graphql';
import { nearest, quote, RuleMistake, suggest } from '../../policy/messages.js';
import type { Entity, Relation, StoredType } from '../../policy/stored-type.js';
import { isPropertyName, usualKeyNames } from '../../policy/write.js';
import type { DeclarationIndex } from '../declarations/declaration-index.js';
import { listMembers } from '../shapes.js';

/** The properties of the entity, or else the type, each with whether it is a relation. */
function listProperties(
  type: GraphQLNamedType,
  entity: Entity | undefined,
  { classes }: DeclarationIndex,
): [name: string, isRelation: boolean][] {
  if (entity) return [...entity.properties].map(([name, { kind }]) => [name, kind === 'relation']);
  return (listMembers(type) ?? []).map((field) => [
    classes.propertyName(type, field.name),
    isCompositeType(getNamedType(field.type)),
  ]);
}

/** The names that a write may use: the properties, and the usual names of relations' keys. */
export function listWritableNames({ name, entity }: StoredType, index: DeclarationIndex): string[] {
  const properties = listProperties(
    index.endpoint.schema.getType(name) as GraphQLNamedType,
    entity,
    index,
  );
  const relations = properties.filter(([, isRelation]) => isRelation || !entity);
  return [
    ...properties.map(([each]) => each),
    ...relations.flatMap(([each]) => usualKeyNames(each)),
  ];
}

/** The names of a `$changesOnly`, in which a relation and its foreign key are one property. */
export function expandChangeable(
  names: readonly string[],
  type: GraphQLNamedType,
  stored: StoredType | undefined,
  index: DeclarationIndex,
): Set<string> {
  const { entity, prototype = {} } = stored ?? {};
  const properties = listProperties(type, entity, index);
  const known = properties.map(([name]) => name);
  const allowed = new Set(names);
  for (const [name] of properties.filter(([, isRelation]) => isRelation)) {
    const relation = entity?.properties.get(name) as Relation | undefined;
    const parts = relation?.joinKey?.map(({ holders }) => holders) ?? [];
    const usual = usualKeyNames(name).filter((each) => !entity?.properties.has(each));
    const isListed = (some: readonly string[]): boolean =>
      some.some((each) => names.includes(each));
    known.push(...usual);
    if (isListed([name, ...usual]) || (parts.length > 0 && parts.every(isListed)))
      for (const each of [name, ...usual, ...parts.flat()]) allowed.add(each);
  }
  // A custom fetcher's records may have any property, so only a near miss is a mistake there.
  const isUnknown = (name: string): boolean =>
    !known.includes(name) && !(name in prototype) && !!(entity ?? nearest(name, known, 1));
  const unknown = names.find((name) => isUnknown(name) || !isPropertyName(name));
  if (unknown === undefined) return allowed;
  throw new RuleMistake(
    `In $changesOnly, ${quote(unknown)} is no property of ${type.name}.${suggest(
      unknown,
      properties.map(([name]) => name),
    )}`,
  );
}
