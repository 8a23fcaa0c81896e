// For an ORM that converts a query's values to the column's type, and would round or refuse others.
import { compareDecimals, toDecimal } from '../../policy/values/decimal.js';
import type { RowValue } from '../../records/filters/row-filter.js';
import {
  isStorableText,
  keysFor,
  toColumnOperand,
  type ColumnType,
  type IntegerRange,
  type Nearest,
  type ColumnOperand,
} from './column-values.js';

/** A column that is only ever asked for values of its own type. */
export interface TypedColumn extends ColumnType {
  /** The value next to an operand among those that it can hold. Undefined if the two cannot be compared. */
  nearest(operand: Exclude<ColumnOperand, string>): Nearest | undefined;
}

/**
 * An adapter's name, and how it refuses a rule that it cannot translate. `reason` completes a
 * sentence about the path.
 */
export interface Translator {
  readonly orm: string;
  refuse(reason: string): never;
}

/** What to compare a column with, in place of a filter's value. */
export function nearestIn(
  column: TypedColumn,
  value: RowValue,
  isOrdering: boolean,
  translator: Translator,
): Nearest | 'different' | 'incomparable' {
  if (value === Infinity || value === -Infinity) translator.refuse('is compared with infinity');
  const operand = toColumnOperand(value, column, isOrdering);
  if (typeof operand === 'string') return operand;
  if (operand.as === 'text' && !isStorableText(operand.text))
    translator.refuse('is compared with text that has a NUL or half a surrogate pair');
  return (
    column.nearest(operand) ??
    translator.refuse(
      column.kind === 'text'
        ? `is text, which ${translator.orm} cannot compare as a number or a date`
        : 'is compared with a number that is too long',
    )
  );
}

/** The values of a list that a column can hold. Undefined if no value of the column passes the test. */
export function heldIn(
  column: TypedColumn,
  kind: 'in' | 'notIn',
  values: readonly RowValue[],
  translator: Translator,
): Nearest[] | undefined {
  const all = values.map((value) => nearestIn(column, value, false, translator));
  const held = all.filter((each) => typeof each !== 'string').filter(({ drift }) => drift === 0);
  return (kind === 'in' ? held.length === 0 : all.includes('incomparable')) ? undefined : held;
}

/** A key as a column holds it; undefined if it cannot. */
export function keyIn(column: TypedColumn, value: unknown): Nearest['value'] | undefined {
  const [key] = keysFor(column, [value]);
  const operand = key === undefined ? 'different' : toColumnOperand(key, column, false);
  const nearest = typeof operand === 'string' ? undefined : column.nearest(operand);
  return nearest?.drift === 0 ? nearest.value : undefined;
}

/** A numeric column. `convert` gives its value next to a result of `toDecimal`. */
export function numbers(convert: (decimal: string) => Nearest['value'] | undefined): TypedColumn {
  return {
    kind: 'number',
    nearest(operand) {
      if (operand.as !== 'number') return undefined;
      const value = convert(operand.decimal);
      const decimal = toDecimal(value);
      if (value === undefined || decimal === undefined) return undefined;
      return { value, drift: compareDecimals(decimal, operand.decimal) };
    },
  };
}

/** A column of 8-byte floats. */
export const FLOATS = numbers(Number);

/** A column of whole numbers. */
export function integers(
  range: IntegerRange,
  convert: (whole: string) => number | bigint,
): TypedColumn {
  const [least, greatest] = [String(range[0]), String(range[1])];
  const nearest = (decimal: string): string => clamp(decimal, least, greatest).replace(/\..*/, '');
  return { ...numbers((decimal) => convert(nearest(decimal))), range };
}

/** A column that holds any text, or any UUID. */
export function texts(kind: 'text' | 'uuid'): TypedColumn {
  return {
    kind,
    nearest: (operand) => (operand.as === 'text' ? { value: operand.text, drift: 0 } : undefined),
  };
}

/** The nearest decimal within some bounds. All three are results of `toDecimal`. */
export function clamp(decimal: string, least: string, greatest: string): string {
  if (compareDecimals(decimal, least) < 0) return least;
  return compareDecimals(decimal, greatest) > 0 ? greatest : decimal;
}
