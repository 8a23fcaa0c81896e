// Matches the records that a fetcher returned to the keys that it was asked for.
import type { Found } from '../../policy/evaluation/residual.js';
import { equals, plain, toInstant } from '../../policy/values/compare.js';
import { isDecimal, toDecimal } from '../../policy/values/decimal.js';
import { KeyedRecord, readProperty } from '../../policy/values/orm-values.js';
import { idSpelling, toUuid } from '../../policy/values/spelling.js';

/**
 * Pairs what `fetchMany` returned with the values it was asked for. A value is "not found" only if
 * no record could belong to it: a database may match more loosely than policies do.
 */
export function pairRecords(
  values: readonly unknown[],
  records: readonly object[],
  key: string,
): Found[] {
  const readKey = (record: object): unknown => readKeyPart(record, key);
  const lookalikes = new Map<unknown, object[]>();
  for (const record of records) {
    const outline = normalizeKey(readKey(record));
    const group = lookalikes.get(outline);
    if (group) group.push(record);
    else lookalikes.set(outline, [record]);
  }
  const uuids = new Set(records.flatMap((record) => toUuid(plain(readKey(record))) ?? []));

  const answers = values.map((value): Found => {
    const alike = lookalikes.get(normalizeKey(value));
    if (!alike && uuids.has(toUuid(plain(value)) ?? '')) return 'unknown';
    if (!alike)
      return records[0] && equals(value, readKey(records[0]), 'none') !== false ? 'unknown' : [];
    const equal = alike.filter((record) => equals(value, readKey(record), 'none') === true);
    return equal.length > 0 ? equal : 'unknown';
  });
  const paired = new Set<unknown>(answers.flat());
  if (records.every((record) => paired.has(record))) return answers;
  return answers.map((answer) => (answer.length === 0 ? 'unknown' : answer));
}

/** The same for a composite key. Records that were asked for by one part pair with no value. */
export function pairByParts(
  values: readonly (readonly unknown[])[],
  records: readonly object[],
  key: readonly string[],
): Found[] {
  const readKeyParts = (record: object): unknown[] => key.map((name) => readKeyPart(record, name));
  const lookalikes = new Map<string, object[]>();
  for (const record of records) {
    const outline = normalizeKeyParts(readKeyParts(record));
    lookalikes.set(outline, [...(lookalikes.get(outline) ?? []), record]);
  }
  return values.map((parts) => {
    const alike = lookalikes.get(normalizeKeyParts(parts)) ?? [];
    const equal = alike.filter((record) => isSameKey(parts, readKeyParts(record)));
    return equal.length > 0 || alike.length === 0 ? equal : 'unknown';
  });
}

/** Whether each part of one key equals that of another. */
export function isSameKey(parts: readonly unknown[], others: readonly unknown[]): boolean {
  return parts.every((part, index) => equals(part, others[index], 'none') === true);
}

/** Text that two keys share whenever a database may take them for one. */
export function normalizeKeyParts(parts: readonly unknown[]): string {
  return parts.map((part) => String(normalizeKey(part)).toLowerCase()).join();
}

function readKeyPart(record: object, name: string): unknown {
  const value = readProperty(record, name);
  return value instanceof KeyedRecord ? value.key : value;
}

/** A value without its case, accents, punctuation and numeric spelling. */
function normalizeKey(raw: unknown): unknown {
  const value = plain(raw);
  const instant = toInstant(value);
  if (instant !== undefined) return instant;
  const text = typeof value === 'string' ? idSpelling(value) : toDecimal(value);
  if (text === undefined) return value;
  return isDecimal(text) ? text : text.normalize('NFKD').replace(/[^\p{L}\p{N}]/gu, '');
}
