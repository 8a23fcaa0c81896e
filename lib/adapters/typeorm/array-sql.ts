import type { ValueTest } from '../../records/filters/row-filter.js';
import { passes } from '../../records/filters/value-test.js';
import { integerRange } from '../shared/column-values.js';
import { Inexpressible } from '../shared/inexpressible.js';
import { keysFor } from '../shared/keys.js';
import { enumOf, type Column } from './entity-path.js';
import { ALWAYS, isNotTrue, joinSql } from './sql.js';
import type { Target } from './target.js';
import { testSql } from './value-sql.js';

/** The types whose values the driver loads in an array as it loads them alone. */
const ELEMENT_TYPES = /^(text|character varying|uuid|smallint|integer|enum)$/;

/** SQL for a condition on the elements of a PostgreSQL array. `alias` is free to name them. */
export function arraySql(array: Target, alias: string): string {
  const { condition, dialect, expression } = array;
  const { kind, test } = condition;
  const column = Object.assign(Object.create(array.column) as Column, { isArray: false });
  if (!ELEMENT_TYPES.test(dialect.typeOf(column)))
    throw new Inexpressible(condition, 'is an array of a type that filters cannot compare');
  const element: Target = {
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
function overlapSql(test: ValueTest, array: string, { column, dialect, bind }: Target): string {
  if (test.kind !== 'in') return ALWAYS;
  const members = enumOf(column)?.filter((member) => passes(test, member));
  if (members) return `${array} && ${bind(arrayText(members))}`;
  const kind = dialect.kindOf(column) ?? 'text';
  // Text equals a number in many spellings.
  if (kind === 'text' && test.values.some((value) => typeof value !== 'string')) return ALWAYS;
  const type = { kind, range: integerRange(dialect.typeOf(column) === 'smallint' ? 16 : 32) };
  return `${array} && ${bind(arrayText(keysFor(type, test.values)))}`;
}

/** An array as PostgreSQL writes it, since not every driver can send one of any type. */
function arrayText(values: readonly unknown[]): string {
  return `{${values.map((value) => `"${String(value).replace(/["\\]/g, '\\$&')}"`).join(',')}}`;
}
