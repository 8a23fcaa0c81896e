// Writes SQL that compares two columns of one row as they load.
import type { RowValue } from '../../../records/filters/row-filter.js';
import {
  comparedWith,
  Inexpressible,
  UNLIKE_COLUMNS,
  type Operator,
} from '../../shared/translate.js';
import { getEnumMembers } from '../entity-path.js';
import { approximate, comparable, joinSql, SIGNS, type TestedColumn } from './fragments.js';
import { asNumberSql } from './number-sql.js';
import { holdsMany, isBoolean, testSql } from './value-sql.js';

/** SQL that is true exactly where two columns compare so. Elsewhere it is false or NULL. */
export function compareSql(left: TestedColumn, operator: Operator, right: TestedColumn): string {
  const { dialect, column, condition } = left;
  if (holdsMany(column) || holdsMany(right.column) || isBoolean(column) !== isBoolean(right.column))
    throw new Inexpressible(condition, UNLIKE_COLUMNS);
  const members = isBoolean(right.column) ? [false, true] : getEnumMembers(right.column);
  if (members) {
    const whereRightIs = (member: RowValue): string =>
      joinSql('and', [
        testSql(comparedWith('eq', member), right),
        testSql(comparedWith(operator, member), left),
      ]);
    return joinSql('or', (members as RowValue[]).map(whereRightIs));
  }

  const kind = dialect.getKind(column);
  const isEquality = operator === 'eq' || operator === 'neq';
  const hasOrder = kind === 'number' || kind === 'numberAsText' || kind === 'instant';
  if (
    !kind ||
    getEnumMembers(column) ||
    !(isEquality || hasOrder) ||
    getTypeName(left) !== getTypeName(right)
  )
    throw new Inexpressible(condition, UNLIKE_COLUMNS);
  if (!dialect.isKnown && !dialect.getType(column).includes('int'))
    approximate(left, 'is of a type that this database may compare in its own way');

  const sign = { ...SIGNS, eq: '=', neq: '<>' }[operator];
  // Decimals load as text, so 1.5 does not equal 1.50.
  if (kind === 'text' || (kind === 'numberAsText' && isEquality))
    return `${dialect.text(left)} ${sign} ${dialect.text(right)}`;
  const loaded = (side: TestedColumn): string => {
    if (kind === 'instant') return dialect.wholeMilliseconds(side.expression);
    if (kind !== 'number') return side.expression;
    return dialect.loadsFloats ? `CAST(${side.expression} AS REAL)` : asNumberSql(side);
  };
  return comparable(comparable(`${loaded(left)} ${sign} ${loaded(right)}`, left), right);
}

/** The same for two columns whose values load alike. */
function getTypeName({ dialect, column }: TestedColumn): string {
  return dialect.getKind(column) === 'text'
    ? 'text'
    : [dialect.getType(column), column.scale].join();
}
