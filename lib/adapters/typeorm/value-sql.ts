import type { Ordering } from '../../policy/condition.js';
import type { RowValue, ValueTest } from '../../records/filters/row-filter.js';
import { passes } from '../../records/filters/value-test.js';
import { operandOf, type ColumnKind, type Operand } from '../shared/column-values.js';
import { Inexpressible } from '../shared/inexpressible.js';
import { enumOf } from './entity-path.js';
import { ANY_INTEGER, numberListSql, numberOrderSql } from './number-sql.js';
import { joinLists, joinSql, NEVER, type Membership } from './sql.js';
import { approximate, type Target } from './target.js';
import { otherSpellingSql, otherUuidSql, textListSql } from './text-sql.js';
import { dayListSql, dayOrderSql, instantListSql, instantOrderSql } from './time-sql.js';

/** An operand, or an infinite number, which SQL can compare though few columns hold it. */
type Compared = Operand | { readonly as: 'number'; readonly decimal: number };

/** SQL that is true exactly where a column's value passes a test. Elsewhere it is false or NULL. */
export function testSql(test: ValueTest, target: Target): string {
  const { expression, column } = target;
  if ('tests' in test)
    return joinSql(
      test.kind,
      test.tests.map((each) => testSql(each, target)),
    );
  if (column.isArray || /^(simple-)?(json|array)|^set$/.test(String(column.type))) {
    throw new Inexpressible(target.condition, 'is a column of lists or JSON');
  }
  if (test.kind === 'isNull') return target.canBeNull ? `${expression} IS NULL` : NEVER;
  if (!('values' in test) && !('value' in test)) return `${expression} IS NOT NULL`;

  if (column.type === Boolean || column.type === 'boolean' || column.type === 'bool')
    return booleanSql(test, target);
  const members = enumOf(column);
  if (members) return domainSql(members, test, target);
  if (!target.dialect.isKnown && !target.dialect.typeOf(column).includes('int'))
    approximate(target, 'is of a type that this database may compare in its own way');

  if ('value' in test) return orderSql(test.kind, test.value, target);
  if (test.kind === 'in') return valuesSql('IN', test.values, target);
  if (test.uuids) return otherUuidSql(test.uuids, target);
  const differs = valuesSql('NOT IN', test.values, target);
  if (!test.anySpelling || differs === NEVER) return differs;
  const ids = test.values.filter((value) => typeof value === 'string');
  return joinSql('and', [differs, otherSpellingSql(ids, target)]);
}

function booleanSql(test: ValueTest, target: Target): string {
  const { expression, dialect } = target;
  if (!dialect.hasNumericBooleans) return domainSql([false, true], test, target);
  return joinSql('or', [
    passes(test, false) ? `${expression} = 0` : NEVER,
    passes(test, true) ? `${expression} <> 0` : NEVER,
  ]);
}

/** A column with few possible values, of which the check in memory says which pass. */
function domainSql(domain: readonly unknown[], test: ValueTest, target: Target): string {
  const passing = domain.filter((member) => passes(test, member)).map(target.stored);
  if (passing.length === 0) return NEVER;
  return `${target.expression} IN (${passing.map(target.bind).join(', ')})`;
}

function orderSql(ordering: Ordering, value: RowValue, target: Target): string {
  const [operand] = operandsOf([value], target, true);
  if (typeof operand !== 'object' || operand.as === 'text') return NEVER;
  if (operand.as === 'number') return numberOrderSql(ordering, operand.decimal, target);
  if (operand.as === 'day') return dayOrderSql(ordering, operand, target);
  return instantOrderSql(ordering, operand.date, target);
}

function valuesSql(membership: Membership, values: readonly RowValue[], target: Target): string {
  const all = operandsOf(values, target, false);
  if (membership === 'NOT IN' && all.includes('incomparable')) return NEVER;
  const operands = all.filter((operand) => typeof operand === 'object');
  const part = <T>(
    sql: (membership: Membership, values: T[], target: Target) => string,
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

function operandsOf(values: readonly RowValue[], target: Target, isOrdering: boolean): Compared[] {
  const { column, dialect, condition } = target;
  const kind = dialect.kindOf(column);
  if (!kind)
    throw new Inexpressible(condition, 'is a column of a type that filters cannot compare');
  const range = dialect.typeOf(column).includes('int') ? ANY_INTEGER : undefined;
  return values.map((value) => {
    const operand = notFinite(value, kind) ?? operandOf(value, { kind, range }, isOrdering);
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
