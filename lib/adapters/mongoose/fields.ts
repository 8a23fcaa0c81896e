// Describes the fields of a Mongoose schema: what each name stands for, and which values it can hold.
import { isDeepStrictEqual } from 'node:util';
import type { Connection } from 'mongoose';
import { attempt } from '../../policy/control-flow.js';
import { plain } from '../../policy/values/compare.js';
import { toDecimal } from '../../policy/values/decimal.js';
import { integerRange } from '../shared/column-values.js';
import { FLOATS, integers, numbers, texts, type TypedColumn } from '../shared/typed-column.js';
import {
  getElementType,
  isModel,
  isUnique,
  modelOn,
  withoutDocument,
  type MongooseModel,
  type ModelSchema,
  type SchemaType,
  type VirtualOptions,
} from './internals.js';

/** The fields of a document, a subdocument or a nested path. */
export type DocumentFields = Map<string, DocumentField>;

/** `refused` is what no query can follow. Its `reason` completes a sentence about the path. */
export type DocumentField =
  | ValueField
  | EmbeddedField
  | LinkField
  | { readonly kind: 'nested'; readonly fields: DocumentFields }
  | { readonly kind: 'refused'; readonly reason: string };

/** One value, or an array of them. */
export interface ValueField {
  readonly kind: 'value';
  /** Where it is stored, which for `id` is `_id`. */
  readonly name: string;
  readonly type: SchemaType;
  /** It is read as the text of what is stored. */
  readonly isText?: true;
  /** No stored document lacks it. */
  readonly isAlwaysSet?: true;
}

/** A subdocument, or an array of them. */
export interface EmbeddedField {
  readonly kind: 'embedded';
  readonly type: SchemaType;
  readonly fields: DocumentFields;
}

/** A `ref` or a populate virtual: the documents of `target` whose `foreign` is among those of `local`. */
export interface LinkField {
  readonly kind: 'link';
  readonly local: ValueField;
  readonly target: MongooseModel;
  readonly foreign: string;
  /** This side names the related documents, one by each key. */
  readonly holdsKey: boolean;
  readonly isList: boolean;
}

const fieldCache = new WeakMap<Connection, WeakMap<ModelSchema, DocumentFields>>();

/** The fields of a model's documents. */
export function getFields(model: MongooseModel): DocumentFields {
  return fieldsIn(model.schema, model.db, true);
}

function fieldsIn(schema: ModelSchema, connection: Connection, isOfModel: boolean): DocumentFields {
  const bySchema = fieldCache.get(connection) ?? new WeakMap<ModelSchema, DocumentFields>();
  fieldCache.set(connection, bySchema);
  const found = bySchema.get(schema);
  if (found) return found;
  // It is cached before it is filled, as a schema may embed itself.
  const fields: DocumentFields = new Map();
  bySchema.set(schema, fields);

  const valueAt = (path: string): ValueField | undefined => {
    const type = schema.paths[path];
    const isAlwaysSet = (isOfModel && path === '_id') || undefined;
    return type && { kind: 'value', name: path.split('.').at(-1) as string, type, isAlwaysSet };
  };
  for (const path of Object.keys(schema.paths))
    put(fields, path, storedField(valueAt(path) as ValueField, connection));
  for (const [path, virtual] of Object.entries(schema.virtuals)) {
    if (virtual?.options.ref === undefined && virtual?.options.refPath === undefined) continue;
    const { localField } = virtual.options;
    const isOwn = typeof localField === 'string' && !`${path}${localField}`.includes('.');
    put(
      fields,
      path,
      virtualField(virtual.options, isOwn ? valueAt(localField) : undefined, connection),
    );
  }
  const key = valueAt('_id');
  if (key && schema.virtuals.id && !fields.has('id')) fields.set('id', { ...key, isText: true });
  for (const [name, kind] of Object.entries(schema.discriminators ?? {})) {
    const reason = `is declared by the discriminator ${name}, and differs or is absent in other documents`;
    for (const path of pathsThatDiffer(kind, schema))
      put(fields, path, { kind: 'refused', reason });
  }
  return fields;
}

function storedField(value: ValueField, connection: Connection): DocumentField {
  const { type } = value;
  if (type.schema)
    return { kind: 'embedded', type, fields: fieldsIn(type.schema, connection, false) };
  const target = resolveRef(getElementType(type).options.ref ?? type.options.ref, connection);
  if (!target || value.isAlwaysSet) return value;
  const isList = type.instance === 'Array';
  return { kind: 'link', local: value, target, foreign: '_id', holdsKey: true, isList };
}

function virtualField(
  options: VirtualOptions,
  local: ValueField | undefined,
  connection: Connection,
): DocumentField {
  const { foreignField: foreign, justOne = false, count, match, limit, skip } = options;
  const refused = (what: string): DocumentField => ({
    kind: 'refused',
    reason: `is a populate virtual ${what}`,
  });
  const target = resolveRef(options.ref, connection);
  if (!target) return refused('whose ref is not one model of the connection');
  if (!local || typeof foreign !== 'string')
    return refused('whose localField and foreignField are not plain names');
  if (
    count ||
    match ||
    limit ||
    skip ||
    options.perDocumentLimit ||
    options.options?.limit ||
    options.options?.skip
  )
    return refused('with count, match, limit or skip');
  const namesOne =
    isUnique(target, [foreign]) && target.schema.paths[foreign]?.instance !== 'Array';
  if (justOne && (!namesOne || local.type.instance === 'Array'))
    return refused(
      'with justOne that may match several documents. Give its foreignField a unique index',
    );
  const holdsKey = namesOne && local.name !== '_id';
  return { kind: 'link', local, target, foreign, holdsKey, isList: !justOne };
}

/** The model that a `ref` names for every document, if the connection has it. */
function resolveRef(ref: unknown, connection: Connection): MongooseModel | undefined {
  const named = attempt(
    () => withoutDocument(ref),
    () => undefined,
  );
  if (isModel(named)) return named.db === connection ? named : undefined;
  return typeof named === 'string' ? modelOn(connection, named) : undefined;
}

function pathsThatDiffer(kind: ModelSchema, base: ModelSchema): string[] {
  const outlineIn = (schema: ModelSchema, path: string): unknown => {
    const { instance, options } = schema.paths[path] ?? {};
    return [instance, options?.default, options?.get, options?.ref, path in schema.virtuals];
  };
  const virtuals = Object.keys(kind.virtuals).filter((path) => kind.virtuals[path]?.options.ref);
  return [...Object.keys(kind.paths), ...virtuals].filter(
    (path) =>
      path !== base.options.discriminatorKey &&
      !isDeepStrictEqual(outlineIn(kind, path), outlineIn(base, path)),
  );
}

/** Adds a field under a dotted path. What lies below a `Map` or an array is left out. */
function put(fields: DocumentFields, path: string, field: DocumentField): void {
  const [name = '', ...rest] = path.split('.');
  if (rest.length === 0) return void fields.set(name, field);
  const nested = fields.get(name) ?? { kind: 'nested', fields: new Map() };
  fields.set(name, nested);
  if (nested.kind === 'nested') put(nested.fields, rest.join('.'), field);
}

/** The stored value at a path within one document, if there is one. */
export function valueIn(
  fields: DocumentFields,
  [name = '', ...rest]: readonly string[],
): ValueField | undefined {
  const field = fields.get(name);
  if (field && 'fields' in field) return valueIn(field.fields, rest);
  const value = field?.kind === 'link' && field.local.name === name ? field.local : field;
  return value?.kind === 'value' && rest.length === 0 ? value : undefined;
}

const OBJECT_IDS: TypedColumn = {
  kind: 'text',
  nearest: (operand) =>
    operand.as === 'text'
      ? { value: operand.text, drift: /^[\da-f]{24}$/.test(operand.text) ? 0 : 1 }
      : undefined,
};

const DATES: TypedColumn = {
  kind: 'instant',
  nearest: (operand) => (operand.as === 'instant' ? { value: operand.date, drift: 0 } : undefined),
};

/** A `Decimal128` has 34 digits. */
const DECIMALS = numbers((decimal) => {
  let digits = 0;
  const cut = (digit: string): string => ((digits || digit !== '0') && ++digits > 34 ? '0' : digit);
  return decimal.length > 1000 ? undefined : toDecimal(decimal.replace(/\d/g, cut));
});

/** By Mongoose's name of a type: its name for `$type`, and its values. Booleans are too few to need a column. */
const TYPES: Partial<Record<string, { bson: string; column?: TypedColumn; sample?: string }>> = {
  String: { bson: 'string', column: texts('text') },
  Number: { bson: 'number', column: FLOATS },
  Int32: { bson: 'number', column: integers(integerRange(32), Number) },
  BigInt: { bson: 'number', column: integers(integerRange(64), BigInt) },
  Decimal128: { bson: 'number', column: DECIMALS },
  Boolean: { bson: 'bool' },
  Date: { bson: 'date', column: DATES },
  ObjectId: { bson: 'objectId', column: OBJECT_IDS, sample: '0123456789abcdef01234567' },
  UUID: { bson: 'binData', column: texts('uuid'), sample: '01234567-89ab-4def-8123-456789abcdef' },
};

/** How a value is stored and compared. Undefined for a type that filters cannot compare. */
export function describeType({
  type,
  isText,
}: ValueField): { bson: string; column?: TypedColumn } | undefined {
  const found = TYPES[getElementType(type).instance];
  if (!isText || found?.column?.kind === 'text' || found?.column?.kind === 'uuid') return found;
  return found?.bson === 'number' && found.column
    ? { ...found, column: asText(found.column) }
    : undefined;
}

/** Whether a getter may show another value than the stored one. One that gives an id as text does not. */
export function hasGetter(type: SchemaType): boolean {
  const element = getElementType(type);
  const sample = TYPES[element.instance]?.sample;
  const keepsIds = (): boolean => plain(element.applyGetters(element.cast(sample))) === sample;
  if (element !== type && type.getters.length > 0) return true;
  return element.getters.length > 0 && !(sample && attempt(keepsIds, () => false));
}

/** What a loaded document shows for an unset path, as a list of values. Throws if that depends on the document. */
export function listDefaults({
  type,
  isAlwaysSet,
}: Pick<ValueField, 'type' | 'isAlwaysSet'>): unknown[] {
  const given = isAlwaysSet ? undefined : withoutDocument(type.defaultValue);
  return given === undefined || given === null ? [] : [given].flat();
}

/** What Mongoose stores for a value that is set on a path. Throws if it refuses the value. */
export function afterSetters(type: SchemaType, value: unknown): unknown {
  const element = getElementType(type);
  // A UUID is a buffer in Mongoose 8, which its own getter makes text.
  return value === null ? null : element.applyGetters(element.applySetters(value));
}

/** What a write to a path stores, after its setters and its cast. It gives undefined if either throws. */
export function asStoredAt({
  type,
  isText,
}: ValueField): ((value: unknown) => unknown) | undefined {
  const element = getElementType(type);
  const isCast = element.instance in TYPES || element.instance === 'Double';
  if (!isCast && type.setters.length + element.setters.length === 0) return undefined;
  const stored = (value: unknown): unknown => {
    if (value === null) return null;
    if (isText) return String(plain(afterSetters(type, value) ?? value));
    if (type.instance !== 'Array') return afterSetters(type, value);
    if (type.setters.length > 0) return undefined;
    return [value].flat().map((each) => afterSetters(type, each));
  };
  return (value) =>
    attempt(
      () => stored(value),
      () => undefined,
    );
}

/** Numbers as `id` shows them. */
function asText(column: TypedColumn): TypedColumn {
  return {
    kind: 'numberAsText',
    nearest(operand) {
      if (operand.as !== 'text') return column.nearest(operand);
      const found = column.nearest({ as: 'number', decimal: toDecimal(operand.text) ?? '0' });
      return found && { ...found, drift: String(found.value) === operand.text ? 0 : 1 };
    },
  };
}
