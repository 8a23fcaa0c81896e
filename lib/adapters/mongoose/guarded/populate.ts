// Makes `populate` read through guarded models, and keeps `save` from dropping the ids that it hid.
import { isKeyed, isScalar } from '../../../policy/values/compare.js';
import { markFiltered } from '../../../policy/values/orm-values.js';
import { unguardable } from '../../shared/handle.js';
import { getFields, type DocumentFields } from '../fields.js';
import { isModel, type MongooseModel } from '../internals.js';
import type { Bson } from './arguments.js';
import { listWrites, type Update } from './values.js';

/** One path to populate, as Mongoose has normalized it. */
interface PopulateOptions {
  readonly path: string;
  model?: unknown;
  connection?: unknown;
  options?: Bson;
}

/** A document, or a lean one. `$__` is Mongoose's own state, which `$clone` copies. */
interface Populated {
  readonly $__?: { pathsWithHiddenRefs?: string[] };
  populated?(path: string): unknown;
}

/** Populates documents as `model.populate` does, through `guard`'s models. */
export async function populate(
  model: MongooseModel,
  guard: (model: unknown) => MongooseModel,
  documents: unknown,
  given: unknown,
): Promise<unknown> {
  const normalized = model.find({}, '', {}).populate(given).mongooseOptions().populate;
  const paths = Object.values(normalized ?? {}) as PopulateOptions[];
  for (const each of paths) {
    if (each.connection) throw unguardable('the connection option of populate');
    const target = each.model ?? findTarget(getFields(model), each.path.split('.'));
    if (isModel(target)) each.model = guard(target);
    each.options = { ...each.options, let: failUnlessGuarded(each.path) };
  }
  await model.populate.call(guard(model), documents as object[], paths);
  for (const document of [documents].flat().filter(isKeyed))
    for (const { path } of paths) noteHidden(document, path);
  return documents;
}

/** Throws if a `save` would write a populated path as the caller sees it, without its hidden ids. */
export function checkKeepsHiddenRefs(document: Populated, update: Update): void {
  for (const [operator, written, operand] of listWrites(update)) {
    if (!['$set', '$unset', '$pop'].includes(operator)) continue;
    const setsOneRef = operator === '$set' && isScalar(operand) && !/\.\d+$/.test(written);
    const lost = document.$__?.pathsWithHiddenRefs?.find((each) =>
      overwrites(written.split('.'), each.split('.')),
    );
    if (lost !== undefined && !setsOneRef)
      throw unguardable(
        `a save that overwrites ${lost} after populate left documents out of it`,
        'Use push or pull, or load the document without populating that path.',
      );
  }
}

/** Whether a written path is a populated one, or holds it. `$*` stands for any key of a map. */
function overwrites([name, ...rest]: string[], populated: string[]): boolean {
  if (name === undefined) return true;
  if (populated[0] === name || populated[0] === '$*') return overwrites(rest, populated.slice(1));
  return /^\d+$/.test(name) && overwrites(rest, populated);
}

function findTarget(fields: DocumentFields, [name = '', ...rest]: string[]): unknown {
  const field = fields.get(name);
  if (field?.kind !== 'link')
    return field && 'fields' in field ? findTarget(field.fields, rest) : undefined;
  return rest.length > 0 ? findTarget(getFields(field.target), rest) : field.target;
}

/**
 * A `ref` may give a model itself, and Mongoose then asks no connection for it. A guarded
 * collection drops this option, and any other fails to send it.
 */
function failUnlessGuarded(path: string): object {
  const toBSON = (): never => {
    throw unguardable(
      `the ref of ${path}`,
      "Let it give a model's name, or give populate the model option.",
    );
  };
  return { guard: { toBSON } };
}

function noteHidden(document: Populated, path: string): void {
  const names = path.split('.');
  // The holders of each name in the path, and after them the populated documents.
  const levels: unknown[][] = [[document]];
  for (const name of names) levels.push(readAll(levels.at(-1) as unknown[], name));
  const found = levels.pop() as unknown[];
  for (const holder of (levels.at(-1) as unknown[]).filter(isKeyed))
    markFiltered(holder, names.at(-1) as string);

  const ids = document.$__ ? [document.populated?.(path)].flat(Infinity).filter(isScalar) : [];
  if (found.length >= ids.length) return;
  // The path may lead through populated documents, which are saved on their own.
  for (const [depth, holders] of levels.entries())
    for (const { $__ } of holders as Populated[])
      if ($__) ($__.pathsWithHiddenRefs ??= []).push(names.slice(depth).join('.'));
}

/** The values that some holders have under a name, without nulls. */
function readAll(holders: unknown[], name: string): unknown[] {
  const read = (holder: unknown): unknown => {
    if (!(holder instanceof Map)) return (holder as Bson)[name];
    return name === '$*' ? [...holder.values()] : holder.get(name);
  };
  return holders
    .map(read)
    .flat(Infinity)
    .filter((value) => value !== null && value !== undefined);
}
