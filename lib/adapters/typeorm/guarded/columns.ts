// Reads a write's data into columns. The checks and TypeORM both get their values from these.
import { isDeepStrictEqual } from 'node:util';
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { RecordValues } from '../../../enforcement/model-access.js';
import { describeKind } from '../../../policy/messages.js';
import { isKeyed, isScalar } from '../../../policy/values/compare.js';
import { unguardable, UNKNOWN } from '../../shared/handle.js';
import { getDataSource } from '../data-source.js';
import type { ColumnMetadata, RelationMetadata } from '../entity-path.js';
import { readAt } from './results.js';
import { checkParameter, type HandleCall } from './rows.js';

/** Values by column. A foreign key is among them whether or not it has a property. */
export type Columns = Map<ColumnMetadata, unknown>;

/** Throws unless a write got a record. */
export function expectRecord({ name }: EntityMetadata, data: unknown): ObjectLiteral {
  if (isKeyed(data)) return data;
  throw new Error(`Expected the values of ${name} to be an object, got ${describeKind(data)}.`);
}

/** Whether two values of a column are the same. A key may come as text or as a number. */
export function isSame(one: unknown, other: unknown): boolean {
  const asText = (value: unknown): unknown => (typeof value === 'number' ? String(value) : value);
  return isDeepStrictEqual(asText(one), asText(other));
}

/** The columns that a record gives as properties of their own. */
export function readOwnColumns(entity: EntityMetadata, record: ObjectLiteral): Columns {
  const columns: Columns = new Map();
  for (const column of entity.columns) {
    if (column.isVirtual || entity.hasRelationWithPropertyPath(column.propertyPath)) continue;
    const value = readAt(record, column.propertyPath.split('.'));
    if (value !== undefined) columns.set(column, value);
  }
  return columns;
}

/** The foreign keys that a record gives as to-one relations: a related record, its bare key, or null. */
export function readForeignKeys(
  entity: EntityMetadata,
  record: ObjectLiteral,
): Map<RelationMetadata, unknown[]> {
  const keys = new Map<RelationMetadata, unknown[]>();
  for (const relation of entity.relationsWithJoinColumns) {
    // A plain object has a lazy relation under its own name.
    const plain = relation.isLazy && Object.getOwnPropertyDescriptor(record, relation.propertyName);
    const value: unknown =
      plain && 'value' in plain ? plain.value : relation.getEntityValue(record);
    if (value === undefined || !relation.persistenceEnabled) continue;
    const key = relation.joinColumns.map(({ referencedColumn }): unknown =>
      isKeyed(value) ? referencedColumn?.getEntityValue(value) : value,
    );
    if (key.includes(undefined) || (key.length > 1 && value !== null && !isKeyed(value)))
      throw nestedWrite(relation);
    keys.set(relation, key);
  }
  return keys;
}

/** Adds relations' keys to a record's own columns. A column that is as `stored` gives way to them. */
export function mergeForeignKeys(
  own: Columns,
  keys: Map<RelationMetadata, unknown[]>,
  stored?: Columns,
): Columns {
  const isKept = (column: ColumnMetadata, value: unknown): boolean =>
    isSame(value, stored?.get(column) ?? null);
  const columns = new Map(own);
  for (const [relation, key] of keys) {
    relation.joinColumns.forEach((column, index) => {
      const [given, value] = [columns.get(column), key[index]];
      if (given === undefined || isKept(column, given)) columns.set(column, value);
      // As in TypeORM, a new key counts for more than a relation that is null.
      else if (value !== null && !isSame(given, value)) {
        throw unguardable(
          `two different values for ${relation.entityMetadata.name}.${relation.propertyPath}`,
          'Give the relation or its key.',
        );
      }
    });
  }
  return columns;
}

/** The error for a write that would reach another record. */
export function nestedWrite(relation: RelationMetadata): Error {
  return unguardable(
    `a write to other records through ${relation.entityMetadata.name}.${relation.propertyPath}`,
    `Write them through a guarded repository of ${relation.inverseEntityMetadata.name}, in a transaction.`,
  );
}

/**
 * The record that TypeORM gets. It has the class and the other properties of the app's, for its
 * listeners. A relation is only its key there, so that nothing cascades.
 */
export function toRecord(entity: EntityMetadata, like: object, columns: Columns): ObjectLiteral {
  const known = new Set([
    ...[...entity.columns, ...entity.relations].map(({ propertyPath }) => propertyPath),
    ...entity.lazyRelations.map(({ propertyName }) => `__${propertyName}__`),
  ]);
  const copy = (source: object, prefix: string): ObjectLiteral => {
    const target = Object.create(Object.getPrototypeOf(source) as object | null) as ObjectLiteral;
    // A getter of the class would give TypeORM the related records after all.
    for (const { propertyName, propertyPath } of entity.relations)
      if (propertyPath === prefix + propertyName)
        Object.defineProperty(target, propertyName, { writable: true, configurable: true });
    for (const [name, value] of Object.entries(source)) {
      const path = prefix + name;
      if (value === undefined || known.has(path)) continue;
      if (!entity.hasEmbeddedWithPropertyPath(path)) setAt(target, [name], value);
      else if (isKeyed(value)) setAt(target, [name], copy(value, `${path}.`));
    }
    return target;
  };
  const record = setColumns(copy(like, ''), columns, 'typeorm');
  for (const { propertyName } of entity.lazyRelations)
    Object.defineProperty(record, `__${propertyName}__`, {
      value: record[propertyName] as unknown,
      writable: true,
    });
  return record;
}

/** Puts columns on an object. A foreign key that has no property goes there as its relation, whole. */
function setColumns(
  target: ObjectLiteral,
  columns: Columns,
  reader: 'typeorm' | 'checks',
): ObjectLiteral {
  for (const [column, value] of columns) {
    const relation = column.relationMetadata;
    if (!relation || (!column.isVirtual && column.propertyPath !== relation.propertyPath)) {
      setAt(target, column.propertyPath.split('.'), value);
      continue;
    }
    const path = relation.propertyPath.split('.');
    const { joinColumns } = relation;
    // A cascade passes over a bare key, and would insert a record of only its key.
    const isBare = reader === 'typeorm' && joinColumns.length === 1 && typeof value !== 'object';
    if (isBare || value === null) setAt(target, path, value);
    else if (reader === 'typeorm' && relation.isCascadeInsert) throw nestedWrite(relation);
    else {
      const key = {};
      for (const part of joinColumns) part.referencedColumn?.setEntityValue(key, columns.get(part));
      setAt(target, path, key);
    }
  }
  return target;
}

/** Defines a value, since a setter has already run on the app's record. */
function setAt(target: ObjectLiteral, [name = '', ...rest]: string[], given: unknown): void {
  const value: unknown =
    rest.length === 0 ? given : Object.hasOwn(target, name) ? target[name] : {};
  const open = { enumerable: true, writable: true, configurable: true };
  Object.defineProperty(target, name, { value, ...open });
  if (rest.length > 0 && isKeyed(value)) setAt(value, rest, given);
}

/** What the checks get for the columns of an insert or an update. Throws for one that they cannot follow. */
export function toValues(call: HandleCall, columns: Columns, isNew: boolean): RecordValues {
  const { entity } = call;
  const given: Columns = new Map();
  const implied: Columns = new Map();
  for (const column of entity.columns) {
    const value = columns.get(column);
    if (column.isDiscriminator) {
      if (value !== undefined && value !== entity.discriminatorValue)
        throw unguardable(`a change of ${entity.name}.${column.propertyPath}`);
      if (isNew) implied.set(column, entity.discriminatorValue);
    } else if (value !== undefined && isStored(call, column, isNew)) {
      if (column.isDeleteDate && value !== null && !isNew)
        throw unguardable(`an update of ${column.propertyPath}`, 'Use softDelete or softRemove.');
      given.set(column, judgedValue(call, column, value));
    } else if (column.isUpdateDate || column.isVersion) implied.set(column, UNKNOWN);
    else if (isNew && !column.isPrimary) implied.set(column, readDefault(column));
  }
  const [values, defaults] = [setColumns({}, given, 'checks'), setColumns({}, implied, 'checks')];
  for (const relation of isNew ? entity.relations : [])
    if (!relation.isWithJoinColumn && !relation.embeddedMetadata)
      defaults[relation.propertyName] = relation.isOneToOne ? null : [];
  // An embedded object or a composite key that is given in part is not completed by defaults.
  for (const name of Object.keys(values)) delete defaults[name];
  return { values, defaults };
}

function isStored({ manager }: HandleCall, column: ColumnMetadata, isNew: boolean): boolean {
  if (column.isVirtualProperty || column.asExpression !== undefined) return false;
  if (!isNew) return column.isUpdate;
  const takesCounter = /sqlite|sqljs|mysql|mariadb/.test(getDataSource(manager).options.type);
  return column.isInsert && (column.generationStrategy !== 'increment' || takesCounter);
}

function judgedValue(
  { manager, entity }: HandleCall,
  column: ColumnMetadata,
  value: unknown,
): unknown {
  if (typeof value === 'function') return UNKNOWN;
  const sent: unknown = getDataSource(manager).driver.preparePersistentValue(value, column);
  checkParameter(manager, sent, `${entity.name}.${column.propertyPath}`);
  if (value === null || column.transformer) return value;
  // The drivers differ in what they make of a value of another kind.
  if (column.type === Boolean || /^bool/.test(String(column.type)))
    return typeof value === 'boolean' || column.isArray ? value : UNKNOWN;
  const takesList = column.isArray || /json|array|^set$/.test(String(column.type));
  return Array.isArray(value) && !takesList ? UNKNOWN : value;
}

function readDefault(column: ColumnMetadata): unknown {
  const { isGenerated, isCreateDate, isVirtualProperty, asExpression, transformer } = column;
  if (isGenerated || isCreateDate || isVirtualProperty || asExpression || transformer)
    return UNKNOWN;
  const value: unknown = column.default ?? null;
  return value === null || (isScalar(value) && !column.isArray) ? value : UNKNOWN;
}

/** Gives a function that passes on to the app's record what a write has since changed in its copy. */
export function watchCopy(
  entity: EntityMetadata,
  copy: ObjectLiteral,
  record: ObjectLiteral,
): () => void {
  const before = readOwnColumns(entity, copy);
  return () => {
    const after = readOwnColumns(entity, copy);
    for (const column of new Set([...before.keys(), ...after.keys()]))
      if (before.get(column) !== after.get(column))
        column.setEntityValue(record, after.get(column));
  };
}
