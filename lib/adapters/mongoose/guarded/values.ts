// Reads the document or update that Mongoose hands to the driver, as the values that the rules check.
import { isDeepStrictEqual } from 'node:util';
import type { RecordValues } from '../../../enforcement/model-access.js';
import { attempt } from '../../../policy/control-flow.js';
import { isPlainObject } from '../../../policy/values/client-data.js';
import { equals, isScalar } from '../../../policy/values/compare.js';
import { unguardable, UNKNOWN } from '../../shared/handle.js';
import { getElementType, withoutDocument, type ModelSchema } from '../internals.js';
import { copyBson, type Bson } from './arguments.js';

const COMPUTATIONS = '$inc $mul $min $max $currentDate $bit $push $addToSet $pop $pull $pullAll';
const OPERATORS = `$set $unset $setOnInsert $rename ${COMPUTATIONS}`.split(' ');

/** An update, by operator and then by path. */
export type Update = Partial<Record<string, Bson>>;

/** A copy of an update. Throws for a pipeline, and for an operator that is not known. */
export function readUpdate(given: unknown): Update {
  if (Array.isArray(given)) throw unguardable('a pipeline as an update', 'Use update operators.');
  const update = copyBson(given) as Update;
  const other = Object.keys(update).find((name) => !OPERATORS.includes(name));
  if (other !== undefined) throw unguardable(`${other} in an update`);
  return update;
}

/** The paths that an update writes in a stored document, with the operator and its operand. */
export function listWrites(update: Update): [operator: string, path: string, operand: unknown][] {
  return Object.entries(update).flatMap(([operator, operands = {}]) =>
    Object.entries(operator === '$setOnInsert' ? {} : operands).flatMap(([path, operand]) =>
      (operator === '$rename' ? [path, String(operand)] : [path]).map(
        (each): [string, string, unknown] => [operator, each, operand],
      ),
    ),
  );
}

/** What an update gives a stored document. */
export function changedValues(schema: ModelSchema, update: Update): RecordValues {
  const { versionKey, discriminatorKey = '' } = schema.options;
  const [values, defaults]: [Bson, Bson] = [{}, {}];
  for (const [operator, path, operand] of listWrites(update)) {
    const name = storedName(schema, path);
    if (name === discriminatorKey && (schema.discriminators || schema.discriminatorMapping))
      throw unguardable(`a change of the discriminator key ${name}`);
    const isImplied =
      name === schema.$timestamps?.updatedAt || (name === versionKey && operator === '$inc');
    (isImplied ? defaults : values)[name] =
      name === path ? valueAfter(schema, operator, name, operand) : UNKNOWN;
  }
  return { values, defaults };
}

/** What a new document holds. Mongoose has added its defaults, so they are told apart by their values. */
export function newValues(base: ModelSchema, document: Bson, update: Update = {}): RecordValues {
  const { versionKey, discriminatorKey = '' } = base.options;
  const schema =
    Object.values(base.discriminators ?? {}).find(
      (kind) => kind.discriminatorMapping?.value === document[discriminatorKey],
    ) ?? base;
  const implied = ['_id', versionKey, ...Object.values(schema.$timestamps ?? {})];
  const [values, defaults]: [Bson, Bson] = [{}, {}];
  for (const path of Object.keys(schema.paths))
    if (!path.includes('.') && path !== '_id') defaults[path] = unsetValue(schema, path);

  for (const [operator, path, operand] of [
    ...listWrites({ $set: document }),
    ...listWrites(update),
  ]) {
    const name = storedName(schema, path);
    const value = name === path ? valueAfter(schema, operator, name, operand) : UNKNOWN;
    const isDefault = value !== UNKNOWN && isSame(value, defaults[name]);
    (isDefault || implied.includes(name) ? defaults : values)[name] = value;
  }
  return { values, defaults };
}

/** The values that an upsert takes from its filter. Throws for any other condition. */
export function readEqualities(filter: Bson): Bson {
  const entries = Object.entries(filter).map(([path, test]): [string, unknown] => {
    const value = isPlainObject(test) && Object.keys(test).length === 1 ? test.$eq : test;
    if (!path.startsWith('$') && (value === null || isScalar(value))) return [path, value];
    throw unguardable(`the condition on ${path} in an upsert`, 'Give each path one plain value.');
  });
  return Object.fromEntries(entries);
}

/** The top-level name in a path. Outside the schema it could pass for a virtual that a rule reads. */
function storedName(schema: ModelSchema, path: string): string {
  const [name = ''] = path.split('.');
  const isDeclared = listSchemas(schema).some(
    ({ paths, nested }) => Object.hasOwn(paths, name) || Object.hasOwn(nested, name),
  );
  if (isDeclared) return name;
  throw unguardable(`the path ${name}, which the schema lacks`, 'Declare it in the schema.');
}

function valueAfter(schema: ModelSchema, operator: string, name: string, value: unknown): unknown {
  if (operator === '$unset') return unsetValue(schema, name);
  if (operator !== '$set' || value === undefined) return UNKNOWN;
  const type = schema.paths[name];
  if (!type || type.schema) return value;
  // The checks run the setters on a value. They have run already, so it must survive a second time.
  const survives = (each: unknown): boolean =>
    !isScalar(each) || isSame(getElementType(type).applySetters(each), each);
  return attempt(
    () => ([value].flat().every(survives) ? value : UNKNOWN),
    () => UNKNOWN,
  );
}

/** What the rules read for a path that is not stored. */
function unsetValue(schema: ModelSchema, name: string): unknown {
  const type = schema.paths[name];
  if (!type) return UNKNOWN;
  const { options, defaultValue } = type;
  // Mongoose wraps the default of an array in a function that needs a document.
  const isEmptyList = type.instance === 'Array' && !('default' in options);
  const given = isEmptyList ? [] : (options.default ?? defaultValue);
  return attempt(
    () => withoutDocument(given) ?? null,
    () => UNKNOWN,
  );
}

function listSchemas(schema: ModelSchema): ModelSchema[] {
  return [schema, ...Object.values(schema.discriminators ?? {})];
}

function isSame(value: unknown, other: unknown): boolean {
  if (Array.isArray(value) && Array.isArray(other))
    return value.length === other.length && value.every((each, at) => isSame(each, other[at]));
  if (typeof value !== typeof other) return false;
  return isDeepStrictEqual(value, other) || equals(value, other, 'none') === true;
}
