// Supplies what an action's grants read of one record along a chain, with few queries for a level.
import { joinResiduals, partiallyEvaluateMay } from '../../policy/evaluation/evaluate.js';
import { listReadPaths } from '../../policy/evaluation/read-paths.js';
import {
  always,
  type ChainRecord,
  type EvaluationContext,
  type Residual,
} from '../../policy/evaluation/residual.js';
import { listRecursions } from '../../policy/evaluation/trees.js';
import type { StoredType } from '../../policy/stored-type.js';
import { readProperty } from '../../policy/values/orm-values.js';
import type { Table } from '../fetchers/fetcher.types.js';
import type { Lookups } from '../fetchers/lookups.js';
import { locateOwnRecord } from './locators.js';
import { runsAppCode, StoredRowEvaluator } from './row-evaluator.js';
import { linkKey, StoredRow } from './stored-row.js';

/** A record along a chain. All that it needs comes with its own record, so a level is one look-up. */
class ChainRow extends StoredRow {
  protected override locateRelatedRecord(): undefined {
    return undefined;
  }
}

/** One record of a tree, with the key that tells whether the chain has been here before. */
export function toChainRecord(
  type: StoredType | undefined,
  record: object,
  lookups: Lookups,
): ChainRecord {
  if (!type) {
    const key = linkKey([readProperty(record, 'id')]) ?? record;
    return { key, prepare: (grants) => ({ grants, record }) };
  }
  // Where loaded relations are not trusted, each came from the store and has its key as stored.
  const isFromStore = type.entity && !type.trustsLoaded;
  const asRow = isFromStore ? undefined : locateOwnRecord(type, record);
  const own = asRow ?? locateOwnRecord(type, record, record);
  const locator = own ? { ...own, query: { ...own.query, withDeleted: false } } : null;
  const row = new ChainRow(record, type, lookups, locator);
  // A mutation may delete the chain, and its result is then judged by the relations loaded before.
  const prefersMatching =
    isFromStore && (type.entity as Table).prefersMatching && !lookups.owner.willWrite;
  return {
    key: (own && linkKey([own.value].flat())) ?? record,
    async prepare(grants, evaluation) {
      if (!prefersMatching || evaluation.explains || runsAppCode(grants))
        return { grants, record: await row.completed(listReadPaths(grants, 'value')) };
      const left = await matchInDatabase(grants, row, evaluation, lookups);
      // The next record is found by its foreign key, without reading this one again.
      const byKeys = new StoredRow(record, type, lookups, locator);
      return { grants: left, record: await byKeys.completed(listReadPaths(left, 'value')) };
    },
  };
}

/** What is left of some grants once the row and the database have answered all that follows no tree. */
function matchInDatabase(
  grants: Residual,
  row: StoredRow,
  evaluation: EvaluationContext,
  lookups: Lookups,
): Promise<Residual> {
  const options = { evaluation, lookups, keys: { wereFound: false } };
  const evaluator = new StoredRowEvaluator(row.row, undefined, { value: row }, options);
  const followsTree = (part: Residual): boolean => listRecursions(part).length > 0;

  // Several grants may lead to one action.
  const done = new Map<Residual, Promise<Residual>>();
  const reduce = (part: Residual): Promise<Residual> => {
    if (!done.has(part)) done.set(part, reduceOnce(part));
    return done.get(part) as Promise<Residual>;
  };
  const reduceOnce = async (part: Residual): Promise<Residual> => {
    if (!followsTree(part))
      return always(await evaluator.ask(evaluator.fold(part)).test(row.row, undefined));
    if (part.kind === 'may' && part.condition.path.source === 'value')
      return partiallyEvaluateMay(part.condition, await reduce(part.part), evaluation);
    if (!('parts' in part)) return part;
    const join = (parts: Residual[]): Residual =>
      joinResiduals(part.kind, parts, evaluation, part.separator);
    const direct = join(part.parts.filter((each) => !followsTree(each)));
    return join(await Promise.all([direct, ...part.parts.filter(followsTree)].map(reduce)));
  };
  return reduce(grants);
}
