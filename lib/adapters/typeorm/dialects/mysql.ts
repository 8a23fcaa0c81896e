import { isDecimal } from '../../../policy/values/decimal.js';
import { ALWAYS } from '../sql/fragments.js';
import type { Dialect, SqlValueKind, SqlValue } from './dialect.types.js';
import { FIXED_WIDTH, isAscii } from './standard.js';

/** Some versions of MariaDB refuse these as UUIDs, and a comparison with one is NULL or an error. */
const ODD_UUID = /^.{14}[89a-f].{4}([0-7]|80)/;

/** MySQL and MariaDB. `timezone` is the data source's option of that name. */
export function mysqlDialect(standard: Dialect, timezone = 'local', version = ''): Dialect {
  const getKind: Dialect['getKind'] = (column) =>
    FIXED_WIDTH.test(standard.getType(column)) ? 'text' : standard.getKind(column);
  // Bytes have no collation, and do not depend on the character set of the connection.
  const bytes = (text: string): string => `CAST(${text} AS BINARY)`;
  const unicode = (text: string): string => `CONVERT(${text} USING UTF8MB4)`;

  return {
    ...standard,
    isKnown: true,
    maxDigits: 65,
    hasNumericBooleans: true,
    // MySQL fails by itself. Apps reach MariaDB as `mysql` too, but it has no version 8 or 9.
    failIfMissed: /^[89]\./.test(version) ? undefined : overflowUnlessZero,
    getKind,
    isLocalTime: () => timezone === 'local',
    isLoose: (column) => getKind(column) === 'text',
    value: (sort, value, place) =>
      isNumber(sort) ? literal(sort, value) : standard.value(sort, value, place),
    list(left, membership, sort, values, place) {
      if (isNumber(sort))
        return `${left} ${membership} (${values.map((each) => literal(sort, each)).join(', ')})`;
      const isOdd = sort === 'uuid' && values.some((each) => ODD_UUID.test(String(each)));
      if (sort !== 'text' && !isOdd) return standard.list(left, membership, sort, values, place);
      const texts = place.bindEach(values.map((each) => Buffer.from(String(each))));
      return `${isOdd ? bytes(unicode(left)) : left} ${membership} (${texts})`;
    },
    text: ({ expression }) => bytes(unicode(expression)),
    // Comparing a column with text that its character set lacks is an error.
    narrow: (texts, place) =>
      getKind(place.column) === 'text' && texts.every(isAscii)
        ? standard.list(place.expression, 'IN', 'text', texts, place)
        : ALWAYS,
    // LOWER makes a plain "i" of the dotted capital, where JavaScript keeps the dot.
    lower: (text) => bytes(`LOWER(${unicode(`REPLACE(${text}, X'C4B0', X'69CC87')`)})`),
    textAsNumber: {
      isExact: false,
      // The driver takes any question mark for a placeholder, and "$" also matches before a newline.
      sql: (text) =>
        `CASE WHEN ${unicode(text)} REGEXP '^-{0,1}[0-9]+([.][0-9]+){0,1}$' ` +
        `AND ${unicode(text)} NOT REGEXP '[^-.0-9]' THEN CAST(${text} AS DECIMAL(65, 30)) END`,
    },
    // These load rounded: a 4-byte float to six digits, and one with a scale to that scale.
    float: ({ expression, column }) =>
      standard.getType(column) === 'double' && typeof column.scale !== 'number'
        ? expression
        : `(CAST(${expression} AS CHAR) + 0E0)`,
    wholeMilliseconds: (expression) =>
      `(${expression} - INTERVAL (MICROSECOND(${expression}) % 1000) MICROSECOND)`,
    isComparable: ({ expression, column }) =>
      getKind(column) === 'instant' || getKind(column) === 'day'
        ? `MONTH(${expression}) * DAYOFMONTH(${expression}) > 0`
        : ALWAYS,
  };
}

/** A query cannot raise a custom error, so this causes an overflow, whose message quotes the expression. */
function overflowUnlessZero(count: string): string {
  return `EXP(LENGTH('a_tree_is_deeper_than_max_recursive_iterations') * 1000 * ${count}) = 0`;
}

function isNumber(sort: SqlValueKind): boolean {
  return sort === 'decimal' || sort === 'float';
}

/** The driver would send the number as text, which the server may compare as a float. */
function literal(sort: SqlValueKind, value: SqlValue): string {
  const text = String(value);
  if (sort === 'float') return Number(text).toExponential();
  if (isDecimal(text)) return text;
  throw new Error('Expected a number in a filter to be a plain decimal.');
}
