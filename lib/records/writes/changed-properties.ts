// Evaluates `$changesOnly` on the properties that a write changes. What cannot be compared is a change.
import { listNodes, type May, type Remote } from '../../policy/condition.js';
import { partiallyEvaluate } from '../../policy/evaluation/evaluate.js';
import type { EvaluationContext, ReadPath, Residual } from '../../policy/evaluation/residual.js';
import { Outcome } from '../../policy/explain/outcome.js';
import { barePath } from '../../policy/path.js';
import { decoded, isInColumns, type Relation, type StoredType } from '../../policy/stored-type.js';
import type { UnknownObject } from '../../policy/syntax/policy.types.js';
import { inputProperty } from '../../policy/values/client-data.js';
import { equals, isKeyed, isScalar, plain } from '../../policy/values/compare.js';
import { readProperty, unwrapView } from '../../policy/values/orm-values.js';
import { MISSING, NoValue, readPath } from '../../policy/values/read-path.js';
import { usualKeyNames, type NewValue } from '../../policy/write.js';
import type { Lookups } from '../fetchers/lookups.js';
import { usualForeignKey } from '../stored/fill-gaps.js';
import { findAccessor, runSetter } from './accessors.js';
import { findNestedWrite, readNewKey, type NewValues, type WriteTarget } from './new-values.js';
import type { Before, WrittenRow } from './written-row.js';

/** Gives the residual for one record after its write, or the outcome that refuses the write before. */
type Limit = (
  sent: NewValues,
  row: WrittenRow,
  target: WriteTarget,
  before: Before | undefined,
) => Promise<Residual | Outcome>;

const NOT_ALLOWED = new Outcome(false, () => 'no grant of the stored record allows these changes');

/** `$changesOnly` must hold on the stored record too, so that no write can earn a wider grant. */
export function limitToChanges(
  remote: Remote,
  afterwards: Residual,
  evaluation: EvaluationContext,
  lookups: Lookups,
): Limit {
  const required = listNodes(remote.fields).find(({ kind }) => kind === 'may');
  const actions = [required, remote.write?.afterwards] as [May, May];
  if (!actions.some(({ action }) => action.limitsChanges)) return () => Promise.resolve(afterwards);
  const byChanges = new Map<string, Residual[]>();

  return async (sent, row, target, before) => {
    const key = before?.locator.value;
    const changed = await listChangedNames(sent, row, target, async (reads) => {
      const found = await lookups.load(remote, key, evaluation.args, reads);
      return found === 'unknown' ? undefined : found[0];
    });
    const name = JSON.stringify(changed.sort());
    const limited = { ...evaluation, actions: new Map(), write: { changed, without: evaluation } };
    const residuals =
      byChanges.get(name) ?? actions.map((may) => partiallyEvaluate(may, limited, false));
    byChanges.set(name, residuals);
    const [asStored, asWritten] = residuals as [Residual, Residual];
    if (!before) return asWritten;

    const answer = await lookups.answer(remote, key, evaluation.args, asStored, 'record');
    if (answer === true) return asWritten;
    const [record] = typeof answer === 'object' ? answer : [];
    const outcome = record ? await asStored.test(record, undefined) : NOT_ALLOWED;
    return outcome.truth === true ? asWritten : outcome;
  };
}

/** The names among a write's values that differ from the stored record. For a new record, all do. */
async function listChangedNames(
  sent: NewValues,
  row: WrittenRow,
  target: WriteTarget,
  loadStored: (reads: readonly ReadPath[]) => Promise<object | undefined>,
): Promise<string[]> {
  const { type, record } = target;
  const entries = [...sent].filter(([, { isImplied }]) => !isImplied);
  if (!record) return entries.map(([name]) => name);
  const reads = entries.flatMap(([name]) => listUnloadedPaths(name, type));
  const stored = reads.length > 0 ? await loadStored(reads) : record;

  return entries.flatMap(([name, given]) => {
    const [relationName, relation] = findRelation(name, type) ?? [];
    const isNested = findNestedWrite([[name, given]], target) !== undefined;
    if (!stored || !relationName || !relation)
      return stored && !isNested && keepsValue(name, given, row, stored) ? [] : name;
    return [...(isNested ? [name] : []), ...listChangedKeys(relationName, relation, row, stored)];
  });
}

function keepsValue(name: string, given: NewValue, row: WrittenRow, stored: object): boolean {
  const { entity, key } = row.type;
  const part = key.find(({ rowProperty, reference }) => rowProperty === name && !reference);
  if (part && given.isSent)
    return isSameValue(decoded(row.type, given.value), readProperty(stored, part.property));

  // A getter need not give what its setter stores, as with a masked password.
  const holder = unwrapView(stored) as object;
  const { set } = (!entity?.properties.has(name) && findAccessor(holder, name)) || {};
  const assigned = set && runSetter(set, given.value, holder);
  if (assigned)
    return [...assigned].every(([each, value]) => isSameValue(value, readProperty(stored, each)));

  const isCast =
    row.isSent(barePath('value', name)) && !isKeyed(given.value) && !Array.isArray(given.value);
  const old = readProperty(stored, name);
  if (isSameValue(isCast ? readProperty(row.row, name) : given.value, old)) return true;
  // With a custom fetcher, `owner: { id }` may stand for the record's `ownerId`.
  const id = entity || isScalar(old) ? undefined : usualForeignKey(stored, name);
  return id !== undefined && isSameValue(given.value, id === null ? null : { id });
}

/** The relation that a name is, or is the usual name for the key of. */
function findRelation(name: string, { entity }: StoredType): [string, Relation] | undefined {
  const isKey = (relation: string): boolean =>
    !entity?.properties.has(name) && usualKeyNames(relation).includes(name);
  for (const [each, property] of entity?.properties ?? [])
    if (property.kind === 'relation' && (each === name || isKey(each))) return [each, property];
  return undefined;
}

/** What a record needs beyond its usual columns, to be compared with the value of a name. */
function listUnloadedPaths(name: string, type: StoredType): ReadPath[] {
  const [relationName = name, relation] = findRelation(name, type) ?? [];
  const paths = relation
    ? (relation.joinKey ?? []).map(({ references, holders }) =>
        holders[0] ? [holders[0]] : relation.comparesAsKey ? [] : [relationName, references],
      )
    : [[name]];
  const { properties = new Map() } = type.entity ?? {};
  return paths
    .filter((keys) => !isInColumns(properties, keys))
    .map((keys) => barePath('value', ...keys));
}

/** The columns that a relation's new value changes, or its own name where it has no such column. */
function listChangedKeys(
  name: string,
  relation: Relation,
  row: WrittenRow,
  stored: object,
): string[] {
  if (relation.isList && relation.comparesAsKey && row.values.has(name))
    return isSameValue(row.values.get(name)?.value, readProperty(stored, name)) ? [] : [name];
  if (relation.isList || !relation.joinKey) return [name];
  const key = readNewKey(name, relation, row.type, row.values, stored);
  const parts = relation.joinKey.map(({ references, holders: [holder] }) => {
    const path = holder ? [holder] : relation.comparesAsKey ? [name] : [name, references];
    const old = readPath(stored, barePath('value', ...path));
    return { column: holder ?? name, old: old instanceof NoValue && old !== MISSING ? null : old };
  });
  if (key === null && parts.some(({ old }) => old === null)) return [];
  return parts
    .filter(({ old }, index) => !isSameValue(key && key[index], old))
    .map(({ column }) => column);
}

/** Whether storing a value would leave another as it is. It goes no deeper than the stored one. */
function isSameValue(value: unknown, stored: unknown, isInJson = false): boolean {
  if (stored === null || isScalar(stored)) {
    // The number 7 equals the text "007", and is stored as "7".
    if (typeof stored === 'string' || (isInJson && typeof stored !== 'object'))
      return (
        plain(value) === stored || (!isInJson && typeof value === 'number' && `${value}` === stored)
      );
    return equals(value, stored, 'none') === true;
  }
  if (Array.isArray(stored)) {
    if (!Array.isArray(value) || value.length !== stored.length) return false;
    return stored.every((item, index) => isSameValue(value[index], item, true));
  }
  if (!isKeyed(stored) || !isKeyed(value) || stored instanceof NoValue) return false;
  // A Mongoose subdocument keeps its values behind getters.
  const { toObject } = stored;
  const data = (typeof toObject === 'function' ? toObject.call(stored) : stored) as UnknownObject;
  const keys = Object.keys(data).filter((key) => data[key] !== undefined);
  if (Symbol.iterator in data || Object.keys(value).length !== keys.length) return false;
  return keys.every((key) => isSameValue(inputProperty(value, key), data[key], true));
}
