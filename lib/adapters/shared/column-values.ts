// Converts a filter's values and a lookup's keys to the form in which a column compares them.
import type { Ordering } from '../../policy/condition.js';
import { plain, toInstant } from '../../policy/values/compare.js';
import { isDecimal, toDecimal } from '../../policy/values/decimal.js';
import { numberIn, toUuid } from '../../policy/values/spelling.js';
import type { RowValue } from '../../records/filters/row-filter.js';

/** What a column's values are once the ORM has loaded them, which decides how policies compare them. */
export type ColumnKind = 'number' | 'numberAsText' | 'text' | 'uuid' | 'instant' | 'day';

/** What decides which values a column can hold. */
export interface ColumnType {
  readonly kind: ColumnKind;
  /** The least and the greatest value of a column of whole numbers. */
  readonly range?: IntegerRange;
}

/** A range of integers that includes both ends. */
export type IntegerRange = readonly [least: bigint, greatest: bigint];

/**
 * A value in the form in which it is compared with a column. Without a comparison, the two are
 * known to be `different`, or are `incomparable`, which passes no test.
 */
export type ColumnOperand =
  | { readonly as: 'number'; readonly decimal: string }
  | { readonly as: 'text'; readonly text: string }
  | { readonly as: 'instant'; readonly date: Date }
  | ({ readonly as: 'day' } & Nearest<string>)
  | 'different'
  | 'incomparable';

/** The range of a column of whole numbers with so many bits. */
export function integerRange(bits: number, isUnsigned = false): IntegerRange {
  const count = 2n ** BigInt(bits);
  return isUnsigned ? [0n, count - 1n] : [-count / 2n, count / 2n - 1n];
}

/**
 * Mirrors how policies compare a value with what a column loads as. Text may have to be compared
 * as a number or an instant, and a number as text; an adapter that cannot do so throws.
 */
export function toColumnOperand(
  value: RowValue,
  column: ColumnType,
  isOrdering: boolean,
): ColumnOperand {
  const decimal = toDecimal(value);
  const number: ColumnOperand = decimal === undefined ? 'incomparable' : { as: 'number', decimal };
  const text = typeof value === 'string' && !isOrdering ? value : undefined;

  switch (column.kind) {
    case 'number':
      return number;
    case 'numberAsText':
      if (text === undefined || (text === decimal && column.range)) return number;
      return isDecimal(text) ? { as: 'text', text } : 'different';
    case 'text':
      if (typeof value === 'object') return { as: 'instant', date: value };
      return text === undefined ? number : { as: 'text', text };
    case 'uuid':
      if (text === undefined) return 'incomparable';
      return toUuid(text) === text ? { as: 'text', text } : 'different';
    case 'instant': {
      const instant = toInstant(value);
      return instant === undefined ? 'incomparable' : { as: 'instant', date: new Date(instant) };
    }
    case 'day': {
      if (text === undefined && typeof value !== 'object') return 'incomparable';
      const instant = toInstant(value);
      if (instant === undefined) return 'different';
      const day = new Date(instant).toISOString().slice(0, 10);
      const isExact = text === undefined ? Date.parse(day) === instant : text === day;
      if (!isExact && !isOrdering) return 'different';
      return { as: 'day', value: day, drift: isExact ? 0 : -1 };
    }
  }
}

/** Whether a result of `toDecimal` is a whole number within a range. */
export function isInRange(decimal: string, [least, greatest]: IntegerRange): boolean {
  // The length comes first: parsing a BigInt takes more than linear time.
  return /^-?\d{1,20}$/.test(decimal) && BigInt(decimal) >= least && BigInt(decimal) <= greatest;
}

/** Whether text reaches a database as it is. A NUL is refused or ends it; half a surrogate pair is replaced. */
export function isStorableText(text: string, holdsNul = false): boolean {
  return (holdsNul || !text.includes('\0')) && !/\p{Surrogate}/u.test(text);
}

/** What an integer column stores. A fraction is unknown, as Prisma cuts it and MySQL rounds it. */
export function unlessFraction(value: unknown): unknown {
  const isNumeric = typeof value === 'number' || typeof value === 'string';
  return isNumeric && Math.abs(Number(value) % 1) > 0 ? undefined : value;
}

/**
 * The storable value that is closest to a wanted one. `drift` is above 0 if it is greater, and
 * below 0 if less.
 */
export interface Nearest<Value = string | number | bigint | Date> {
  readonly value: Value;
  readonly drift: number;
}

/** The ordering that passes the same rows once its bound is rounded: for integers, > 1.5 is >= 2. */
export function afterDrift(ordering: Ordering, drift: number): Ordering {
  if (drift === 0) return ordering;
  if (ordering === 'gt' || ordering === 'gte') return drift > 0 ? 'gte' : 'gt';
  return drift > 0 ? 'lt' : 'lte';
}

/**
 * The keys that a column can hold, each once: an instant as a `Date`, all else as text. The others
 * name no record, and a database would answer them with an error.
 */
export function keysFor(column: ColumnType, keys: readonly unknown[]): (string | Date)[] {
  const readings = keys.map(plain).flatMap((key) => interpretKey(key, column));
  return [...new Set(readings.flatMap((key) => storedKey(column, key) ?? []))];
}

/** Serializes a key's parts, so that equal keys give the same text. */
export function serializeKey(parts: readonly unknown[]): string {
  return JSON.stringify(parts.map((part) => (typeof part === 'bigint' ? String(part) : part)));
}

/** Keys in lists of at most `size`, one for each query. */
export function inBatches<Key>(keys: readonly Key[], size: number): Key[][] {
  const length = Math.ceil(keys.length / size);
  return Array.from({ length }, (_, index) => keys.slice(index * size, (index + 1) * size));
}

/**
 * A handler's own query may find record 1 for "+1" or "1st". That record is looked up too, so that
 * such a key is indeterminate instead of "not found".
 */
function interpretKey(key: unknown, { kind }: ColumnType): unknown[] {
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
