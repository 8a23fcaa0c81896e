// The dialect of standard SQL, and the helpers that the other dialects share.
import type { DataSource } from 'typeorm';
import type { ColumnKind } from '../../shared/column-values.js';
import type { ColumnMetadata } from '../entity-path.js';
import { ALWAYS } from '../sql/fragments.js';
import type { Dialect, SqlColumn, SqlValue } from './dialect.types.js';

const KINDS: [RegExp, ColumnKind][] = [
  [/^(bigint|int8|numeric|decimal)$/, 'numberAsText'],
  [/^(integer|int[24]?|(tiny|small|medium)int|real|float[48]?|double( precision)?)$/, 'number'],
  [/^(n?varchar2?|character varying|(tiny|medium|long)?text|citext)$/, 'text'],
  [/^uuid$/, 'uuid'],
  [/^(datetime|timestamp)/, 'instant'],
  [/^date$/, 'day'],
];

/** Text of a fixed width. Each database pads it in its own way. */
export const FIXED_WIDTH = /^(n?char|character)$/;

/** Up to this length, each value of a list is a parameter. A longer list is one parameter. */
export const SHORT_LIST = 100;

/** A value as the driver takes it. */
export function toParameter(value: SqlValue, { stored }: SqlColumn): unknown {
  return typeof value === 'string' ? value : stored(value);
}

/** TypeORM knows a column of the type `Date` only by today's global, which fake timers replace. */
function withCurrentDate(column: ColumnMetadata): ColumnMetadata {
  const { type } = column;
  const isDateClass = typeof type === 'function' && 'UTC' in type;
  return isDateClass
    ? (Object.create(column, { type: { value: Date } }) as ColumnMetadata)
    : column;
}

/** What any SQL database can do. The other dialects start from it. */
export function standardDialect({ driver }: DataSource): Dialect {
  const getType = (column: ColumnMetadata): string =>
    column.type ? driver.normalizeType(withCurrentDate(column)).toLowerCase() : '';
  return {
    isKnown: false,
    maxParameters: Infinity,
    maxDigits: Infinity,
    maxYear: 9999,
    holdsNul: true,
    hasNumericBooleans: false,
    loadsFloats: false,
    hasArrays: false,
    recursesOnce: false,
    recursesFromRow: false,
    freelyNested: Infinity,
    getType,
    getKind: (column) =>
      column.isArray ? undefined : KINDS.find(([pattern]) => pattern.test(getType(column)))?.[1],
    isLocalTime: () => false,
    isLoose: (column) => Boolean(column.collation),
    value: (_sort, value, place) => place.bind(toParameter(value, place)),
    list: (left, membership, _sort, values, place) =>
      `${left} ${membership} (${place.bindEach(values.map((each) => toParameter(each, place)))})`,
    text: ({ expression }) => expression,
    narrow: () => ALWAYS,
    lower: (text) => `LOWER(${text})`,
    textAsNumber: undefined,
    float: ({ expression }) => expression,
    instant: (expression) => expression,
    wholeMilliseconds: (expression) => expression,
    isComparable: () => ALWAYS,
  };
}

/** Whether every character set holds a text, and every database knows its letter cases. */
export function isAscii(text: string): boolean {
  return /^\p{ASCII}*$/u.test(text);
}
