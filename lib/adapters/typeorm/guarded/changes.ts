// Compares a record that is to be saved with the stored one, as far as the caller may see that.
import type { ObjectLiteral } from 'typeorm';
import { isKeyed, isScalar } from '../../../policy/values/compare.js';
import type { RowFilter } from '../../../records/filters/row-filter.js';
import { serializeKey } from '../../shared/column-values.js';
import { getDataSource } from '../data-source.js';
import type { ColumnMetadata, RelationMetadata } from '../entity-path.js';
import {
  isSame,
  mergeForeignKeys,
  nestedWrite,
  readForeignKeys,
  readOwnColumns,
  type Columns,
} from './columns.js';
import { joinFilterSql, findKeys, readKey, selectRows, toId, type HandleCall } from './rows.js';

/** A row as it is stored. */
export interface Stored {
  readonly record: ObjectLiteral;
  readonly key: unknown[];
  readonly columns: Columns;
}

/** The links that a many-to-many relation gains and loses, by the other record's id. */
export interface LinkChanges {
  readonly relation: RelationMetadata;
  readonly added: ObjectLiteral[];
  readonly removed: ObjectLiteral[];
}

/** What saving a record would write. */
export interface Changes {
  /** All that the record gives. */
  readonly columns: Columns;
  readonly changed: Columns;
  readonly links: LinkChanges[];
}

/** The row of a key with all its columns, if it is among those of a filter. */
export async function findStored(
  call: HandleCall,
  key: unknown[],
  filter: RowFilter | undefined,
): Promise<Stored | undefined> {
  const { manager, entity } = call;
  if (!key.every(isScalar)) return undefined;
  const query = selectRows(call, filter).whereInIds(toId(entity, key));
  for (const { isSelect, propertyPath } of entity.columns)
    if (!isSelect) query.addSelect(`record.${propertyPath}`);
  // A foreign key need not have a property.
  const foreign = entity.relationsWithJoinColumns.flatMap(({ joinColumns }) => joinColumns);
  foreign.forEach(({ databaseName }, index) =>
    query.addSelect(`(${query.escape('record')}.${query.escape(databaseName)})`, `key_${index}`),
  );
  const { entities, raw } = await query.getRawAndEntities<ObjectLiteral>();
  const [record] = entities;
  if (!record) return undefined;
  const columns = readOwnColumns(entity, record);
  const { driver } = getDataSource(manager);
  foreign.forEach((column, index) =>
    columns.set(column, driver.prepareHydratedValue(raw[0]?.[`key_${index}`], column)),
  );
  return { record, key: readKey(entity, record), columns };
}

/**
 * What saving a record would write. Throws if that includes another record. `seen` has the records
 * that are compared elsewhere.
 */
export async function findChanges(
  call: HandleCall,
  record: ObjectLiteral,
  stored: Stored | undefined,
  seen: Set<unknown>,
): Promise<Changes> {
  const { entity } = call;
  const [own, keys] = [readOwnColumns(entity, record), readForeignKeys(entity, record)];
  const links: LinkChanges[] = [];
  for (const relation of entity.relations) {
    const value: unknown = relation.getEntityValue(record);
    if (value === undefined || !relation.persistenceEnabled) continue;
    const items = [value ?? []].flat();
    for (const item of items) await checkCascade(call, relation, item, seen);
    if (!relation.isWithJoinColumn) {
      const changes = await findLinkChanges(call, relation, items, stored);
      if (changes) links.push(changes);
    } else if (value === null && stored) {
      // A hidden record is loaded as null, which must not clear its key.
      if ((await findRelated(call, relation, stored)).live.length === 0) keys.delete(relation);
    }
  }
  const columns = mergeForeignKeys(own, keys, stored?.columns);
  if (stored) entity.primaryColumns.forEach((part, index) => columns.set(part, stored.key[index]));
  const differs = (column: ColumnMetadata): boolean =>
    columns.has(column) && !isSame(columns.get(column), stored?.columns.get(column));
  // A composite foreign key changes as a whole.
  const moved = [...keys.keys()].map((each) => each.joinColumns).filter((key) => key.some(differs));
  const changed = [...columns].filter(([each]) => differs(each) || moved.flat().includes(each));
  return { columns, changed: new Map(changed), links };
}

/** Throws if a cascade would insert or update a related record. */
async function checkCascade(
  outer: HandleCall,
  relation: RelationMetadata,
  item: unknown,
  seen: Set<unknown>,
): Promise<void> {
  if (!(relation.isCascadeInsert || relation.isCascadeUpdate) || !isKeyed(item) || seen.has(item))
    return;
  seen.add(item);
  const entity = relation.inverseEntityMetadata;
  const call = { ...outer, entity };
  const filter = await call.access.linkFilter(entity.name, undefined);
  const stored = await findStored(call, readKey(entity, item), filter);
  if (!stored) {
    // A key alone is a reference, and gets the same answer whether its row is hidden or missing.
    const given = [...readOwnColumns(entity, item).keys()];
    if (given.every(({ isPrimary }) => isPrimary)) return;
    throw nestedWrite(relation);
  }
  if (!relation.isCascadeUpdate) return;
  const { changed, links } = await findChanges(call, item, stored, seen);
  if (changed.size > 0 || links.length > 0) throw nestedWrite(relation);
}

/** The keys of the related rows that the caller may see: all, and those that are not soft-deleted. */
async function findRelated(
  call: HandleCall,
  relation: RelationMetadata,
  stored: Stored,
): Promise<{ all: unknown[][]; live: unknown[][] }> {
  const target = relation.inverseEntityMetadata;
  const filter = await call.access.linkFilter(target.name, undefined);
  const query = selectRows(call).whereInIds(toId(call.entity, stored.key)).callListeners(false);
  const isVisible = joinFilterSql(query, target, 'related', filter);
  query.leftJoinAndSelect(`record.${relation.propertyPath}`, 'related', isVisible);
  const [owner] = await query.getMany();
  const rows = [(owner && relation.getEntityValue(owner)) ?? []].flat() as ObjectLiteral[];
  const live = rows.filter((row) => !target.deleteDateColumn?.getEntityValue(row));
  const toKey = (row: ObjectLiteral): unknown[] => readKey(target, row);
  return { all: rows.map(toKey), live: live.map(toKey) };
}

/** Links to hidden rows stay. Only a many-to-many relation may change, and only by readable rows. */
async function findLinkChanges(
  call: HandleCall,
  relation: RelationMetadata,
  items: unknown[],
  stored: Stored | undefined,
): Promise<LinkChanges | undefined> {
  const target = relation.inverseEntityMetadata;
  const given = items.map((item) => (isKeyed(item) ? readKey(target, item) : [undefined]));
  if (!given.flat().every(isScalar)) throw nestedWrite(relation);
  const { all = [], live = [] } = stored ? await findRelated(call, relation, stored) : {};
  const [added, removed] = [without(given, all), without(live, given)];
  if (added.length + removed.length === 0) return undefined;
  if (!relation.isManyToMany) throw nestedWrite(relation);

  const filter = await call.access.linkFilter(target.name, relation.inverseRelation?.propertyPath);
  const toIds = (keys: unknown[][]): ObjectLiteral[] => keys.map((key) => toId(target, key));
  if (filter && added.length > 0) {
    const readable = selectRows({ ...call, entity: target }, filter).whereInIds(toIds(added));
    if ((await findKeys(target, readable)).length < added.length) await call.access.refuse();
  }
  return { relation, added: toIds(added), removed: toIds(removed) };
}

/** Some keys, each once, apart from those among the others. */
function without(keys: unknown[][], others: unknown[][]): unknown[][] {
  const spell = (key: unknown[]): string =>
    serializeKey(key.map((part) => (typeof part === 'number' ? String(part) : part)));
  const rest = new Map(keys.map((key) => [spell(key), key]));
  for (const key of others) rest.delete(spell(key));
  return [...rest.values()];
}
