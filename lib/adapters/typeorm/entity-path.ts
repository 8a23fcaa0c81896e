import type { EntityMetadata } from 'typeorm';
import type { PathCondition } from '../../records/filters/row-filter.js';
import { Inexpressible } from '../shared/inexpressible.js';
import { joinColumnBehind, relatedKeyBehind } from './relation-id.js';

/** A column's metadata. */
export type Column = EntityMetadata['columns'][number];
/** A relation's metadata. */
export type Relation = EntityMetadata['relations'][number];

/** A path in terms of an entity. `column` is undefined where it ends at a relation. */
export interface EntityPath {
  readonly relations: readonly Relation[];
  readonly column: Column | undefined;
}

/** The values that an enum column can hold. On another type, the option `enum` keeps no value out. */
export function enumOf(column: Column): readonly unknown[] | undefined {
  return String(column.type).endsWith('enum') ? column.enum : undefined;
}

/** The first relation on a path from an entity, and what is left of the path. */
export function firstRelation(
  entity: EntityMetadata,
  path: readonly string[],
): { relation: Relation; rest: readonly string[] } | undefined {
  const id = relatedKeyBehind(entity, path[0]);
  if (id)
    return { relation: id.relation, rest: [...id.key.propertyPath.split('.'), ...path.slice(1)] };
  // It takes more than one key only inside an embedded entity.
  for (let length = 1; length <= path.length; length++) {
    const relation = entity.findRelationWithPropertyPath(path.slice(0, length).join('.'));
    if (relation) return { relation, rest: path.slice(length) };
  }
  return undefined;
}

/** The column of an entity at a path without relations. */
export function columnAt(
  entity: EntityMetadata,
  path: readonly string[],
  condition: PathCondition,
): Column {
  const name = path.join('.');
  const column = entity.findColumnWithPropertyPathStrict(name) ?? joinColumnBehind(entity, name);
  if (!column || column.isVirtualProperty)
    throw new Inexpressible(condition, `is no column of ${entity.name}`);
  if (column.transformer)
    throw new Inexpressible(
      condition,
      'is a column with a transformer, so what is stored is not what policies see',
    );
  return column;
}

/** Follows a path's properties through an entity's relations to a column. */
export function resolvePath(
  entity: EntityMetadata,
  condition: PathCondition,
  path = condition.path,
): EntityPath {
  if (path.length === 0) return { relations: [], column: undefined };
  const first = firstRelation(entity, path);
  if (!first) return { relations: [], column: columnAt(entity, path, condition) };
  const below = resolvePath(first.relation.inverseEntityMetadata, condition, first.rest);
  return { ...below, relations: [first.relation, ...below.relations] };
}
