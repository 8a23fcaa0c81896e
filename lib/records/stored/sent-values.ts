// What the ORM would make of the values that a client sent. A name that it does not store as it
// stands must not stand in for one that it does.
import type { Property, StoredType } from '../../policy/stored-type.js';
import { isKeyed } from '../../policy/syntax/parse-matcher.js';
import { inputProperty } from '../../policy/values/client-data.js';
import { equals } from '../../policy/values/compare.js';
import { propertyOf } from '../../policy/values/orm-values.js';
import type { Topic } from '../../policy/warning.js';
import { usualKeyNames, type NewValue, type Write } from '../../policy/write.js';
import { findAccessor, runSetter } from './accessors.js';
import { usualForeignKey } from './filling.js';
import type { NewValues } from './new-values.js';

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

/**
 * Each set of values that the ORM may store, all of which must pass, or else the reason to refuse.
 * There are two where a setter takes part, since `save` runs it and an `update` does not.
 */
export function storedReadings(sent: NewValues, target: WriteTarget): NewValues[] | string {
  const { write, type, record, warn } = target;
  const holder = record ?? type.prototype ?? {};
  const direct = new Map<string, NewValue>();
  const bySetters: [string, NewValue][] = [];
  for (const [name, given] of sent) {
    const accessor = type.entity?.properties.has(name) ? undefined : findAccessor(holder, name);
    const assigned = accessor?.set && runSetter(accessor.set, given.value, holder);
    const isSetter = (each: string): boolean =>
      each !== name && !type.entity?.properties.has(each) && !!findAccessor(holder, each)?.set;
    if (assigned && ![...assigned.keys()].some(isSetter)) {
      for (const [path, value] of assigned) {
        const [property = path, below] = path.split('.');
        bySetters.push([property, { ...given, value: below ? undefined : value }]);
      }
    } else if (!accessor || !given.isSent || (accessor.set && accessor.get && !type.entity)) {
      // Where no entity tells, an accessor that cannot be followed is the ORM's own, for a column.
      direct.set(name, given);
    } else if (accessor.set) {
      warn(
        'a-write-is-refused',
        `A write gives ${type.name}.${name}, whose setter throws, reads the record or calls another setter, so what it ` +
          'stores cannot be judged. List the properties that the handler stores, as in { title: arg(…) }.',
      );
      return 'a setter cannot be followed';
    }
  }

  const withSetters = new Map(direct);
  for (const [name, given] of bySetters) {
    const other = withSetters.get(name);
    const agrees = !other || equals(other.value, given.value, 'none') === true;
    withSetters.set(name, agrees ? given : { ...given, value: undefined });
  }
  const nested = write.isFromRoute && findNestedWrite(withSetters, target);
  if (nested) {
    warn(
      'a-write-is-refused',
      `A route's write to ${type.name} would change another record through ${nested}, so it is refused. ${NESTED_ADVICE}`,
    );
    return 'the values write to another record';
  }
  const readings = bySetters.length > 0 && type.entity ? [withSetters, direct] : [withSetters];
  return readings.map(
    (values) =>
      new Map(
        [...values].map(([name, given]) => [
          name,
          given.isSent ? { ...given, value: believedValue(name, given, target) } : given,
        ]),
      ),
  );
}

/** A sent value, or undefined if the ORM would not store it as it stands. */
function believedValue(name: string, { value, sentIn }: NewValue, target: WriteTarget): unknown {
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
  return record && equals(propertyOf(record, name), value, 'none') === true ? value : undefined;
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

/** For a write that has passed. A schema offers a nested write on purpose, so it is not refused. */
export function warnOfNestedWrite(values: NewValues, target: WriteTarget): void {
  const nested = findNestedWrite(values, target);
  if (!nested) return;
  target.warn(
    'a-write-goes-through-unchecked',
    `A write to ${target.type.name} may change another record through ${nested}, which is not judged. ${NESTED_ADVICE}`,
  );
}

/** The first property through which a client's values would change another record's columns. */
function findNestedWrite(values: NewValues, { write, type }: WriteTarget): string | undefined {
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
