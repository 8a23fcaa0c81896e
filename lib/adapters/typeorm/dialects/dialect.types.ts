// The interface behind which the differences between SQL databases are kept.
import type { ColumnKind } from '../../shared/column-values.js';
import type { ColumnMetadata } from '../entity-path.js';

/** Whether a value is looked for in a list, or must be absent from it. */
export type Membership = 'IN' | 'NOT IN';

/** How a value is sent. Numbers are text, so that they keep every digit. */
export type SqlValueKind = 'decimal' | 'float' | 'text' | 'uuid' | 'day' | 'instant';

/** Only an `instant` can be a `Date`. As text, it is the reading of a clock. */
export type SqlValue = string | Date;

/** A column in a query, and the means to bind values for it. */
export interface SqlColumn {
  readonly expression: string;
  readonly column: ColumnMetadata;
  /** No check in memory follows the query, so its SQL must be exact. */
  readonly isExact: boolean;
  /** Binds a value as it is, and gives its placeholder. */
  readonly bind: (value: unknown) => string;
  /** Binds each of some values, and gives their placeholders with commas between. */
  readonly bindEach: (values: readonly unknown[]) => string;
  /** A value in the form in which the column stores it. */
  readonly stored: (value: unknown) => unknown;
}

/**
 * Where databases differ in what a filter needs. Its SQL has keywords and type names in capitals:
 * on a write, TypeORM replaces any bare word that is the name of a property.
 */
export interface Dialect {
  /** False for a database of which only standard SQL is assumed. */
  readonly isKnown: boolean;
  /** The most values that one statement can bind. */
  readonly maxParameters: number;
  /** The most digits that a decimal can have. */
  readonly maxDigits: number;
  /** The last year that a timestamp can have. */
  readonly maxYear: number;
  /** Whether text can hold the character NUL. */
  readonly holdsNul: boolean;
  /** Whether a boolean is a number, which loads as true unless it is 0. */
  readonly hasNumericBooleans: boolean;
  /** Whether the driver loads every number as a float, however it is stored. */
  readonly loadsFloats: boolean;
  /** Whether it has the arrays of PostgreSQL. */
  readonly hasArrays: boolean;
  /** Whether a recursive query may name itself only once. */
  readonly recursesOnce: boolean;
  /** Whether a recursive query can start from the row of the query around it, and go to any depth. */
  readonly recursesFromRow: boolean;
  /**
   * The depth past which an EXISTS gets `OFFSET 0`. PostgreSQL plans one under an OR in two ways,
   * unless it has that, so each level would double the time of planning.
   */
  readonly freelyNested: number;
  /**
   * For a database that may end a recursion early without an error: SQL that fails unless a count
   * of the rows that it missed is 0, and is false if it is.
   */
  readonly failIfMissed?: (count: string) => string;

  /** A column's type, under its usual name in lower case. */
  getType(column: ColumnMetadata): string;
  /** Undefined for a type that filters cannot compare, such as JSON or an array. */
  getKind(column: ColumnMetadata): ColumnKind | undefined;
  /** Whether a timestamp has no zone, and loads as a time of this process's zone. */
  isLocalTime(column: ColumnMetadata): boolean;
  /** Whether the column's own `=` can take different texts for equal. */
  isLoose(column: ColumnMetadata): boolean;

  /** One value, to compare with a column. */
  value(sort: SqlValueKind, value: SqlValue, place: SqlColumn): string;
  /** A test against a list that is not empty, of any length. */
  list(
    left: string,
    membership: Membership,
    sort: SqlValueKind,
    values: readonly SqlValue[],
    place: SqlColumn,
  ): string;

  /** A column of text, UUIDs or numbers as the text that loads, compared character by character. */
  text(place: SqlColumn): string;
  /** A test that all rows with these texts pass, for an index to serve where `text` hides it. */
  narrow(texts: readonly string[], place: SqlColumn): string;
  /** A result of `text` in lower case. Beyond ASCII, databases have their own idea of that. */
  lower(text: string, isAscii: boolean, place: SqlColumn): string;
  /** Text as a number, or NULL if it is no plain decimal. Undefined if the database cannot. */
  readonly textAsNumber:
    { readonly isExact: boolean; readonly sql: (text: string) => string } | undefined;
  /** A column of floats as the numbers that load. */
  float(place: SqlColumn): string;
  /** A timestamp in the form in which it has an order. */
  instant(expression: string): string;
  /** The same, cut to the milliseconds that a `Date` has. */
  wholeMilliseconds(expression: string): string;
  /** Leaves out what loads as no number or date: NaN, an infinite date, the day 0. */
  isComparable(place: SqlColumn): string;
}
