import type { Found } from '../../policy/settle/residual.js';
import { equals, plain, toInstant } from '../../policy/values/compare.js';
import { isDecimal, toDecimal } from '../../policy/values/decimal.js';
import { propertyOf } from '../../policy/values/orm-values.js';
import { idSpelling, toUuid } from '../../policy/values/spelling.js';

/**
 * Pairs what `fetchMany` returned with the values it was asked for. A value is only "not found"
 * if no record can be its: a database may match more loosely than the policy language does.
 */
export function pairRecords(
  values: readonly unknown[],
  records: readonly object[],
  key: string,
): Found[] {
  const keyOf = (record: object): unknown => propertyOf(record, key);
  const lookalikes = new Map<unknown, object[]>();
  for (const record of records) {
    const outline = outlineOf(keyOf(record));
    const group = lookalikes.get(outline);
    if (group) group.push(record);
    else lookalikes.set(outline, [record]);
  }
  const uuids = new Set(records.flatMap((record) => toUuid(plain(keyOf(record))) ?? []));

  const answers = values.map((value): Found => {
    const alike = lookalikes.get(outlineOf(value));
    if (!alike && uuids.has(toUuid(plain(value)) ?? '')) return 'unknown';
    if (!alike)
      return records[0] && equals(value, keyOf(records[0]), 'none') !== false ? 'unknown' : [];
    const equal = alike.filter((record) => equals(value, keyOf(record), 'none') === true);
    return equal.length > 0 ? equal : 'unknown';
  });
  const paired = new Set<unknown>(answers.flat());
  if (records.every((record) => paired.has(record))) return answers;
  return answers.map((answer) => (answer.length === 0 ? 'unknown' : answer));
}

/** A value without its case, accents, punctuation and numeric spelling. */
export function outlineOf(raw: unknown): unknown {
  const value = plain(raw);
  const instant = toInstant(value);
  if (instant !== undefined) return instant;
  const text = typeof value === 'string' ? idSpelling(value) : toDecimal(value);
  if (text === undefined) return value;
  return isDecimal(text) ? text : text.normalize('NFKD').replace(/[^\p{L}\p{N}]/gu, '');
}
