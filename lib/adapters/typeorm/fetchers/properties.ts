// Describes an entity's columns and relations in the form that the checks use for every ORM.
import type { EntityMetadata } from 'typeorm';
import { attempt } from '../../../policy/control-flow.js';
import type { Entity, ForeignKeyPart, Properties, Property } from '../../../policy/stored-type.js';
import { isKeyed, isScalar } from '../../../policy/values/compare.js';
import type { WriteKind } from '../../../policy/write.js';
import { unlessFraction } from '../../shared/column-values.js';
import type { Dialect } from '../dialects/dialect.types.js';
import {
  joinColumnBehind,
  relatedKeyBehind,
  type ColumnMetadata,
  type RelationMetadata,
} from '../entity-path.js';
import { isOwn, isUnique } from './key-sql.js';

/** What an entity's metadata says of its properties. */
export function describeProperties(
  entity: EntityMetadata,
  dialect: Dialect,
  getTable: (related: EntityMetadata) => Entity,
): Properties {
  const found = new Map<string, Property>();
  for (const column of entity.columns) {
    if (column.isVirtual) continue;
    const ignoredBy = writesThatIgnore(column);
    const asStored = (value: unknown): unknown => afterWrite(column, value);
    found.set(column.propertyPath, {
      kind: 'column',
      isSelected: column.isSelect,
      ignoredBy,
      asStored,
    });
  }
  for (const { propertyName, relation } of entity.relationIds) {
    // Keys from another table are a loaded relation: they may be cached, or of soft-deleted rows.
    const isSelected =
      !relatedKeyBehind(entity, propertyName) && relation.joinColumns.every((key) => key.isSelect);
    found.set(propertyName, { kind: 'column', isSelected });
  }
  for (const relation of entity.relations) {
    found.set(relation.propertyPath, {
      kind: 'relation',
      target: getTable(relation.inverseEntityMetadata),
      isList: relation.isOneToMany || relation.isManyToMany,
      joinKey: relation.isWithJoinColumn ? findJoinKey(entity, relation) : undefined,
      foreignKey: findForeignKey(entity, relation, dialect),
      loadedAt: relation.isLazy ? `__${relation.propertyName}__` : undefined,
      needsRecord: relation.isWithJoinColumn,
      writesRelated: (value, write) => writesRelated(relation, value, write),
    });
  }
  return nested([...found].map(([path, property]) => [path.split('.'), property]));
}

/** A value as it would be loaded after a write. Undefined if that is unknown, as when a transformer throws. */
function afterWrite({ transformer = [], type }: ColumnMetadata, value: unknown): unknown {
  const isInteger = type === Number || /^(tiny|small|medium|big)?int(eger|\d)?$/.test(String(type));
  const all = [transformer].flat();
  const roundTrip = (): unknown => {
    const stored = all.reduce((each, step): unknown => step.to(each), value);
    if (isInteger && unlessFraction(stored) === undefined) return undefined;
    return all.reduceRight((each, step): unknown => step.from(each), stored);
  };
  return attempt(roundTrip, () => undefined);
}

function writesThatIgnore(column: ColumnMetadata): WriteKind[] | undefined {
  const isComputed = column.isVirtualProperty || column.asExpression !== undefined;
  if (isComputed || (!column.isUpdate && !column.isInsert)) return ['changes', 'creates'];
  if (!column.isUpdate) return ['changes'];
  return column.isInsert ? undefined : ['creates'];
}

function writesRelated(relation: RelationMetadata, value: unknown, write: WriteKind): boolean {
  const items = [value].flat().filter((item) => item !== null);
  // The key is in the other table, and `save` sets or clears it there, with or without a cascade.
  if (!relation.isWithJoinColumn && !relation.isManyToMany)
    return write === 'changes' || items.length > 0;
  if (!relation.isCascadeInsert && !relation.isCascadeUpdate) return false;
  const key = relation.inverseEntityMetadata.primaryColumns.map(({ propertyPath }) => propertyPath);
  const isOnlyKey = (item: object): boolean => {
    const given = Object.entries(item).filter(([, each]) => each !== undefined);
    return (
      given.length === key.length &&
      given.every(([name, part]) => key.includes(name) && isScalar(part))
    );
  };
  return items.some((item) => isKeyed(item) && !isOnlyKey(item));
}

function nested(entries: readonly (readonly [string[], Property])[]): Properties {
  const properties = new Map<string, Property>();
  for (const [[name = '', ...rest], property] of entries) {
    if (rest.length === 0) properties.set(name, property);
    if (properties.has(name)) continue;
    const below = entries.filter(([path]) => path[0] === name);
    const inner = nested(below.map(([path, each]) => [path.slice(1), each]));
    properties.set(name, { kind: 'embedded', properties: inner });
  }
  return properties;
}

/** Undefined where a lookup by the key could find other records than a filter's subquery. */
function findForeignKey(
  entity: EntityMetadata,
  relation: RelationMetadata,
  dialect: Dialect,
): ForeignKeyPart[] | undefined {
  const target = relation.inverseEntityMetadata;
  // A lookup finds only that class of a shared table, and a join finds any.
  if (!relation.isWithJoinColumn || target.tableType === 'entity-child') return undefined;
  const referenced = relation.joinColumns.flatMap((key) => key.referencedColumn ?? []);
  // A loaded timestamp is cut short, and loosely compared text may be spelt in two ways.
  const isExact = referenced.every(
    (column) =>
      isOwn(column) &&
      !column.transformer &&
      (dialect.getKind(column) ?? 'instant') !== 'instant' &&
      !dialect.isLoose(column),
  );
  if (!isExact || !isUnique(target, referenced)) return undefined;
  return findJoinKey(entity, relation).map((part, index) => {
    const key = relation.joinColumns[index];
    return key?.isSelect && !key.transformer ? part : { ...part, holders: [] };
  });
}

function findJoinKey(entity: EntityMetadata, relation: RelationMetadata): ForeignKeyPart[] {
  return relation.joinColumns.map((key) => {
    const ids = entity.relationIds.map(({ propertyName }) => propertyName);
    const holders = [
      ...(isOwn(key) && key.propertyName !== relation.propertyName ? [key.propertyName] : []),
      ...ids.filter((id) => joinColumnBehind(entity, id) === key),
    ];
    return { references: key.referencedColumn?.propertyName ?? '', holders };
  });
}
