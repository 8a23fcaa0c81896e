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
  const isListed = (some: readonly string[]): boolean => some.some((each) => names.includes(each));
  const relations = properties
    .filter(([, isRelation]) => isRelation)
    .map(([name]) => {
      const { joinKey = [] } = (entity?.properties.get(name) ?? {}) as Partial<Relation>;
      const parts = joinKey.map(({ holders }) => holders);
      const aliases = [
        name,
        ...usualKeyNames(name).filter((each) => !entity?.properties.has(each)),
      ];
      known.push(...aliases);
      return {
        aliases,
        parts,
        isAllowed: isListed(aliases) || (parts.length > 0 && parts.every(isListed)),
      };
    });
  // A column of a composite key, such as the tenant's, may be the whole key of another relation.
  const ofOthers = relations.flatMap(({ parts, isAllowed }) =>
    !isAllowed && parts.length === 1 ? parts.flat() : [],
  );
  for (const { aliases, parts } of relations.filter(({ isAllowed }) => isAllowed))
    for (const each of [...aliases, ...parts.flat()])
      if (!ofOthers.includes(each)) allowed.add(each);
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
