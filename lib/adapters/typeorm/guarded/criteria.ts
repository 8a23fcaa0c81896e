// Checks the `where` of a guarded find, and the criteria of a guarded write.
import type { EntityMetadata, FindOperator, ObjectLiteral, WhereExpressionBuilder } from 'typeorm';
import { isKeyed, isScalar } from '../../../policy/values/compare.js';
import { unguardable } from '../../shared/handle.js';

/** TypeORM's operators that test a column against values. */
const OPERATORS = new Set([
  ...['not', 'and', 'or', 'equal', 'in', 'any', 'isNull', 'like', 'ilike', 'between'],
  ...['lessThan', 'lessThanOrEqual', 'moreThan', 'moreThanOrEqual'],
  ...['arrayContains', 'arrayContainedBy', 'arrayOverlap', 'jsonContains'],
]);

function isOperator(value: unknown): value is FindOperator<unknown> {
  const mark: unknown = (value as ObjectLiteral | null | undefined)?.['@instanceof'];
  return mark === Symbol.for('FindOperator') || mark === Symbol.for('EqualOperator');
}

function checkOperator(value: unknown): void {
  if (!isOperator(value)) return;
  if (!OPERATORS.has(value.type)) throw unguardable(`the operator "${value.type}"`);
  [value.child ?? value.value].flat().forEach(checkOperator);
}

/** Throws for a condition that reads other rows than those of the filtered joins. */
export function checkWhere(entity: EntityMetadata, where: unknown, prefix = ''): void {
  if (Array.isArray(where)) return where.forEach((each) => checkWhere(entity, each, prefix));
  // TypeORM reads inherited properties too.
  for (const name in where as ObjectLiteral) {
    const [path, value] = [prefix + name, (where as Record<string, unknown>)[name]];
    const relation = entity.findRelationWithPropertyPath(path);
    if (isOperator(value) && relation && !relation.isWithJoinColumn)
      throw unguardable(`an operator on ${entity.name}.${path}, which would count hidden rows`);
    if (isOperator(value)) checkOperator(value);
    else if (relation && isObject(value)) checkWhere(relation.inverseEntityMetadata, value);
    else if (entity.hasEmbeddedWithPropertyPath(path) && isObject(value))
      checkWhere(entity, value, `${path}.`);
  }
}

function isObject(value: unknown): boolean {
  return typeof value === 'object' && value !== null;
}

/** Whether criteria have a gap. TypeORM's versions and settings differ on which rows those match. */
function hasGap(entity: EntityMetadata, criteria: unknown, path = ''): boolean {
  if (criteria === undefined || criteria === null) return true;
  if (isOperator(criteria) || !isKeyed(criteria) || entity.findColumnWithPropertyPathStrict(path))
    return false;
  const entries = Object.entries(criteria);
  return (
    entries.length === 0 ||
    entries.some(([name, value]) => hasGap(entity, value, path ? `${path}.${name}` : name))
  );
}

/** Gives a builder the criteria of a write: keys, or conditions of which one must hold. */
export function applyCriteria(
  builder: WhereExpressionBuilder,
  entity: EntityMetadata,
  criteria: unknown,
): void {
  const list = [criteria].flat();
  if (list.length > 0 && criteria !== '' && list.every(isScalar))
    return void builder.whereInIds(list);
  const isCondition = (each: unknown): boolean =>
    isKeyed(each) && !('@instanceof' in each) && !hasGap(entity, each);
  if (list.length === 0 || !list.every(isCondition)) {
    throw unguardable(
      'criteria that are empty, or hold undefined or null',
      'Give keys or conditions. IsNull() matches null, and Not(IsNull()) on the key matches every row.',
    );
  }
  checkWhere(entity, list);
  builder.where(list);
}
