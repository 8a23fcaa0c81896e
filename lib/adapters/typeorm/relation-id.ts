import type { EntityMetadata } from 'typeorm';
import type { Column, Relation } from './entity-path.js';

/** The join column whose value a `@RelationId` property of a to-one relation has. */
export function joinColumnBehind(entity: EntityMetadata, property: string): Column | undefined {
  const relation = entity.relationIds.find((id) => id.propertyName === property)?.relation;
  const [column, another] = relation?.isWithJoinColumn ? relation.joinColumns : [];
  return another || column?.referencedColumn?.transformer ? undefined : column;
}

/** The related key that a `@RelationId` property stands for, where another table holds it. */
export function relatedKeyBehind(
  entity: EntityMetadata,
  property: string | undefined,
): { relation: Relation; key: Column } | undefined {
  const id = entity.relationIds.find((each) => each.propertyName === property);
  // A factory adds conditions of the app's own.
  if (!id || id.queryBuilderFactory || id.relation.isWithJoinColumn) return undefined;
  const { relation } = id;
  const links = relation.isOwning
    ? relation.inverseJoinColumns
    : relation.inverseRelation?.joinColumns;
  const [key, another] = relation.isManyToMany
    ? (links ?? []).map((link) => link.referencedColumn)
    : relation.inverseEntityMetadata.primaryColumns;
  return key && !another ? { relation, key } : undefined;
}
