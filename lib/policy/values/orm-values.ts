// The values that ORMs put in records, recognised by shape so that no ORM is imported.
// Each shape is known by a function, which no JSON can hold, so a client's keys stay mere data.
// Throughout, undefined stands for "not loaded", which policies read as unknown.
import { types } from 'node:util';

/** The properties that identify an ORM's values. Any object may lack them, or use one for data. */
interface Marks {
  readonly [Symbol.iterator]?: unknown;
  readonly toFixed?: unknown;
  readonly toString?: unknown;
  readonly _bsontype?: unknown;
  readonly toExtendedJSON?: unknown;
  readonly unwrap?: unknown;
  readonly isInitialized?: unknown;
  readonly isPartial?: unknown;
  readonly isSelected?: unknown;
  readonly $parent?: unknown;
  readonly $path?: unknown;
  readonly $__isNested?: unknown;
  readonly __helper?: MikroState | null;
}

interface MikroState {
  readonly isInitialized?: unknown;
  readonly __initialized?: boolean;
  readonly __loadedProperties?: ReadonlySet<string>;
  readonly __meta?: { readonly primaryKeys?: string[]; readonly serializedPrimaryKey?: string };
}

interface MongooseDocument {
  readonly $__?: {
    readonly selected?: Record<string, unknown> | null;
    /** The objects that stand for nested paths, such as `address` in `address.city`. */
    readonly getters?: Record<string, unknown>;
  };
  readonly $__schema?: { path(name: string): { readonly selected?: boolean } | undefined };
  readonly $__isNested?: boolean;
  readonly $__parent?: MongooseDocument;
  readonly $isSubdocument?: boolean;
  $parent(): MongooseDocument | undefined;
  $__pathRelativeToParent?(path: string, withoutIndex: boolean): string | null;
  isSelected(path: string): boolean;
}

const NUMBER_TEXT = /^-?(?:\d+(?:\.\d+)?(?:e[+-]?\d+)?|Infinity|NaN)$/i;

/** The text of a decimal.js (as in Prisma) or BSON decimal, such as `1.5e+30`; else undefined. */
export function decimalText(value: object): string | undefined {
  const { toFixed, _bsontype, toExtendedJSON } = value as Marks;
  const isBson = _bsontype === 'Decimal128' && typeof toExtendedJSON === 'function';
  if (typeof toFixed !== 'function' && !isBson) return undefined;
  const text = call(value, 'toString');
  return typeof text === 'string' && NUMBER_TEXT.test(text) ? text : undefined;
}

/** What a MikroORM `Reference` holds; any other object as it is. */
export function unwrap(value: object): unknown {
  const marks = value as Marks;
  if (typeof marks.unwrap !== 'function' || typeof marks.isInitialized !== 'function') return value;
  // An entity that is not loaded still has its key. A lazy scalar has nothing.
  return marks.__helper || call(value, 'isInitialized') ? call(value, 'unwrap') : undefined;
}

/** The elements of a list, and an undefined one if some are left out; undefined for no list. */
export function readAsList(value: object): readonly unknown[] | 'unreadable' | undefined {
  if (Array.isArray(value)) {
    const list: unknown[] = value;
    return isCutArray(list) ? [...list, undefined] : list;
  }
  if (typeof (value as Marks)[Symbol.iterator] !== 'function') return undefined;
  if (types.isMap(value) || ArrayBuffer.isView(value) || types.isStringObject(value)) {
    return undefined;
  }
  if (call(value, 'isInitialized') === false) return 'unreadable';
  // An iterator can be read once. The next rule, and the client, would find it empty.
  if (call(value, Symbol.iterator) === call(value, Symbol.iterator)) return 'unreadable';
  const elements = [...(value as Iterable<unknown>)];
  return call(value, 'isPartial') === true ? [...elements, undefined] : elements;
}

/** Whether an object is read by key. */
export function isMap(value: object): value is ReadonlyMap<unknown, unknown> {
  // The first test spares ordinary records a call into the runtime.
  return (value as Marks)[Symbol.iterator] !== undefined && types.isMap(value);
}

/** A record's property, or a `Map`'s entry. */
export function readProperty(record: object, key: string): unknown {
  if (isMap(record)) return record.get(key);
  const state = (record as Marks).__helper;
  const isOnlyKey = state?.__initialized === false && typeof state.isInitialized === 'function';
  // A getter of an entity that is only a key would compute its answer from nothing.
  if (isOnlyKey && !isKnownOfReference(state, key)) return undefined;
  const value = (record as Record<string, unknown>)[key];
  if (typeof value === 'object' && isFiltered(record, key, value)) return undefined;
  return value === undefined && isUnsetPath(record, key) ? null : value;
}

/** What guarded handles have left rows out of. Global, as a handle may be of the package's other build. */
interface Filtered {
  lists?: WeakSet<object>;
  nulls?: WeakMap<object, Set<string>>;
}
const filtered = ((globalThis as Record<symbol, Filtered | undefined>)[
  Symbol.for('absinthe-permission:filtered')
] ??= {} as Filtered);

/**
 * Notes that a record's relation may lack rows, so that no rule takes it for whole. With `isCount`,
 * the property is an object of counts.
 */
export function markFiltered(record: object, key: string, isCount = false): void {
  const value: unknown = Reflect.get(record, key);
  if (Array.isArray(value) || (isCount && value)) (filtered.lists ??= new WeakSet()).add(value);
  else if (value === null)
    (filtered.nulls ??= new WeakMap()).set(
      record,
      (filtered.nulls.get(record) ?? new Set<string>()).add(key),
    );
}

/** Whether the value of a record's property is one that `markFiltered` has noted. */
export function isFiltered(record: object, key: string, value: object | null): boolean {
  return (value ? filtered.lists?.has(value) : filtered.nulls?.get(record)?.has(key)) ?? false;
}

/** Gives a shallow copy of a record another value, which its getters see too. */
export function setOnCopy(copy: { _doc?: object }, key: string, value: unknown): void {
  Object.defineProperty(copy, key, { value, enumerable: true, configurable: true });
  // A Mongoose document's `get` reads here.
  if (copy._doc) copy._doc = { ...copy._doc, [key]: value };
}

/** Mongoose makes up an object for a nested path, whether it is empty, unset or not selected. */
export function isPlaceholder(value: object): boolean {
  const { $__isNested, isSelected } = value as Marks;
  // Its own `$isEmpty` counts the objects and arrays that were made up inside it.
  return (
    $__isNested === true &&
    typeof isSelected === 'function' &&
    Object.values(value).every(mayBeMadeUp)
  );
}

function mayBeMadeUp(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return value === undefined;
  return Array.isArray(value) ? value.length === 0 : isPlaceholder(value);
}

function isKnownOfReference({ __meta, __loadedProperties }: MikroState, key: string): boolean {
  const keys = [__meta?.primaryKeys, __meta?.serializedPrimaryKey].flat();
  return keys.includes(key) || (types.isSet(__loadedProperties) && __loadedProperties.has(key));
}

/** Whether a Mongoose document would have a value at this key, had one been stored. */
function isUnsetPath(record: object, key: string): boolean {
  if (typeof (record as Marks).isSelected !== 'function') return false;
  let document = record as MongooseDocument | undefined;
  let path = key;
  if (document?.$__isNested) {
    const nested = Object.entries(document.$__?.getters ?? {}).find(([, each]) => each === record);
    if (!nested) return false;
    path = `${nested[0]}.${key}`;
    while (document?.$__isNested) document = document.$__parent;
  }
  const declared = document?.$__schema?.path(path);
  if (!document || !declared) return false;
  // Only a query applies `select: false`, so without a projection nobody can tell.
  const viewpoints = listViewpoints(document, path);
  if (declared.selected === false && !viewpoints.at(-1)?.[0].$__?.selected) return false;
  return (
    viewpoints.length > 0 &&
    viewpoints.every(([holder, within]) => holder.isSelected(within) && !isCut(holder, within))
  );
}

/** Whether a projection may have left elements out of a Mongoose array. */
function isCutArray(list: object): boolean {
  if (typeof (list as Marks).$parent !== 'function') return false;
  const [document, path] = [call(list, '$parent'), call(list, '$path')];
  if (!document || typeof path !== 'string') return false;
  return listViewpoints(document as MongooseDocument, path).some(([holder, within]) =>
    isCut(holder, within),
  );
}

/** Whether a path is under `$slice`, `$elemMatch` or `.$`, which `isSelected` takes for whole. */
function isCut(document: MongooseDocument, path: string): boolean {
  return Object.entries(document.$__?.selected ?? {}).some(
    ([key, how]) =>
      key === `${path}.$` || (typeof how === 'object' && `${path}.`.startsWith(`${key}.`)),
  );
}

/** A path relative to a document and to each of its parents, as any may hold the projection. */
function listViewpoints(document: MongooseDocument, path: string): [MongooseDocument, string][] {
  if (!document.$isSubdocument) return [[document, path]];
  const [parent, outerPath] = [document.$parent(), document.$__pathRelativeToParent?.(path, true)];
  const outer = parent && outerPath ? listViewpoints(parent, outerPath) : [];
  return outer.length > 0 ? [[document, path], ...outer] : [];
}

/** What a method gives; undefined if the object has none of that name. */
function call(value: object, name: keyof Marks): unknown {
  const method = (value as Marks)[name];
  return typeof method === 'function' ? method.call(value) : undefined;
}

/** A record whose properties are worked out as a path reads them. Paths read a `Map` by its keys. */
export class RecordView extends Map<string, unknown> {
  constructor(
    /** What `$when` is given in its place. */
    readonly original: object,
    private readonly read: (key: string) => unknown,
  ) {
    super();
  }

  override get(key: string): unknown {
    if (!this.has(key)) this.set(key, this.read(key));
    return super.get(key);
  }
}

/**
 * A related record that compares as its key, as a Mongoose `ref` does. If it is not loaded, all its
 * properties are unknown.
 */
export class KeyedRecord extends RecordView {
  constructor(
    readonly key: unknown,
    record: object = {},
  ) {
    super(unwrapView(record) as object, (name) => readProperty(record, name));
  }
}

/** The app's own object behind a view; any other value as it is. */
export function unwrapView(value: unknown): unknown {
  return value instanceof RecordView ? value.original : value;
}

/** A record as a write would leave it. */
export class WrittenView extends RecordView {}

/** Whether a value is a `WrittenView`, or a view of one. */
export function isWritten(value: unknown): boolean {
  return value instanceof WrittenView || (value instanceof RecordView && isWritten(value.original));
}
