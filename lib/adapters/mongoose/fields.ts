// What each name of a schema stands for.
import { isDeepStrictEqual } from 'node:util';
import type { Connection } from 'mongoose';
import { attempt } from '../../policy/control-flow.js';
import {
  elementTypeOf,
  isModel,
  isUnique,
  modelOn,
  withoutDocument,
  type Model,
  type Schema,
  type SchemaType,
  type VirtualOptions,
} from './internals.js';

/** The fields of a document, a subdocument or a nested path. */
export type Fields = Map<string, Field>;

/** `refused` is what no query can follow. Its `reason` completes a sentence about the path. */
export type Field =
  | Value
  | Embedded
  | Link
  | { readonly kind: 'nested'; readonly fields: Fields }
  | { readonly kind: 'refused'; readonly reason: string };

/** One value, or an array of them. */
export interface Value {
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
export interface Embedded {
  readonly kind: 'embedded';
  readonly type: SchemaType;
  readonly fields: Fields;
}

/** A `ref` or a populate virtual: the documents of `target` whose `foreign` is among those of `local`. */
export interface Link {
  readonly kind: 'link';
  readonly local: Value;
  readonly target: Model;
  readonly foreign: string;
  /** This side names the related documents, one by each key. */
  readonly holdsKey: boolean;
  readonly isList: boolean;
}

const known = new WeakMap<Connection, WeakMap<Schema, Fields>>();

/** The fields of a model's documents. */
export function fieldsOf(model: Model): Fields {
  return fieldsIn(model.schema, model.db, true);
}

function fieldsIn(schema: Schema, connection: Connection, isOfModel: boolean): Fields {
  const bySchema = known.get(connection) ?? new WeakMap<Schema, Fields>();
  known.set(connection, bySchema);
  const found = bySchema.get(schema);
  if (found) return found;
  // Kept before it is filled, as a schema may embed itself.
  const fields: Fields = new Map();
  bySchema.set(schema, fields);

  const valueAt = (path: string): Value | undefined => {
    const type = schema.paths[path];
    const isAlwaysSet = (isOfModel && path === '_id') || undefined;
    return type && { kind: 'value', name: path.split('.').at(-1) as string, type, isAlwaysSet };
  };
  for (const path of Object.keys(schema.paths))
    put(fields, path, storedField(valueAt(path) as Value, connection));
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

function storedField(value: Value, connection: Connection): Field {
  const { type } = value;
  if (type.schema)
    return { kind: 'embedded', type, fields: fieldsIn(type.schema, connection, false) };
  const target = targetOf(elementTypeOf(type).options.ref ?? type.options.ref, connection);
  if (!target || value.isAlwaysSet) return value;
  const isList = type.instance === 'Array';
  return { kind: 'link', local: value, target, foreign: '_id', holdsKey: true, isList };
}

function virtualField(
  options: VirtualOptions,
  local: Value | undefined,
  connection: Connection,
): Field {
  const { foreignField: foreign, justOne = false, count, match, limit, skip } = options;
  const refused = (what: string): Field => ({
    kind: 'refused',
    reason: `is a populate virtual ${what}`,
  });
  const target = targetOf(options.ref, connection);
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
function targetOf(ref: unknown, connection: Connection): Model | undefined {
  const named = attempt(
    () => withoutDocument(ref),
    () => undefined,
  );
  if (isModel(named)) return named.db === connection ? named : undefined;
  return typeof named === 'string' ? modelOn(connection, named) : undefined;
}

function pathsThatDiffer(kind: Schema, base: Schema): string[] {
  const outlineIn = (schema: Schema, path: string): unknown => {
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
function put(fields: Fields, path: string, field: Field): void {
  const [name = '', ...rest] = path.split('.');
  if (rest.length === 0) return void fields.set(name, field);
  const nested = fields.get(name) ?? { kind: 'nested', fields: new Map() };
  fields.set(name, nested);
  if (nested.kind === 'nested') put(nested.fields, rest.join('.'), field);
}

/** The stored value at a path within one document, if there is one. */
export function valueIn(
  fields: Fields,
  [name = '', ...rest]: readonly string[],
): Value | undefined {
  const field = fields.get(name);
  if (field && 'fields' in field) return valueIn(field.fields, rest);
  const value = field?.kind === 'link' && field.local.name === name ? field.local : field;
  return value?.kind === 'value' && rest.length === 0 ? value : undefined;
}
