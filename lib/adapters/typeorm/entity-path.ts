// Resolves a policy's path to an entity's relations and columns, `@RelationId` and views included.
import type { DataSource, EntityMetadata } from 'typeorm';
import type { PathCondition } from '../../records/filters/row-filter.js';
import { Inexpressible } from '../shared/translate.js';

/** A column's metadata. */
export type ColumnMetadata = EntityMetadata['columns'][number];
/** A relation's metadata. */
export type RelationMetadata = EntityMetadata['relations'][number];

/** A path in terms of an entity. `column` is undefined where it ends at a relation. */
interface EntityPath {
  readonly relations: readonly RelationMetadata[];
  readonly column: ColumnMetadata | undefined;
}

/** The values that an enum column can hold. On another type, the option `enum` keeps no value out. */
export function getEnumMembers(column: ColumnMetadata): readonly unknown[] | undefined {
  return String(column.type).endsWith('enum') ? column.enum : undefined;
}

/** The first relation on a path from an entity, and what is left of the path. */
export function firstRelation(
  entity: EntityMetadata,
  path: readonly string[],
): { relation: RelationMetadata; rest: readonly string[] } | undefined {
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
): ColumnMetadata {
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

/** The join column whose value a `@RelationId` property of a to-one relation has. */
export function joinColumnBehind(
  entity: EntityMetadata,
  property: string,
): ColumnMetadata | undefined {
  const relation = entity.relationIds.find((id) => id.propertyName === property)?.relation;
  const [column, another] = relation?.isWithJoinColumn ? relation.joinColumns : [];
  return another || column?.referencedColumn?.transformer ? undefined : column;
}

/** The related key that a `@RelationId` property stands for, where another table holds it. */
export function relatedKeyBehind(
  entity: EntityMetadata,
  property: string | undefined,
): { relation: RelationMetadata; key: ColumnMetadata } | undefined {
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

/** Completes a sentence about a column for which `typed` gives nothing. */
export const UNTYPED =
  "is a view's column of unknown type. Declare it with @Column and its type, in place of @ViewColumn";

/** A column with its SQL. A `@ViewColumn` declares no type, so it gets that of its property. */
export function resolveColumnType(
  column: ColumnMetadata,
  expression: string,
  { options }: DataSource,
): { column: ColumnMetadata; expression: string } | undefined {
  if (column.type) return { column, expression };
  const { prototype } = column.target as { prototype?: object };
  const design: unknown =
    prototype && Reflect.getMetadata('design:type', prototype, column.propertyName);
  const as = (type: string, sql = expression): ReturnType<typeof resolveColumnType> => ({
    column: Object.assign(Object.create(column) as ColumnMetadata, { type }),
    expression: sql,
  });
  if (options.type !== 'postgres') {
    // With no type to go by, TypeORM loads a boolean as the number that is stored.
    if (design === Number || design === Boolean) return as('double');
    return design === String ? as('varchar') : undefined;
  }
  // A string may be a UUID and a number an integer, which PostgreSQL compares only with their like.
  const text = `CAST(${expression} AS TEXT)`;
  if (design === Number) return as('double precision', `CAST(${text} AS FLOAT8)`);
  if (design === String) return as('text', text);
  return design === Boolean ? as('boolean') : undefined;
}
