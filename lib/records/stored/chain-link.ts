import { types } from 'node:util';
import type { ChainRecord } from '../../policy/settle/residual.js';
import type { StoredType } from '../../policy/stored-type.js';
import { isScalar, plain } from '../../policy/values/compare.js';
import { readProperty } from '../../policy/values/orm-values.js';
import type { Lookups } from '../fetchers/lookups.js';
import { locateOwnRecord } from './routes.js';
import { StoredRow } from './stored-row.js';

/** A record along a chain. All that it needs comes with its own record, so a level is one query. */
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
  if (!type)
    return { key: linkKey([readProperty(record, 'id')]) ?? record, completed: () => record };
  // Where loaded relations are not believed, each came from the store and has its key as stored.
  const asRow = type.entity && !type.trustsLoaded ? undefined : locateOwnRecord(type, record);
  const own = asRow ?? locateOwnRecord(type, record, record);
  const locator = own && { ...own, query: { ...own.query, withDeleted: false } };
  const row = new ChainRow(record, type, lookups, locator ?? null);
  return {
    key: (own && linkKey([own.value].flat())) ?? record,
    completed: (reads) => row.completed(reads),
  };
}

/** The key of a link by its parts; undefined if one is missing. */
export function linkKey(parts: readonly unknown[]): string | undefined {
  const text = (part: unknown): string =>
    types.isDate(part) ? part.toJSON() : String(plain(part));
  return parts.every(isScalar) ? JSON.stringify(parts.map(text)) : undefined;
}
