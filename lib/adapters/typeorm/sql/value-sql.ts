// Writes the SQL for a test of one column or array, by the column's type.
import type { Ordering } from '../../../policy/condition.js';
import type { RowValue, ValueTest } from '../../../records/filters/row-filter.js';
import { passes } from '../../../records/filters/value-test.js';
import {
  integerRange,
  keysFor,
  toColumnOperand,
  type ColumnKind,
  type ColumnOperand,
} from '../../shared/column-values.js';
import { Inexpressible } from '../../shared/translate.js';
import type { Membership } from '../dialects/dialect.types.js';
import { getEnumMembers, type ColumnMetadata } from '../entity-path.js';
import {
  ALWAYS,
  approximate,
  isNotTrue,
  joinLists,
  joinSql,
  NEVER,
  type TestedColumn,
} from './fragments.js';
import { ANY_INTEGER, numberListSql, numberOrderSql } from './number-sql.js';
import { otherSpellingSql, otherUuidSql, textListSql } from './text-sql.js';
import { dayListSql, dayOrderSql, instantListSql, instantOrderSql } from './time-sql.js';

/** An operand, or an infinite number, which SQL can compare though few columns hold it. */
type Compared = ColumnOperand | { readonly as: 'number'; readonly decimal: number };

/** SQL that is true exactly where a column's value passes a test. Elsewhere it is false or NULL. */
export function testSql(test: ValueTest, target: TestedColumn): string {
  const { expression, column } = target;
  if ('tests' in test)
    return joinSql(
      test.kind,
      test.tests.map((each) => testSql(each, target)),
    );
  if (holdsMany(column)) throw new Inexpressible(target.condition, 'is a column of lists or JSON');
  if (test.kind === 'isNull') return target.canBeNull ? `${expression} IS NULL` : NEVER;
  if (!('values' in test) && !('value' in test)) return `${expression} IS NOT NULL`;

  if (isBoolean(column)) return booleanSql(test, target);
  const members = getEnumMembers(column);
  if (members) return domainSql(members, test, target);
  if (!target.dialect.isKnown && !target.dialect.getType(column).includes('int'))
    approximate(target, 'is of a type that this database may compare in its own way');

  if ('value' in test) return orderSql(test.kind, test.value, target);
  if (test.kind === 'in') return valuesSql('IN', test.values, target);
  if (test.uuids) return otherUuidSql(test.uuids, target);
  const differs = valuesSql('NOT IN', test.values, target);
  if (!test.anySpelling || differs === NEVER) return differs;
  const ids = test.values.filter((value) => typeof value === 'string');
  return joinSql('and', [differs, otherSpellingSql(ids, target)]);
}

/** Whether a column holds lists or JSON. */
export function holdsMany({ isArray, type }: ColumnMetadata): boolean {
  return isArray || /^(simple-)?(json|array)|^set$/.test(String(type));
}

/** Whether a column loads as true or false. */
export function isBoolean({ type }: ColumnMetadata): boolean {
  return type === Boolean || type === 'boolean' || type === 'bool';
}

function booleanSql(test: ValueTest, target: TestedColumn): string {
  const { expression, dialect } = target;
  if (!dialect.hasNumericBooleans) return domainSql([false, true], test, target);
  return joinSql('or', [
    passes(test, false) ? `${expression} = 0` : NEVER,
    passes(test, true) ? `${expression} <> 0` : NEVER,
  ]);
}

/** SQL for a column with few possible values: each is tested in memory, and those that pass are listed. */
function domainSql(domain: readonly unknown[], test: ValueTest, target: TestedColumn): string {
  const passing = domain.filter((member) => passes(test, member)).map(target.stored);
  if (passing.length === 0) return NEVER;
  return `${target.expression} IN (${passing.map(target.bind).join(', ')})`;
}

function orderSql(ordering: Ordering, value: RowValue, target: TestedColumn): string {
  const [operand] = toOperands([value], target, true);
  if (typeof operand !== 'object' || operand.as === 'text') return NEVER;
  if (operand.as === 'number') return numberOrderSql(ordering, operand.decimal, target);
  if (operand.as === 'day') return dayOrderSql(ordering, operand, target);
  return instantOrderSql(ordering, operand.date, target);
}

function valuesSql(
  membership: Membership,
  values: readonly RowValue[],
  target: TestedColumn,
): string {
  const all = toOperands(values, target, false);
  if (membership === 'NOT IN' && all.includes('incomparable')) return NEVER;
  const operands = all.filter((operand) => typeof operand === 'object');
  const part = <T>(
    sql: (membership: Membership, values: T[], target: TestedColumn) => string,
    some: T[],
  ): string[] => (some.length > 0 ? [sql(membership, some, target)] : []);

  const numbers = operands.flatMap((each) => (each.as === 'number' ? each.decimal : []));
  const texts = operands.flatMap((each) => (each.as === 'text' ? each.text : []));
  const dates = operands.flatMap((each) => (each.as === 'instant' ? each.date : []));
  const days = operands.flatMap((each) => (each.as === 'day' ? each.value : []));
  const parts = [
    ...part(numberListSql, numbers),
    ...part(textListSql, texts),
    ...part(instantListSql, dates),
    ...part(dayListSql, days),
  ];
  if (parts.length > 0) return joinLists(membership, parts);
  return membership === 'IN' ? NEVER : `${target.expression} IS NOT NULL`;
}

function toOperands(
  values: readonly RowValue[],
  target: TestedColumn,
  isOrdering: boolean,
): Compared[] {
  const { column, dialect, condition } = target;
  const kind = dialect.getKind(column);
  if (!kind)
    throw new Inexpressible(condition, 'is a column of a type that filters cannot compare');
  const range = dialect.getType(column).includes('int') ? ANY_INTEGER : undefined;
  return values.map((value) => {
    const operand = notFinite(value, kind) ?? toColumnOperand(value, { kind, range }, isOrdering);
    if (kind === 'text' && typeof operand === 'object' && operand.as === 'instant')
      throw new Inexpressible(condition, 'is text, and is compared with a date');
    return operand;
  });
}

function notFinite(value: RowValue, kind: ColumnKind): Compared | undefined {
  if (value === Infinity || value === -Infinity) {
    const isNumeric = kind === 'number' || kind === 'numberAsText' || kind === 'text';
    return isNumeric ? { as: 'number', decimal: value } : undefined;
  }
  // PostgreSQL's numeric can hold these, and they load as text.
  const isText = value === 'NaN' || value === 'Infinity' || value === '-Infinity';
  return isText && kind === 'numberAsText' ? { as: 'text', text: value } : undefined;
}

/** The types whose values the driver loads in an array as it loads them alone. */
const ELEMENT_TYPES = /^(text|character varying|uuid|smallint|integer|enum)$/;

/** SQL for a condition on the elements of a PostgreSQL array. `alias` is free to name them. */
export function arraySql(array: TestedColumn, alias: string): string {
  const { condition, dialect, expression } = array;
  const { kind, test } = condition;
  const column = Object.assign(Object.create(array.column) as ColumnMetadata, { isArray: false });
  if (!ELEMENT_TYPES.test(dialect.getType(column)))
    throw new Inexpressible(condition, 'is an array of a type that filters cannot compare');
  const element: TestedColumn = {
    ...array,
    column,
    expression: alias,
    canBeNull: true,
    // An enum's member, which the array's own `stored` would take for a list.
    stored: String,
  };
  // An empty array, like NULL, reads as one null.
  const elements = `UNNEST(CASE WHEN CARDINALITY(${expression}) > 0 THEN ${expression} ELSE '{NULL}' END)`;
  const some = (sql: string): string => `EXISTS (SELECT 1 FROM ${elements} ${alias} WHERE ${sql})`;
  const passing = testSql(test, element);
  if (kind === 'every') return `NOT ${some(isNotTrue(passing))}`;
  return joinSql('and', [overlapSql(test, expression, element), some(passing)]);
}

/** A test that all arrays with a passing element pass, for a GIN index to serve. */
function overlapSql(
  test: ValueTest,
  array: string,
  { column, dialect, bind }: TestedColumn,
): string {
  if (test.kind !== 'in') return ALWAYS;
  const members = getEnumMembers(column)?.filter((member) => passes(test, member));
  if (members) return `${array} && ${bind(arrayText(members))}`;
  const kind = dialect.getKind(column) ?? 'text';
  // Text equals a number in many spellings.
  if (kind === 'text' && test.values.some((value) => typeof value !== 'string')) return ALWAYS;
  const type = { kind, range: integerRange(dialect.getType(column) === 'smallint' ? 16 : 32) };
  return `${array} && ${bind(arrayText(keysFor(type, test.values)))}`;
}

/** An array as PostgreSQL writes it, since not every driver can send one of any type. */
function arrayText(values: readonly unknown[]): string {
  return `{${values.map((value) => `"${String(value).replace(/["\\]/g, '\\$&')}"`).join(',')}}`;
}
