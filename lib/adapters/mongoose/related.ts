// Loads what rules read beyond a document. It is kept beside the document, which a handler may get and save.
import { barePath } from '../../policy/path.js';
import { isKeyed, isScalar } from '../../policy/values/compare.js';
import { KeyedRecord, readProperty, RecordView } from '../../policy/values/orm-values.js';
import { readPath } from '../../policy/values/read-path.js';
import { inBatches } from '../shared/column-values.js';
import {
  getFields,
  valueIn,
  type DocumentField,
  type DocumentFields,
  type LinkField,
} from './fields.js';
import type { MongooseModel } from './internals.js';
import type { MongoFilter } from './path-query.js';
import { keysIn, storedKeys, type Reader } from './reader.js';

/** Keeps a query within MongoDB's limit of 16 MB. */
export const KEYS_PER_QUERY = 10_000;

type Paths = readonly (readonly string[])[];

/** Gives what a document, subdocument or nested path has for one field. */
type Read = (holder: object) => unknown;

/** The documents that match, with all that is on some paths. It takes one query for each step to another model. */
export async function findWith(
  reader: Reader,
  model: MongooseModel,
  query: MongoFilter,
  paths: Paths,
  isByKey: boolean,
): Promise<object[]> {
  const fields = getFields(model);
  const select = [...new Set(paths.flatMap((path) => unselectedOn(fields, path)))].map(
    (path) => `+${path}`,
  );
  const needed = paths.map(([name = '']) => {
    const field = fields.get(name);
    return field?.kind === 'link' ? field.local.name : (valueIn(fields, [name])?.name ?? name);
  });
  const documents = await reader.find(model, query, { select: select.join(' '), needed, isByKey });
  return documents.map(await viewer(reader, documents, fields, paths));
}

/** What is left of those paths that start with a name. */
export function pathsBelow(name: string, paths: Paths): string[][] {
  return paths.filter((path) => path[0] === name).map((path) => path.slice(1));
}

/** The paths with `select: false` that a path needs of its first document. */
function unselectedOn(fields: DocumentFields, [name = '', ...rest]: readonly string[]): string[] {
  const field = fields.get(name);
  if (field?.kind === 'link') return field.local.type.selected === false ? [field.local.name] : [];
  const own = field && 'type' in field && field.type.selected === false ? [name] : [];
  const below = field && 'fields' in field ? unselectedOn(field.fields, rest) : [];
  return [...own, ...below.map((path) => `${name}.${path}`)];
}

/**
 * Loads the related data of several documents at once, and gives a function that makes the view
 * that rules read.
 */
async function viewer(
  reader: Reader,
  holders: readonly object[],
  fields: DocumentFields,
  paths: Paths,
): Promise<(holder: object) => object> {
  const reads = new Map<string, Read>();
  for (const [name, field] of fields) {
    const rests = pathsBelow(name, paths);
    const read = rests.length > 0 && (await fieldReader(reader, holders, name, field, rests));
    if (read) reads.set(name, read);
  }
  const toView = (holder: object): object =>
    new RecordView(holder, (key) =>
      (reads.get(key) ?? ((each) => readProperty(each, key)))(holder),
    );
  return reads.size > 0 ? toView : (holder) => holder;
}

async function fieldReader(
  reader: Reader,
  holders: readonly object[],
  name: string,
  field: DocumentField,
  rests: Paths,
): Promise<Read | undefined> {
  const own: Read = (holder) => readProperty(holder, name) ?? null;
  if (field.kind === 'link')
    return linkReader(
      reader,
      holders,
      field,
      rests.filter(({ length }) => length > 0),
    );
  if (field.kind === 'refused') return undefined;
  // A document does not show whether a `select: false` path was loaded. Here it was, so unset means
  // null.
  if (field.kind === 'value') return field.type.selected === false ? own : undefined;
  const toView = await viewer(reader, holders.flatMap(own).filter(isKeyed), field.fields, rests);
  return (holder) => mapOneOrMany(own(holder), (each) => (isKeyed(each) ? toView(each) : each));
}

async function linkReader(
  reader: Reader,
  holders: readonly object[],
  link: LinkField,
  rests: Paths,
): Promise<Read> {
  const local: Read = (holder) => readLocalKeys(holder, link.local.name);
  const isRead = rests.length > 0 || !link.holdsKey;
  const related = await byForeignKey(
    reader,
    link,
    isRead ? holders.flatMap(local).flatMap(keysIn) : [],
    rests,
  );
  const at = (value: unknown): object[] => keysIn(value).flatMap((key) => related.get(key) ?? []);
  if (!link.holdsKey) return (holder) => [local(holder)].flat().flatMap(at);
  return (holder) =>
    mapOneOrMany(local(holder), (value) => {
      const key = isKeyed(value) ? value._id : value;
      return isScalar(key) ? new KeyedRecord(key, at(key)[0]) : key;
    });
}

async function byForeignKey(
  reader: Reader,
  { target, foreign, holdsKey }: LinkField,
  keys: readonly string[],
  rests: Paths,
): Promise<Map<string, object[]>> {
  const path = foreign.split('.');
  const field = valueIn(getFields(target), path);
  if (!field) throw new Error(`The foreignField ${foreign} is no path of ${target.modelName}.`);
  const related = new Map<string, object[]>();
  for (const batch of inBatches(keys.length > 0 ? storedKeys(field, keys) : [], KEYS_PER_QUERY)) {
    const query = { [foreign]: target.base.trusted({ $in: batch }) };
    for (const record of await findWith(reader, target, query, [path, ...rests], holdsKey)) {
      for (const key of [readPath(record, barePath('record', ...path))].flat().flatMap(keysIn))
        if (!related.get(key)?.push(record)) related.set(key, [record]);
    }
  }
  return related;
}

/** The keys as stored, although middleware may have populated them. */
function readLocalKeys(
  holder: { populated?(path: string): unknown; $__isNested?: boolean },
  name: string,
): unknown {
  const keys = holder.$__isNested ? undefined : holder.populated?.(name);
  return keys ?? readProperty(holder, name) ?? null;
}

function mapOneOrMany(value: unknown, change: (each: unknown) => unknown): unknown {
  return Array.isArray(value) ? Array.from(value, change) : change(value);
}
