import type { EntityMetadata, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import { firstRelation, type Relation } from './entity-path.js';
import { joinColumnBehind, relatedKeyBehind } from './relation-id.js';

/**
 * Adds the relations and unselected columns on some paths to a query. It gives a function to call on
 * each record that the query finds, after which the paths can be read as plain values.
 */
export function loadPaths(
  query: SelectQueryBuilder<ObjectLiteral>,
  entity: EntityMetadata,
  alias: string,
  paths: readonly (readonly string[])[],
): (record: ObjectLiteral) => void {
  const below = new Map<Relation, (readonly string[])[]>();
  for (const path of paths) {
    const first = firstRelation(entity, path);
    if (first) below.set(first.relation, [...(below.get(first.relation) ?? []), first.rest]);
  }
  for (const column of entity.columns.filter(({ isSelect }) => !isSelect)) {
    const isRead = (path: readonly string[]): boolean =>
      `${path.join('.')}.`.startsWith(`${column.propertyPath}.`) ||
      joinColumnBehind(entity, path.join('.')) === column;
    if (paths.some(isRead)) query.addSelect(`${alias}.${column.propertyPath}`);
  }

  const steps = [...below].map(([relation, rests]) => {
    const next = `related_${query.expressionMap.joinAttributes.length + 1}`;
    query.leftJoinAndSelect(`${alias}.${relation.propertyPath}`, next);
    const finish = loadPaths(query, relation.inverseEntityMetadata, next, rests);
    return (record: ObjectLiteral): void => {
      const value = (relation.getEntityValue(record) ?? null) as ObjectLiteral | null;
      const related = [value ?? []].flat();
      related.forEach(finish);
      if (relation.isLazy) setPlain(record, relation.propertyPath.split('.'), value);
      // TypeORM's own query for these keys may be cached, and may count soft-deleted rows.
      for (const { propertyName } of entity.relationIds) {
        const behind = relatedKeyBehind(entity, propertyName);
        if (behind?.relation !== relation) continue;
        const keys = related.map((each): unknown => behind.key.getEntityValue(each));
        record[propertyName] = Array.isArray(value) ? keys : (keys[0] ?? null);
      }
    };
  });
  return (record) => steps.forEach((step) => step(record));
}

/** An assignment would reach the setter of the lazy relation. */
function setPlain(owner: ObjectLiteral, [name = '', ...rest]: string[], value: unknown): void {
  if (rest.length > 0) return setPlain((owner[name] ?? {}) as ObjectLiteral, rest, value);
  const open = { enumerable: true, writable: true, configurable: true };
  Object.defineProperty(owner, name, { value, ...open });
}
