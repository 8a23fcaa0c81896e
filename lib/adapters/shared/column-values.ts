import { toInstant } from '../../policy/values/compare.js';
import { isDecimal, toDecimal } from '../../policy/values/decimal.js';
import { toUuid } from '../../policy/values/spelling.js';
import type { RowValue } from '../../records/filters/row-filter.js';
import type { Nearest } from './nearest.js';

/** What a column's values are once the ORM has loaded them, which decides how policies compare them. */
export type ColumnKind = 'number' | 'numberAsText' | 'text' | 'uuid' | 'instant' | 'day';

/** What decides which values a column can hold. */
export interface ColumnType {
  readonly kind: ColumnKind;
  /** The least and the greatest value of a column of whole numbers. */
  readonly range?: IntegerRange;
}

/** Both ends belong to it. */
export type IntegerRange = readonly [least: bigint, greatest: bigint];

/**
 * A value in the form in which it is compared with a column. Without a comparison, the two are
 * known to be `different`, or are `incomparable`, which passes no test.
 */
export type Operand =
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
export function operandOf(value: RowValue, column: ColumnType, isOrdering: boolean): Operand {
  const decimal = toDecimal(value);
  const number: Operand = decimal === undefined ? 'incomparable' : { as: 'number', decimal };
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
