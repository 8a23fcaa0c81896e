import { plain, toInstant } from '../../policy/values/compare.js';
import { toDecimal } from '../../policy/values/decimal.js';
import { numberIn, toUuid } from '../../policy/values/spelling.js';
import { isInRange, isStorableText, type ColumnType } from './column-values.js';

/**
 * The keys that a column can hold, each once: an instant as a `Date`, all else as text. The others
 * name no record, and a database would answer them with an error.
 */
export function keysFor(column: ColumnType, keys: readonly unknown[]): (string | Date)[] {
  const readings = keys.map(plain).flatMap((key) => readingsOf(key, column));
  return [...new Set(readings.flatMap((key) => storedKey(column, key) ?? []))];
}

/** Text that is the same for equal keys. */
export function identityOf(parts: readonly unknown[]): string {
  return JSON.stringify(parts.map((part) => (typeof part === 'bigint' ? String(part) : part)));
}

/** Keys in lists of at most `size`, one for each query. */
export function inBatches<Key>(keys: readonly Key[], size: number): Key[][] {
  const length = Math.ceil(keys.length / size);
  return Array.from({ length }, (_, index) => keys.slice(index * size, (index + 1) * size));
}

/**
 * A handler's own query may find record 1 for "+1" or "1st". That record is looked up too, so that
 * such a key is unknown, and not "not found".
 */
function readingsOf(key: unknown, { kind }: ColumnType): unknown[] {
  if (typeof key !== 'string' || (kind !== 'number' && kind !== 'numberAsText')) return [key];
  return [numberIn(key) ?? parseFloat(key)];
}

function storedKey({ kind, range }: ColumnType, key: unknown): string | Date | undefined {
  const decimal = toDecimal(key);
  switch (kind) {
    case 'number':
    case 'numberAsText':
      return decimal !== undefined && (!range || isInRange(decimal, range)) ? decimal : undefined;
    case 'text':
      if (typeof key !== 'string') return decimal;
      return isStorableText(key) ? key : undefined;
    case 'uuid':
      return toUuid(key);
    case 'instant':
    case 'day': {
      const instant = toInstant(key);
      if (instant === undefined) return undefined;
      return kind === 'day' ? new Date(instant).toISOString().slice(0, 10) : new Date(instant);
    }
  }
}
