// Merges a row's loaded values with the stored ones. Undefined stands for unknown throughout.
import { isThenable } from '../../policy/control-flow.js';
import type { Entity, Property } from '../../policy/stored-type.js';
import { equals, isKeyed, isScalar, plain } from '../../policy/values/compare.js';
import {
  isPlaceholder,
  readAsList,
  readProperty,
  RecordView,
  unwrap,
} from '../../policy/values/orm-values.js';

/** What the store has for a property whose loaded value is not trusted. */
export function fromStore(property: Property, mine: unknown, stored: unknown): unknown {
  if (property.kind === 'column') return property.isSelected ? fillGaps(mine, stored) : stored;
  if (property.kind === 'relation' || !isKeyed(mine) || !isKeyed(stored)) return stored;
  return new RecordView(mine, (key) => {
    const inner = property.properties.get(key);
    const loaded = loadedOn(mine, key, inner);
    return inner ? fromStore(inner, loaded, readProperty(stored, key)) : loaded;
  });
}

/** The part of a loaded value that holds without a stored record. A list may be incomplete. */
export function unproven(property: Property | undefined, loaded: unknown): unknown {
  if (!property || property.kind === 'column')
    return property?.isSelected === false ? undefined : loaded;
  const { properties, deletedAt }: Pick<Entity, 'properties' | 'deletedAt'> =
    property.kind === 'relation' ? property.target : property;
  const ofRecord = (record: unknown): unknown => {
    if (!isKeyed(record) || (deletedAt && record[deletedAt])) return undefined;
    return new RecordView(record, (key) =>
      unproven(properties.get(key), loadedOn(record, key, properties.get(key))),
    );
  };
  return Array.isArray(loaded) ? [...loaded.map(ofRecord), undefined] : ofRecord(loaded);
}

/** What a row holds for a property. It starts no lazy relation's query. */
export function loadedOn(row: object, name: string, property: Property | undefined): unknown {
  return readProperty(row, (property?.kind === 'relation' && property.loadedAt) || name);
}

/** Whether a row has nothing at all for a property. */
export function isGap(value: unknown): boolean {
  const inner = typeof value === 'object' && value !== null ? unwrap(value) : value;
  if (typeof inner !== 'object' || inner === null) return inner === undefined;
  return isThenable(inner) || readAsList(inner) === 'unreadable' || isPlaceholder(inner);
}

/** A loaded value with its gaps filled from the stored one, wherever the two are the same thing. */
export function fillGaps(loaded: unknown, stored: unknown): unknown {
  if (isGap(loaded)) return stored;
  if (isGap(stored) || typeof stored !== 'object' || stored === null || isScalar(stored))
    return loaded;
  const theirs = unwrap(stored) as object;
  // A key may stand in for the record, as in a Mongoose document that is not populated.
  if (isScalar(loaded))
    return equals(loaded, readProperty(theirs, 'id'), 'none') === true ? stored : loaded;
  if (typeof loaded !== 'object' || loaded === null) return loaded;

  const mine = unwrap(loaded) as object;
  const elements = readAsList(mine);
  if (typeof elements === 'object') return fillElements(elements, theirs);
  if (!isSameRecord(mine, theirs)) return mine;
  return new RecordView(mine, (key) =>
    fillGaps(
      readProperty(mine, key),
      hasMoved(mine, theirs, key) ? undefined : readProperty(theirs, key),
    ),
  );
}

/** The key that a row has for a relation by the usual names, such as `projectId` for `project`. */
export function usualForeignKey(row: object, relation: string): unknown {
  const values = ['Id', 'ID', '_id'].map((ending) => readProperty(row, relation + ending));
  return values.find((value) => value !== undefined);
}

/** Whether a row's foreign key names another record than the stored one's does. */
export function hasMoved(row: object, stored: object, relation: string): boolean {
  const related = readProperty(stored, relation);
  const keys = [usualForeignKey(stored, relation), isKeyed(related) ? related.id : related];
  const [mine, theirs] = [usualForeignKey(row, relation), keys.find((key) => key !== undefined)];
  return mine !== undefined && theirs !== undefined && equals(mine, theirs, 'none') !== true;
}

function fillElements(elements: readonly unknown[], stored: object): unknown {
  const others = readAsList(stored);
  if (typeof others !== 'object') return elements;
  // The ORM says that it loaded only a part of the list.
  if (elements.includes(undefined)) return others;
  const records = others.filter(isKeyed);
  const byId = new Map(records.map((record) => [plain(readProperty(record, 'id')), [record]]));
  return elements.map((element) => {
    const id = isKeyed(element) ? readProperty(element, 'id') : element;
    const alike = id === undefined ? records : (byId.get(plain(id)) ?? []);
    const [same, another] = alike.filter(
      (each) => !isKeyed(element) || isSameRecord(element, each),
    );
    return same && !another ? fillGaps(element, same) : element;
  });
}

/** By `id` where both have one, and else by every scalar that both have. */
function isSameRecord(mine: object, stored: object): boolean {
  const inBoth = (key: string): boolean =>
    isScalar(readProperty(mine, key)) && readProperty(stored, key) !== undefined;
  return (inBoth('id') ? ['id'] : Object.keys(mine).filter(inBoth)).every(
    (key) => equals(readProperty(mine, key), readProperty(stored, key), 'none') === true,
  );
}
