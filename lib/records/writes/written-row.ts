// Builds a record as a write would leave it, so that rules can be evaluated before the write.
import { attempt } from '../../policy/control-flow.js';
import type { ReadPath } from '../../policy/evaluation/residual.js';
import type { Relation, StoredType } from '../../policy/stored-type.js';
import { equals, isKeyed, isScalar } from '../../policy/values/compare.js';
import {
  isMap,
  readProperty,
  RecordView,
  setOnCopy,
  unwrapView,
  WrittenView,
} from '../../policy/values/orm-values.js';
import type { Lookups } from '../fetchers/lookups.js';
import { usualForeignKey } from '../stored/fill-gaps.js';
import { makeLocator, type RecordLocator } from '../stored/locators.js';
import { readsKey, StoredRow } from '../stored/stored-row.js';
import { findAccessor, readUnlessUnknown } from './accessors.js';
import {
  columnValue,
  listKeyParts,
  readNewKey,
  type NewKey,
  type NewValues,
} from './new-values.js';

/** The stored record that a write changes. */
export interface Before {
  readonly record: object;
  readonly locator: RecordLocator;
}

/** A record as a write would leave it. What the write gives is never taken from the store. */
export class WrittenRow extends StoredRow {
  /** Each property that the write gives or affects. Undefined where its new value is unknown. */
  private readonly written: Map<string, unknown>;
  private readonly moved = new Map<string, RecordLocator>();

  /** `relations` are the properties that the rule reads records through. */
  constructor(
    readonly values: NewValues,
    private readonly before: Before | undefined,
    private readonly relations: readonly string[],
    type: StoredType,
    lookups: Lookups,
  ) {
    const written = new Map<string, unknown>();
    const unknown = new Set<string>();
    const row = overlayWritten(
      unwrapView(before?.record) as object | undefined,
      written,
      unknown,
      type,
    );
    super(row, { ...type, trustsLoaded: false }, lookups, before?.locator ?? null);
    this.written = written;
    for (const [name, { value }] of values) written.set(name, columnValue(value));
    for (const name of type.entity ? [] : new Set([...relations, ...this.namedRelations()]))
      this.relate(name, undefined);
    for (const [name, property] of type.entity?.properties ?? [])
      if (property.kind === 'relation') this.relate(name, property);
    // So that the record's getters, and `$when`, see the new values too.
    for (const name of written.keys()) {
      if (this.moved.has(name) && this.hasLoaded(name)) continue;
      setOnCopy(row.original, name, row.get(name));
      if (row.get(name) === undefined) unknown.add(name);
    }
  }

  /** Whether the write may change what is at a path. A getter could read anything. */
  writes({ keys: [name = ''] }: ReadPath): boolean {
    return this.written.has(name) || !this.type.entity?.properties.has(name);
  }

  override trusts(read: ReadPath): boolean {
    const [name = ''] = read.keys;
    return this.written.has(name) ? !this.needs(read) : super.trusts(read);
  }

  override needs(read: ReadPath): boolean {
    const [name = ''] = read.keys;
    if (this.written.has(name) || !this.before)
      return this.moved.has(name) && !readsKey(this.type, read);
    // A getter that the write has made unknown must not get its old value from the database.
    const isLost =
      readProperty(this.row, name) === undefined &&
      readProperty(this.before.record, name) !== undefined;
    return !isLost && super.needs(read);
  }

  override isSent({ keys: [name = ''] }: ReadPath): boolean {
    return this.written.has(name) && this.values.get(name)?.isSent !== false;
  }

  override agreesWith(): boolean {
    return true;
  }

  override mayHaveMoved(): boolean {
    return false;
  }

  protected override locateRelatedRecord(
    name: string,
  ): RecordLocator | null | 'unknown' | undefined {
    return this.moved.get(name) ?? super.locateRelatedRecord(name);
  }

  protected override isWritten(locator: RecordLocator): boolean {
    return this.moved.has(locator.relation ?? '');
  }

  /** With a custom fetcher: the relations that the values name, as `owner` or as `ownerId`. */
  private namedRelations(): string[] {
    const record = this.before?.record ?? {};
    return [...this.values].flatMap(([name, { value }]) => {
      const stem = name.replace(/(Id|ID|_id)$/, '');
      if (stem !== name) return isKeyed(readProperty(record, stem)) ? stem : [];
      const isRecord = isKeyed(value) || (value === null && !isScalar(readProperty(record, name)));
      const hasKey = [record, this.values].some(
        (each) => usualForeignKey(each, name) !== undefined,
      );
      return isRecord && hasKey ? name : [];
    });
  }

  /** Whether the stored record has loaded the very record that a relation will name. */
  private hasLoaded(name: string): boolean {
    const loaded = this.before && readProperty(this.before.record, name);
    const key = this.moved.get(name)?.value;
    return isKeyed(loaded) && equals(readProperty(loaded, 'id'), key, 'none') === true;
  }

  /** Works out what the write makes of a relation. */
  private relate(name: string, relation: Relation | undefined): void {
    const { values, written, type } = this;
    const parts = listKeyParts(name, relation, type);
    const given = [name, ...parts.flatMap(({ holders }) => holders)].flatMap(
      (each) => values.get(each) ?? [],
    );
    if (given.length === 0) return void (this.mayHaveUnnamedKey(name) && this.markUnknown(name));
    if (relation?.isList || given.some(({ value }) => Array.isArray(value))) {
      // A handler may well take a client's empty list for "leave them as they are".
      const areNone = given.every(
        ({ value, isSent }) =>
          Array.isArray(value) && value.length === 0 && !(isSent && this.before),
      );
      // A list of the related keys, such as `tagIds`, changes with the relation.
      for (const holder of parts.flatMap(({ holders }) => holders))
        if (!values.has(holder)) written.set(holder, areNone ? [] : undefined);
      return void written.set(name, areNone ? [] : undefined);
    }

    const key =
      relation && !relation.joinKey
        ? undefined
        : readNewKey(name, relation, type, values, this.before?.record);
    parts.forEach(({ holders }, index) => {
      for (const holder of holders) written.set(holder, key && key[index]);
    });
    written.set(name, key && (relation?.comparesAsKey ? key[0] : undefined));
    if (key) this.follows(name, relation, key);
  }

  private follows(name: string, relation: Relation | undefined, key: NonNullable<NewKey>): void {
    const names = listKeyParts(name, relation, this.type).map(({ references }) => references);
    const target = relation
      ? { fetcherKey: relation.target.name, entity: relation.target }
      : this.type.related(name);
    const stored = this.before && usualForeignKey(this.before.record, name);
    if (target) this.moved.set(name, { ...makeLocator(target, names, key, false), relation: name });
    else if (stored !== undefined && equals(stored, key[0], 'none') === true)
      this.written.delete(name);
    else this.markUnknown(name);
  }

  /** With a custom fetcher: whether a changed value, such as `createdById`, is a relation's key. */
  private mayHaveUnnamedKey(name: string): boolean {
    const record = this.before?.record;
    if (!record || this.type.entity || usualForeignKey(record, name) !== undefined) return false;
    const related = readProperty(record, name);
    const id = isKeyed(related) ? readProperty(related, 'id') : related;
    return [...this.values].some(([key, { value }]) => {
      const stored = readProperty(record, key);
      return (
        /.(Id|ID|_id)$/.test(key) &&
        equals(stored, value, 'none') !== true &&
        equals(stored, id, 'none') !== false
      );
    });
  }

  private markUnknown(name: string): void {
    this.written.set(name, undefined);
    if (!this.relations.includes(name)) return;
    this.lookups.settings.warn(
      'a-write-is-refused',
      `A write changes the key of ${this.type.name}.${name}, which a rule reads, and nothing says where the new ` +
        `record is found, so that counts against the caller. Name the key ${name}Id, and make ${name} a field ` +
        `of a type that has a fetcher, or write { ${name}: { $may: 'Type#action' } }.`,
    );
  }
}

/** A view of a record with the written values. A getter that reads an `unknown` one is unknown too. */
function overlayWritten(
  record: object | undefined,
  written: ReadonlyMap<string, unknown>,
  unknown: ReadonlySet<string>,
  { entity, prototype = {} }: StoredType,
): RecordView {
  const copy = record && !isMap(record) ? copyWithGetters(record) : {};
  const compute = (name: string): unknown => {
    if (record && isMap(record)) return readProperty(record, name);
    const read = (watched: object): unknown => readProperty(watched, name);
    if (record) return readUnlessUnknown(copy, (each) => unknown.has(each), read);

    if (entity?.properties.has(name) || !findAccessor(prototype, name)?.get) return undefined;
    const created = Object.create(prototype, Object.getOwnPropertyDescriptors(copy)) as object;
    const isOmitted = (each: string): boolean => unknown.has(each) || !(each in created);
    // No constructor has run, so a getter may well throw, as for a private field.
    return attempt(
      () => readUnlessUnknown(created, isOmitted, (watched) => Reflect.get(watched, name)),
      () => undefined,
    );
  };
  return new WrittenView(copy, (key) => {
    if (!written.has(key)) return compute(key);
    const [property, value] = [entity?.properties.get(key), written.get(key)];
    const asStored = property?.kind !== 'embedded' && value !== undefined && property?.asStored;
    return asStored ? asStored(value) : value;
  });
}

/** A shallow copy. The getters of an object literal stay getters, so that they see new values. */
function copyWithGetters(record: object): object {
  const copy = Object.create(Object.getPrototypeOf(record) as object | null) as object;
  Object.assign(copy, record);
  for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(record)))
    if (descriptor.get && !descriptor.set)
      Object.defineProperty(copy, name, { ...descriptor, configurable: true });
  return copy;
}
