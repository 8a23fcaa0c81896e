// Evaluates a rule on the records that a write would create or change.
import { types } from 'node:util';
import { listNodes, type May, type Remote, type Write } from '../../policy/condition.js';
import { listReadPaths } from '../../policy/evaluation/read-paths.js';
import {
  RowMemo,
  type EvaluationContext,
  type Residual,
} from '../../policy/evaluation/residual.js';
import { listRecursions } from '../../policy/evaluation/trees.js';
import { Outcome } from '../../policy/explain/outcome.js';
import type { Path } from '../../policy/path.js';
import { decoded, type KeyPart, type StoredType } from '../../policy/stored-type.js';
import { equals, isScalar, plain } from '../../policy/values/compare.js';
import { readProperty, unwrapView } from '../../policy/values/orm-values.js';
import { readSingle } from '../../policy/values/read-path.js';
import { idSpelling, toUuid } from '../../policy/values/spelling.js';
import type { WrittenItem } from '../../policy/write.js';
import type { Lookups } from '../fetchers/lookups.js';
import { locateOwnRecord, makeLocator, type RecordLocator } from '../stored/locators.js';
import { runsAppCode, StoredRowEvaluator } from '../stored/row-evaluator.js';
import { linkKey } from '../stored/stored-row.js';
import { limitToChanges } from './changed-properties.js';
import { storedReadings, warnOfNestedWrite } from './new-values.js';
import { WrittenRow, type Before } from './written-row.js';

/** The number of items in one batch of look-ups. No batch follows one with a refused item. */
const ITEMS_AT_ONCE = 1000;
const STEPS_PER_ITEM = 20;
const UNAFFECTED = new Outcome(true, () => 'the write changes nothing that the rule reads');
/** For more items, one walk through a tree is cheaper than a recursive query for each. */
const FEW_ITEMS = 20;

/** Evaluates each record as a write would leave it. Gives the first outcome that is not true, if any. */
export async function evaluateWrite(
  remote: Remote,
  afterwards: Residual,
  items: readonly WrittenItem[],
  evaluation: EvaluationContext,
  lookups: Lookups,
): Promise<Outcome | undefined> {
  const [type, write] = [remote.type as StoredType, remote.write as Write];
  const required = listNodes(remote.fields).find(({ kind }) => kind === 'may') as May;
  const isSameAction = write.afterwards.action.coordinate === required.action.coordinate;
  const seen = new Set<unknown>();
  const comesTwice = (key: unknown): boolean => seen.size === seen.add(key).size;

  const limit = limitToChanges(remote, afterwards, evaluation, lookups);

  const evaluate = async ({ key, values }: WrittenItem): Promise<Outcome | undefined> => {
    if (!values) return refused('the arguments give no object of values');
    let before: Before | undefined;
    if (write.kind === 'changes') {
      const found = await lookups.load(remote, key, evaluation.args);
      const [record, another] = found === 'unknown' ? [] : found;
      if (!record || another) return refused('the key does not name one record');
      const storedKey = type.key.map(({ property }) => readProperty(record, property));
      if (comesTwice(normalizeSpelling(storedKey))) return refused('a key comes twice');
      before = { record, locator: { query: remote, value: key } };
    }
    const record = unwrapView(before?.record) as object | undefined;
    const target = { write, type, record, warn: lookups.settings.warn };
    const readings = storedReadings(values, target);
    if (typeof readings === 'string') return refused(readings);
    const rowsFor = (rule: Residual): WrittenRow[] =>
      readings.map((each) => new WrittenRow(each, before, listRelations(rule), type, lookups));
    const rows = rowsFor(afterwards);
    const keys = rows.map((row) => findTakenKeys(row, before, type, evaluation));
    const reason = keys.find((each) => typeof each === 'string');
    if (reason) return refused(reason);
    const taken = (keys as RecordLocator[][]).flat();
    const spelt = taken.map(
      ({ query, value }) => `${String(query.remoteKey)} ${normalizeSpelling([value].flat())}`,
    );
    if ([...new Set(spelt)].some(comesTwice)) return refused('a key comes twice');

    const limited = await limit(values, rows[0] as WrittenRow, target, before);
    if (limited instanceof Outcome) return limited;

    const evaluateRow = async (row: WrittenRow): Promise<Outcome> => {
      if (before && isSameAction && !mayAffect(row, limited)) return UNAFFECTED;
      const leftOut = before && findLeftOut(limited, before, row, type);
      const isBulk = items.length > FEW_ITEMS;
      const options = { evaluation, lookups, keys: { wereFound: true }, leftOut, isBulk };
      const test = new StoredRowEvaluator(row.row, undefined, { value: row }, options);
      return test.ask(test.fold(limited)).test(row.row, undefined, leftOut);
    };
    const [outcomes, ...stored] = await Promise.all([
      // Where `$changesOnly` is false, other grants count, and they may read other relations.
      Promise.all((limited === afterwards ? rows : rowsFor(limited)).map(evaluateRow)),
      ...taken.map(({ query, value }) =>
        lookups.load({ ...query, withDeleted: true }, value, evaluation.args),
      ),
    ]);
    if (stored.some(({ length }) => length > 0))
      return refused('the values hold the key of a stored record');
    const failed = outcomes.find(({ truth }) => truth !== true);
    if (!failed) warnOfNestedWrite(values, target);
    return failed;
  };
  for (let start = 0; start < items.length; start += ITEMS_AT_ONCE) {
    const some = items.slice(start, start + ITEMS_AT_ONCE);
    evaluation.work?.spend(some.length * STEPS_PER_ITEM);
    const failed = (await Promise.all(some.map(evaluate))).find(Boolean);
    if (failed) return failed;
  }
  return undefined;
}

/** If it cannot, the record passes as it did before, and needs no second query. */
function mayAffect(row: WrittenRow, rule: Residual): boolean {
  return runsAppCode(rule) || listReadPaths(rule, 'value').some((read) => row.writes(read));
}

/** The properties that a rule reads other records through. */
function listRelations(rule: Residual): string[] {
  const reads = listReadPaths(rule, 'value').filter(
    ({ keys, isObject }) => isObject || keys.length > 1,
  );
  return [...new Set(reads.map(({ keys: [name = ''] }) => name))];
}

/** The record that tree rules must skip, or a folder moved below its child would allow itself. */
function findLeftOut(
  afterwards: Residual,
  { record }: Before,
  row: WrittenRow,
  type: StoredType,
): RowMemo | undefined {
  const tree = listRecursions(afterwards).find(
    ({ condition, grants }) =>
      condition.action.stored?.fetcherKey === type.fetcherKey &&
      listReadPaths(grants(), 'value').some((read) => row.writes(read)),
  );
  if (!tree) return undefined;
  // The record is as stored, and not as a row would show it.
  const stored = tree.condition.action.stored as StoredType;
  const key = linkKey([locateOwnRecord(stored, record, record)?.value].flat());
  return new RowMemo({ fetcherKey: type.fetcherKey, record, key });
}

/** The new keys that a write gives, or a reason to refuse. `save` overwrites their records. */
function findTakenKeys(
  { row, values }: WrittenRow,
  before: Before | undefined,
  type: StoredType,
  evaluation: EvaluationContext,
): RecordLocator[] | string {
  const asKey = (names: readonly string[]): KeyPart[] =>
    names.map((name) => ({ property: name, rowProperty: name }));
  const referred = (path: Path): unknown =>
    readSingle(evaluation[path.source as 'user' | 'context'], path);
  const disagrees = ({ rowProperty, fallback = '' }: KeyPart): boolean =>
    values.has(rowProperty) &&
    values.has(fallback) &&
    equals(readProperty(row, rowProperty), readProperty(row, fallback), 'none') !== true;
  if (type.key.some(disagrees)) return 'the values hold two different keys';
  const locators: RecordLocator[] = [];
  const { primaryKey = ['id'] } = type.entity ?? {};
  const hasPrimaryKey = primaryKey.every((name) => isScalar(readProperty(row, name)));
  const keys = [
    type.key,
    asKey(primaryKey),
    ...(primaryKey.includes('id') && !hasPrimaryKey ? [asKey(['id'])] : []),
  ];
  for (const key of keys) {
    const parts = key.map(({ property, rowProperty, reference }) => {
      const sent = values.get(rowProperty);
      if (key === type.key && sent?.isSent && !reference && isScalar(sent.value))
        return decoded(type, sent.value);
      const value = readProperty(row, values.has(rowProperty) ? rowProperty : property);
      return value === undefined && reference ? referred(reference) : value;
    });
    const isUnknown = ({ rowProperty }: KeyPart): boolean =>
      values.has(rowProperty) && readProperty(row, rowProperty) === undefined;
    if (key.some(isUnknown)) return 'the values hold a key that cannot be judged';
    // A key part that refers to the caller, such as their tenant, also limits what they write.
    const foreign = key.find(
      ({ reference }, index) =>
        reference && equals(parts[index], referred(reference), 'none') !== true,
    );
    if (foreign) return `${foreign.property} is not the one that the key of ${type.name} refers to`;
    if (!parts.every(isScalar)) continue;
    const isKept = key.every(
      ({ property }, index) =>
        before && equals(readProperty(before.record, property), parts[index], 'none') === true,
    );
    const names = key.map(({ property }) => property);
    if (!isKept) locators.push(makeLocator(type, names, parts, true));
  }
  return locators;
}

/** Text that two keys share if they are the same number or UUID. */
function normalizeSpelling(parts: readonly unknown[]): string {
  const spell = (part: unknown): unknown => {
    const text = types.isDate(part) ? part.toJSON() : String(plain(part));
    return toUuid(text) ?? (/[a-z]/i.test(text) ? text : idSpelling(text));
  };
  return JSON.stringify(parts.map(spell));
}

function refused(why: string): Outcome {
  return new Outcome('unknown', () => why, { why });
}
