// Finds the stored record for a row: its own, or the one that a foreign key names.
import { NO_EXTRAS, type RecordQuery } from '../../policy/condition.js';
import { decoded, type KeyPart, type Relation, type StoredType } from '../../policy/stored-type.js';
import { equals, isKeyed, isScalar } from '../../policy/values/compare.js';
import { readProperty } from '../../policy/values/orm-values.js';
import { loadedOn } from './fill-gaps.js';

/** The query and key that find one stored record. */
export interface RecordLocator {
  readonly query: RecordQuery;
  /** One value, or a list for a composite key. */
  readonly value: unknown;
  /** The row's relation that leads to the record. Undefined for the row's own record. */
  readonly relation?: string;
}

/** The locator of a row's own record; undefined if the row lacks a part of the key. */
export function locateOwnRecord(
  type: StoredType,
  row: object,
  asFetched?: object,
): RecordLocator | undefined {
  for (const key of [type.fullKey ?? type.key, type.key]) {
    // TypeORM's `remove` takes the key off a record.
    const values = key.map((part) =>
      asFetched ? readProperty(asFetched, part.property) : readRowKeyPart(type, row, part),
    );
    const names = key.map(({ property }) => property);
    if (values.every(isScalar)) return makeLocator(type, names, values, true);
  }
  return undefined;
}

/**
 * The locator that a row's foreign key gives: null where there is no related record, and `'unknown'`
 * where the row contradicts itself. Undefined if the row does not say.
 */
export function locateRelatedRecord(
  type: StoredType,
  row: object,
  name: string,
  relation: Relation,
): RecordLocator | null | 'unknown' | undefined {
  const { target, foreignKey = [] } = relation;
  const loaded = loadedOn(row, name, relation);
  const said = foreignKey.map(({ holders, references }) =>
    [
      ...holders.map((holder) => readProperty(row, holder)),
      isKeyed(loaded) ? readStoredValue(type.related(name), loaded, references) : undefined,
      relation.comparesAsKey && isScalar(loaded) ? loaded : undefined,
    ].filter((value) => value !== undefined),
  );
  if (said.some((all) => all.some((each) => equals(each, all[0], 'none') !== true)))
    return 'unknown';
  const values = said.map(([value]) => value);
  if (values.includes(null)) return null;
  if (values.length === 0 || !values.every(isScalar)) return undefined;
  const names = foreignKey.map(({ references }) => references);
  const locator = makeLocator({ fetcherKey: target.name, entity: target }, names, values, false);
  return { ...locator, relation: name };
}

/** The locator of the record that has some values. A returned row may be a soft-deleted one. */
export function makeLocator(
  { fetcherKey, entity }: Pick<StoredType, 'fetcherKey' | 'entity'>,
  names: readonly string[],
  values: readonly unknown[],
  withDeleted: boolean,
): RecordLocator {
  const isSingle = names.length === 1;
  const query = {
    fetcherKey,
    entity,
    remoteKey: isSingle ? (names[0] as string) : names,
    extras: NO_EXTRAS,
    policy: NO_EXTRAS,
    withDeleted: withDeleted && entity?.deletedAt !== undefined,
    // These do not count against `maxLookups`: a built-in fetcher takes one query for all rows.
    isFree: entity !== undefined,
  };
  return { query, value: isSingle ? values[0] : values };
}

function readRowKeyPart(
  type: StoredType,
  row: object,
  { rowProperty, fallback, reference }: KeyPart,
): unknown {
  const value = readProperty(row, rowProperty) ?? (fallback && readProperty(row, fallback));
  return reference || !isScalar(value) ? value : decoded(type, value);
}

/** A record's property as a row shows it. The row's `id` may be encoded, or another column. */
function readStoredValue(type: StoredType | undefined, row: object, property: string): unknown {
  const part = type?.key.find((each) => each.property === property);
  if (type && part) return readRowKeyPart(type, row, part);
  const isTaken = type?.key.some(({ rowProperty }) => rowProperty === property);
  return isTaken ? undefined : readProperty(row, property);
}
