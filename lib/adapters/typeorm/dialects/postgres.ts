import { integerRange, isInRange } from '../../shared/column-values.js';
import type { ColumnMetadata } from '../entity-path.js';
import { ALWAYS } from '../sql/fragments.js';
import type { Dialect, SqlColumn, SqlValueKind, SqlValue } from './dialect.types.js';
import { FIXED_WIDTH, toParameter, SHORT_LIST } from './standard.js';

const BIGINT = integerRange(64);

/** PostgreSQL. */
export function postgresDialect(standard: Dialect): Dialect {
  const getType = (column: ColumnMetadata): string => standard.getType(column);
  const isPadded = (column: ColumnMetadata): boolean => FIXED_WIDTH.test(getType(column));
  const getKind: Dialect['getKind'] = (column) =>
    isPadded(column) && !column.isArray ? 'text' : standard.getKind(column);
  const isLoose = (column: ColumnMetadata): boolean =>
    standard.isLoose(column) || getType(column) === 'citext' || isPadded(column);
  // A second test of one column misleads the planner, so a read trusts what the entity declares.
  const needsCast = ({ column, isExact }: SqlColumn): boolean =>
    getKind(column) === 'text' && (isExact || isLoose(column));

  const value: Dialect['value'] = (sort, each, place) => {
    const type = castFor(sort, [each]);
    const parameter = standard.value(sort, each, place);
    return type ? `CAST(${parameter} AS ${type})` : parameter;
  };
  const list: Dialect['list'] = (left, membership, sort, values, place) => {
    if (values.length <= SHORT_LIST)
      return `${left} ${membership} (${values.map((each) => value(sort, each, place)).join(', ')})`;
    const type = castFor(sort, values);
    const array = place.bind(values.map((each) => toParameter(each, place)));
    const operator = membership === 'IN' ? '= ANY' : '<> ALL';
    return `${left} ${operator}(${type ? `CAST(${array} AS ${type}[])` : array})`;
  };

  return {
    ...standard,
    isKnown: true,
    maxParameters: 65_535,
    maxYear: Infinity,
    holdsNul: false,
    hasArrays: true,
    recursesOnce: true,
    recursesFromRow: true,
    freelyNested: 3,
    getKind,
    isLoose,
    isLocalTime: (column) => getType(column) === 'timestamp without time zone',
    value,
    list,
    text(place) {
      const { expression, column } = place;
      if (getKind(column) === 'text' && !needsCast(place)) return expression;
      const text = `CAST(${expression} AS TEXT)`;
      // The cast drops the padding, which the driver loads.
      const loaded = isPadded(column) ? `RPAD(${text}, ${Number(column.length) || 1})` : text;
      return `(${loaded} COLLATE "C")`;
    },
    narrow: (texts, place) =>
      needsCast(place) ? list(place.expression, 'IN', 'text', texts, place) : ALWAYS,
    lower(text, isAscii, { bind }) {
      if (!isAscii) return `LOWER(${text} COLLATE "default")`;
      // The Kelvin sign is a "k" in lower case. Only a pattern can name it in every encoding.
      return `LOWER(REGEXP_REPLACE(${text} COLLATE "C", ${bind('\\u212A')}, 'k', 'g'))`;
    },
    textAsNumber: {
      isExact: true,
      sql: (text) =>
        `CASE WHEN ${text} ~ '^-?[0-9]+([.][0-9]+)?$' THEN CAST(${text} AS NUMERIC) END`,
    },
    // A 4-byte float loads as its shortest text: 0.1, and not the 0.10000000149 that it holds.
    float: ({ expression, column }) =>
      getType(column) === 'real' ? `CAST(CAST(${expression} AS TEXT) AS FLOAT8)` : expression,
    wholeMilliseconds: (expression) => `DATE_TRUNC('milliseconds', ${expression})`,
    isComparable({ expression, column }) {
      const type = getType(column);
      if (/^(timestamp|date)/.test(type)) return `ISFINITE(${expression})`;
      // An infinite numeric loads as text that is no number. Times 0, it is NaN too.
      if (type === 'numeric') return `${expression} * 0 = 0`;
      return /real|float|double/.test(type) ? `${expression} <> 'NaN'` : ALWAYS;
    },
  };
}

/** Without a cast, 7.5 or 3e9 against an integer column is an error. A bigint keeps its index in use. */
function castFor(sort: SqlValueKind, values: readonly SqlValue[]): string | undefined {
  if (sort === 'float') return 'FLOAT8';
  if (sort !== 'decimal') return undefined;
  return values.every((each) => isInRange(String(each), BIGINT)) ? 'BIGINT' : 'NUMERIC';
}
