// Reads the `data` of a guarded write: the values to check, and the same as Prisma is to get them.
import type { RecordValues } from '../../enforcement/model-access.js';
import { isPlainObject } from '../../policy/values/client-data.js';
import { equals, isScalar } from '../../policy/values/compare.js';
import { isDecimal } from '../../policy/values/decimal.js';
import { serializeKey } from '../shared/column-values.js';
import { unguardable, UNKNOWN } from '../shared/handle.js';
import { expectArguments, isJsonNull, toList, type Arguments } from './arguments.js';
import type { GuardedQuery } from './guarded-query.js';
import { and, isCompoundKey } from './guarded-where.js';
import {
  oppositeField,
  readString,
  relatedModel,
  type ParsedField,
  type ParsedModel,
} from './schema.js';

const COMPUTATIONS = ['increment', 'decrement', 'multiply', 'divide', 'push'];

/** One record's write. `data` has foreign keys in place of `connect`, so that it stores just what is checked. */
export interface GuardedData extends RecordValues {
  readonly data: Arguments;
  /** It adds or removes a many-to-many link. */
  readonly hasLinks: boolean;
}

/** Throws for a write to a related record, and refuses a link to one that the caller may not read. */
export async function readData(
  query: GuardedQuery,
  model: ParsedModel,
  given: unknown,
  isNew: boolean,
): Promise<GuardedData> {
  const data: Arguments = {};
  const values: Arguments = {};
  let hasLinks = false;
  const setColumn = (name: string, value: unknown, stored = value): void => {
    if (name in data && equals(values[name], stored, 'none') !== true)
      throw unguardable(
        `two different values for ${model.name}.${name}`,
        'Give the relation or its key.',
      );
    [data[name], values[name]] = [value, stored];
  };

  for (const [name, value] of Object.entries(
    expectArguments(given, 'data', [...model.fields.keys()]),
  )) {
    const field = model.fields.get(name) as ParsedField;
    const target = relatedModel(model, field);
    if (!target) setColumn(name, value, readColumn(field, value));
    else if (field.holders.length > 0)
      for (const part of readForeignKey(model, field, value)) setColumn(...part);
    else if (await checkLinks(query, model, field, value))
      [data[name], values[name], hasLinks] = [value, UNKNOWN, true];
  }
  return { data, values, hasLinks, defaults: listDefaults(model, isNew) };
}

function readColumn(field: ParsedField, value: unknown): unknown {
  if (isJsonNull(value)) return null;
  if (field.type === 'Json' || !isPlainObject(value)) return value;
  const given = expectArguments(value, `the value of ${field.name}`, ['set', ...COMPUTATIONS]);
  return Object.keys(given).join() === 'set' ? given.set : UNKNOWN;
}

/** The columns that a `connect` or `disconnect` sets on this row. */
function readForeignKey(
  model: ParsedModel,
  field: ParsedField,
  value: unknown,
): [string, unknown][] {
  const { connect, disconnect = false } = expectLinks(model, field, value);
  if (connect === undefined && disconnect === false) return [];
  if (connect === undefined && disconnect === true && field.isOptional) {
    const optional = field.holders.filter((name) => model.fields.get(name)?.isOptional);
    return optional.map((name) => [name, null]);
  }
  const key =
    disconnect === false ? readUniqueKey(relatedModel(model, field) as ParsedModel, connect) : {};
  const { references, holders } = field;
  if (Object.keys(key).length === references.length && references.every((name) => name in key))
    return holders.map((holder, index) => [holder, key[references[index] as string]]);
  // Any other condition would tell whether a hidden row meets it.
  throw unguardable(
    `this form of ${model.name}.${field.name}`,
    `Write connect: { ${references.join(', ')} }, or disconnect: true for an optional relation.`,
  );
}

/** Whether a many-to-many relation gains or loses a link. Rejects unless the caller may read each other end. */
async function checkLinks(
  query: GuardedQuery,
  model: ParsedModel,
  field: ParsedField,
  value: unknown,
): Promise<boolean> {
  const [target, opposite] = [
    relatedModel(model, field) as ParsedModel,
    oppositeField(model, field),
  ];
  const { connect, disconnect } = expectLinks(model, field, value);
  const links = [...toList(connect), ...toList(disconnect)];
  if (links.length === 0) return false;
  if (!field.isList || !opposite?.isList) throw nestedWrite(model, field);
  const keys = links.map((each) => readUniqueKey(target, each));

  const filter = await query.access.linkFilter(target.name, opposite.name);
  const readable = filter && query.toCondition(target, filter);
  if (!readable) return true;
  const distinct = [
    ...new Map(keys.map((key) => [serializeKey(Object.entries(key).flat()), key])).values(),
  ];
  const found = await query.run(target, 'count', { where: and({ OR: distinct }, readable) });
  return found === distinct.length || query.access.refuse();
}

function expectLinks(model: ParsedModel, field: ParsedField, value: unknown): Arguments {
  const given = expectArguments(value, `the value of ${field.name}`);
  if (Object.keys(given).every((key) => key === 'connect' || key === 'disconnect')) return given;
  throw nestedWrite(model, field);
}

function nestedWrite(model: ParsedModel, field: ParsedField): Error {
  return unguardable(
    `a write to other records through ${model.name}.${field.name}`,
    `Write them through the handle's ${field.type} model, in a transaction.`,
  );
}

/** The columns of a unique `where`, with a compound key taken apart. Throws if it has any other condition. */
export function readUniqueKey(model: ParsedModel, where: unknown): Arguments {
  const entries = Object.entries(expectArguments(where, `a key of ${model.name}`)).flatMap(
    (entry) =>
      !model.fields.has(entry[0]) && isCompoundKey(model, ...entry)
        ? Object.entries(entry[1] as Arguments)
        : [entry],
  );
  const key = Object.fromEntries(entries);
  const isExact = (unique: readonly string[]): boolean =>
    unique.length === entries.length && unique.every((name) => isScalar(key[name]));
  if (model.uniques.some(isExact)) return key;
  throw unguardable(`a condition beside the unique key of ${model.name}`, 'Give the key alone.');
}

/** What Prisma stores for the fields that a write leaves out. One that is not here is unknown in a new record. */
function listDefaults(model: ParsedModel, isNew: boolean): Arguments {
  const defaults: Arguments = {};
  for (const field of model.fields.values()) {
    if (field.isUpdatedAt) defaults[field.name] = UNKNOWN;
    else if (!isNew) continue;
    else if (field.defaultText !== undefined && field.defaultText !== '[]')
      defaults[field.name] = readDefault(field, field.defaultText);
    else if (field.isList) defaults[field.name] = [];
    else if (!relatedModel(model, field)) defaults[field.name] = null;
  }
  return defaults;
}

/** A constant default as a row would load it. Undefined for a function, JSON, bytes or a list. */
function readDefault({ type, members }: ParsedField, text: string): unknown {
  if (members) return members.includes(text) ? text : undefined;
  if (type === 'Boolean') return text === 'true' || (text === 'false' ? false : undefined);
  if (isDecimal(text)) return type === 'Int' || type === 'Float' ? Number(text) : text;
  const quoted = readString(text);
  if (type === 'DateTime') return quoted && new Date(quoted);
  return type === 'String' ? quoted : undefined;
}
