// Works out what the ORM would store for a write's values. A name that it ignores must not pass for
// one that it stores, and of a related record only the key is trusted.
import type { Write } from '../../policy/condition.js';
import type { Topic } from '../../policy/messages.js';
import {
  decoded,
  type Property,
  type Relation,
  type StoredType,
} from '../../policy/stored-type.js';
import { inputProperty } from '../../policy/values/client-data.js';
import { equals, isKeyed, isScalar } from '../../policy/values/compare.js';
import { readProperty } from '../../policy/values/orm-values.js';
import { usualKeyNames, type NewValue } from '../../policy/write.js';
import { usualForeignKey } from '../stored/fill-gaps.js';
import { findAccessor, runSetter, type Accessor } from './accessors.js';

/** The values of one record's write, by property. */
export type NewValues = ReadonlyMap<string, NewValue>;

/** A relation's key, part by part: null for no record, and undefined where that is unknown. */
export type NewKey = readonly unknown[] | null | undefined;

/** A column's new value. An object, such as `{ increment: 1 }`, is an instruction and no value. */
export function columnValue(value: unknown): unknown {
  return value === null || [value].flat().every(isScalar) ? value : undefined;
}

/** The parts of a relation's key, by the usual names where no entity tells. */
export function listKeyParts(
  name: string,
  relation: Relation | undefined,
  { entity }: StoredType,
): { references: string; holders: string[] }[] {
  const parts = relation?.joinKey ?? [{ references: 'id', holders: [] }];
  // Where the entity says which columns hold the key, another column of a like name is none of them.
  const isOther = (each: string): boolean => !!relation?.joinKey && !!entity?.properties.has(each);
  const usual = parts.length === 1 ? usualKeyNames(name).filter((each) => !isOther(each)) : [];
  return parts.map(({ references, holders }) => ({ references, holders: [...holders, ...usual] }));
}

/** The key that a write gives a to-one relation, whether as the relation or as its foreign key. */
export function readNewKey(
  name: string,
  relation: Relation | undefined,
  type: StoredType,
  values: NewValues,
  record: object | undefined,
): NewKey {
  const asRelation = values.get(name);
  const key = listKeyParts(name, relation, type).map(({ references, holders }) => {
    const said = [
      ...(asRelation
        ? [{ ...asRelation, value: readRelationKey(asRelation.value, references) }]
        : []),
      ...holders.flatMap((holder) => values.get(holder) ?? []),
    ].map((each) => asStored(each, references, type.related(name)));
    // The other parts of a composite key stay as they are.
    if (said.length === 0)
      return record && holders[0] ? readProperty(record, holders[0]) : undefined;
    return said.every((each) => equals(each, said[0], 'none') === true) ? said[0] : undefined;
  });
  if (key.includes(undefined)) return undefined;
  return key.includes(null) ? null : key;
}

/** The key in `{ id }` or `{ connect: { id } }`, or the key itself. */
function readRelationKey(value: unknown, references: string): unknown {
  if (!isKeyed(value)) return value;
  if (!Object.hasOwn(value, 'connect'))
    return Object.hasOwn(value, references) ? value[references] : undefined;
  const { connect, ...others } = value;
  const isAlone = Object.values(others).every((each) => each === undefined);
  if (!isAlone || !isKeyed(connect)) return undefined;
  // Prisma names a composite key as in `connect: { orgId_code: { orgId, code } }`.
  const [only, another] = Object.values(connect);
  return (isKeyed(only) && another === undefined ? only : connect)[references] ?? undefined;
}

function asStored(
  { value, isSent }: NewValue,
  references: string,
  related: StoredType | undefined,
): unknown {
  if (value === null) return null;
  if (!isScalar(value)) return undefined;
  const part = related?.key.find(
    ({ rowProperty, fallback, reference }) =>
      (fallback ?? rowProperty) === references && !reference,
  );
  if (!isSent || !related || !part) return value;
  // If clients see another column under this name, we cannot tell which of the two they sent.
  const stored = part.property === references ? decoded(related, value) : undefined;
  return isScalar(stored) ? stored : undefined;
}

const NESTED_ADVICE =
  'Take only the key of a related record, and check a write to it with its own action.';

/** The record that values are written to. */
export interface WriteTarget {
  readonly write: Write;
  readonly type: StoredType;
  /** Undefined for a new record. */
  readonly record: object | undefined;
  readonly warn: (topic: Topic, message: string) => void;
}

type Entry = [name: string, given: NewValue];

/** A write's values, by how they reach the record. */
interface Sorted {
  readonly direct: Entry[];
  /** What setters assign. `save` runs them, and an `update` does not. */
  readonly bySetters: Entry[];
  /** Sent under the name of a getter. With no entity to ask, that may be a stored value's name. */
  readonly forGetters: Entry[];
}

/** Each set of values that the ORM may store, all of which must pass, or else the reason to refuse. */
export function storedReadings(sent: NewValues, target: WriteTarget): NewValues[] | string {
  const { write, type, warn } = target;
  const sorted = sortValues(sent, target);
  if (!sorted) return 'a setter cannot be followed';
  const { direct, bySetters, forGetters } = sorted;
  const assigned = [...direct, ...bySetters];
  const nested = write.isFromRoute && findNestedWrite(assigned, target);
  if (nested) {
    warn(
      'a-write-is-refused',
      `A route's write to ${type.name} would change another record through ${nested}, so it is refused. ${NESTED_ADVICE}`,
    );
    return 'the values write to another record';
  }

  const readings = [assigned];
  if (type.entity && bySetters.length > 0) readings.push(direct);
  if (!type.entity && forGetters.length > 0) readings.push([...assigned, ...forGetters]);
  return readings.map((entries) => {
    const values = new Map<string, NewValue>();
    for (const [name, given] of entries) {
      const value = given.isSent ? trustedValue(name, given, target) : given.value;
      const agrees = !values.has(name) || equals(values.get(name)?.value, value, 'none') === true;
      values.set(name, { ...given, value: agrees ? value : undefined });
    }
    return values;
  });
}

/** Undefined if a setter cannot be followed. */
function sortValues(sent: NewValues, { type, record, warn }: WriteTarget): Sorted | undefined {
  const holder = record ?? type.prototype ?? {};
  const findClassAccessor = (name: string): Accessor | undefined =>
    type.entity?.properties.has(name) ? undefined : findAccessor(holder, name);
  const sorted: Sorted = { direct: [], bySetters: [], forGetters: [] };
  for (const [name, given] of sent) {
    const accessor = findClassAccessor(name);
    if (!accessor?.set) {
      const relation = findLazyRelation(type, name);
      if (relation) sorted.bySetters.push([relation, given]);
      // A name that the app wrote itself says what the handler stores. A method's name says nothing.
      else if (!accessor || !given.sentIn) sorted.direct.push([name, given]);
      else if (accessor.get) sorted.forGetters.push([name, given]);
      continue;
    }
    const assigned = runSetter(accessor.set, given.value, holder);
    if (
      assigned &&
      ![...assigned.keys()].some((each) => each !== name && findClassAccessor(each)?.set)
    ) {
      for (const [path, value] of assigned) {
        const [property = path, below] = path.split('.');
        sorted.bySetters.push([property, { ...given, value: below ? undefined : value }]);
      }
    } else if (!type.entity && accessor.get && !accessor.isVirtual) {
      // An ORM that we do not know may keep each column behind a getter and a setter.
      sorted.direct.push([name, given]);
    } else {
      warn(
        'a-write-is-refused',
        `A write gives ${type.name}.${name}, whose setter throws, reads the record or calls another setter, so what it ` +
          'stores cannot be judged. List the properties that the handler stores, as in { title: arg(…) }.',
      );
      return undefined;
    }
  }
  return sorted;
}

/** The lazy relation that keeps its record under a name. TypeORM's `save` reads it from there. */
function findLazyRelation({ entity }: StoredType, name: string): string | undefined {
  for (const [relation, property] of entity?.properties ?? [])
    if (property.kind === 'relation' && property.loadedAt === name) return relation;
  return undefined;
}

/** A sent value, or undefined if the ORM would not store it as it stands. */
function trustedValue(name: string, { value, sentIn }: NewValue, target: WriteTarget): unknown {
  const { write, type, record } = target;
  // On a route, a client can send a list for any column, and must not pass for one of its elements.
  if (write.isFromRoute && Array.isArray(value)) return undefined;
  const property = type.entity?.properties.get(name);
  if (!property) return mayBeStored(name, sentIn === 'json', target) ? value : undefined;
  if (property.kind === 'relation') {
    // A value that the app has named itself, as in `{ project: arg('projectId') }`, is the key.
    if (!property.needsRecord || !sentIn || value === null) return value;
    // Prisma's `connect` means nothing to another ORM, unless the app's schema offers it.
    return isKeyed(value) && !(write.isFromRoute && 'connect' in value) ? value : undefined;
  }
  if (property.kind === 'embedded' || !property.ignoredBy?.includes(write.kind)) return value;
  return record && equals(readProperty(record, name), value, 'none') === true ? value : undefined;
}

/**
 * Whether a name that is no known property may be stored. A handler may take `projectId` for the key
 * of `project`, but in JSON a client must not choose another spelling than the record's own.
 */
function mayBeStored(name: string, isJson: boolean, { type, record }: WriteTarget): boolean {
  if (!type.entity) {
    const relation = name.replace(/(Id|ID|_id)$/, '');
    if (!isJson || !record || relation === name || name in record) return true;
    return usualForeignKey(record, relation) === undefined;
  }
  const { properties } = type.entity;
  return [...properties].some(([relation, property]) => {
    if (property.kind !== 'relation' || !usualKeyNames(relation).includes(name)) return false;
    return !isJson || !property.joinKey?.some(({ holders }) => holders.length > 0);
  });
}

/** Warns of a nested write in an allowed call. A schema offers one on purpose, so it passes. */
export function warnOfNestedWrite(values: NewValues, target: WriteTarget): void {
  const nested = findNestedWrite(values, target);
  if (!nested) return;
  target.warn(
    'a-write-goes-through-unchecked',
    `A write to ${target.type.name} may change another record through ${nested}, which is not judged. ${NESTED_ADVICE}`,
  );
}

/** The first property through which a client's values would change another record's columns. */
export function findNestedWrite(
  values: Iterable<Entry>,
  { write, type }: WriteTarget,
): string | undefined {
  for (const [name, { value, isSent }] of values)
    if (isSent && writesRelated(type.entity?.properties.get(name), value, write)) return name;
  return undefined;
}

function writesRelated(property: Property | undefined, value: unknown, write: Write): boolean {
  if (value === undefined) return false;
  if (property?.kind === 'relation') return property.writesRelated?.(value, write.kind) ?? false;
  if (property?.kind !== 'embedded' || !isKeyed(value)) return false;
  return [...property.properties].some(([name, inner]) =>
    writesRelated(inner, inputProperty(value, name), write),
  );
}
