import { ALWAYS, joinLists } from '../sql/fragments.js';
import type { Dialect, SqlValueKind, SqlValue } from './dialect.types.js';
import { FIXED_WIDTH, toParameter, SHORT_LIST } from './standard.js';

/** SQLite, under any of its drivers. */
export function sqliteDialect(standard: Dialect): Dialect {
  const value: Dialect['value'] = (sort, each, place) =>
    hasNul(each)
      ? `CAST(${place.bind(Buffer.from(String(each)))} AS TEXT)`
      : convert(sort, standard.value(sort, each, place));

  const list: Dialect['list'] = (left, membership, sort, values, place) => {
    const oneByOne = (some: readonly SqlValue[]): string =>
      `${left} ${membership} (${some.map((each) => value(sort, each, place)).join(', ')})`;
    if (values.length <= SHORT_LIST) return oneByOne(values);
    const json = JSON.stringify(
      values.filter((each) => !hasNul(each)).map((each) => toParameter(each, place)),
    );
    const rows = `SELECT ${convert(sort, 'permission_list.value')} FROM JSON_EACH(${place.bind(json)}) permission_list`;
    const withNul = values.filter(hasNul);
    return joinLists(membership, [
      `${left} ${membership} (${rows})`,
      ...(withNul.length > 0 ? [oneByOne(withNul)] : []),
    ]);
  };

  return {
    ...standard,
    isKnown: true,
    maxParameters: 32_766,
    hasNumericBooleans: true,
    loadsFloats: true,
    recursesFromRow: true,
    getKind(column) {
      if (FIXED_WIDTH.test(standard.getType(column))) return 'text';
      return standard.getKind(column) === 'numberAsText' ? 'number' : standard.getKind(column);
    },
    value,
    list,
    text: ({ expression }) => `${expression} COLLATE BINARY`,
    narrow: (texts, place) =>
      standard.isLoose(place.column) ? list(place.expression, 'IN', 'text', texts, place) : ALWAYS,
    // The Kelvin sign is a "k" in lower case, and LOWER knows only ASCII.
    lower: (text) => `LOWER(REPLACE(${text}, CHAR(8490), 'k'))`,
    textAsNumber: {
      isExact: false,
      sql: (text) =>
        `CASE WHEN (${text} GLOB '[0-9]*' OR ${text} GLOB '-[0-9]*') AND ${text} GLOB '*[0-9]' ` +
        `AND SUBSTR(${text}, 2) NOT GLOB '*[^0-9.]*' AND ${text} NOT GLOB '*.*.*' THEN CAST(${text} AS NUMERIC) END`,
    },
    instant: (expression) => convert('instant', expression),
    wholeMilliseconds: (expression) => convert('instant', expression),
  };
}

function convert(sort: SqlValueKind, text: string): string {
  // Dates are stored as text, with or without milliseconds.
  if (sort === 'instant') return `JULIANDAY(${text})`;
  return sort === 'decimal' || sort === 'float' ? `CAST(${text} AS NUMERIC)` : text;
}

/** Some drivers, and SQLite's own JSON, cut a text at a NUL, so such text is sent as bytes. */
function hasNul(value: SqlValue): boolean {
  return typeof value === 'string' && value.includes('\0');
}
