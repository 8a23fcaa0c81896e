// Writes SQL that compares numbers as they load, without rounding where the database allows.
import type { Ordering } from '../../../policy/condition.js';
import { compareDecimals, toDecimal } from '../../../policy/values/decimal.js';
import {
  afterDrift,
  isInRange,
  type IntegerRange,
  type Nearest,
} from '../../shared/column-values.js';
import { Inexpressible } from '../../shared/translate.js';
import type { Membership } from '../dialects/dialect.types.js';
import {
  approximate,
  comparable,
  joinLists,
  joinSql,
  listSql,
  NEVER,
  SIGNS,
  type TestedColumn,
} from './fragments.js';

/** The range that covers every integer column, signed or not. */
export const ANY_INTEGER: IntegerRange = [-(2n ** 63n), 2n ** 64n - 1n];

/** A result of `toDecimal`, or an infinite number. */
type Amount = string | number;

/** SQL for "is one of these numbers" or "is a number, and none of them". */
export function numberListSql(
  membership: Membership,
  amounts: readonly Amount[],
  target: TestedColumn,
): string {
  const left = asNumberSql(target);
  const values = amounts
    .filter((amount) => typeof amount === 'string')
    .filter((decimal) => canHold(decimal, target))
    .map((decimal) => nearest(decimal, target))
    .flatMap(({ value, drift }) => (drift === 0 ? value : []));
  const infinite = [Infinity, -Infinity]
    .filter((amount) => amounts.includes(amount))
    .map((amount) => `${membership === 'IN' ? '' : 'NOT '}(${isInfinite(amount, target)})`);
  const finite = listSql(left, membership, getNumberKind(target), values, target);
  return comparable(joinLists(membership, [finite, ...infinite]), target);
}

/** SQL for "is more than this number", and so on. */
export function numberOrderSql(ordering: Ordering, amount: Amount, target: TestedColumn): string {
  const left = asNumberSql(target);
  if (typeof amount === 'number') {
    const isEqual = isInfinite(amount, target);
    const looksBeyond = ordering.startsWith('g') === amount > 0;
    const allowsEqual = ordering.endsWith('e');
    if (looksBeyond) return comparable(allowsEqual ? isEqual : NEVER, target);
    const others = allowsEqual ? [] : [`NOT (${isEqual})`];
    return comparable(joinSql('and', [`${left} IS NOT NULL`, ...others]), target);
  }
  const { dialect, condition } = target;
  if (getNumberKind(target) === 'decimal' && countDigits(amount) > dialect.maxDigits) {
    const limit = `the ${dialect.maxDigits} digits that the database can compare`;
    throw new Inexpressible(condition, `is compared with a number of more than ${limit}`);
  }
  const { value, drift } = nearest(amount, target);
  const right = dialect.value(getNumberKind(target), value, target);
  return comparable(`${left} ${SIGNS[afterDrift(ordering, drift)]} ${right}`, target);
}

function getNumberKind({ dialect, column }: TestedColumn): 'float' | 'decimal' {
  if (dialect.getKind(column) !== 'number') return 'decimal';
  return dialect.loadsFloats || !dialect.getType(column).includes('int') ? 'float' : 'decimal';
}

/** A column as the number that loads. */
export function asNumberSql(target: TestedColumn): string {
  const { dialect, column, expression, condition } = target;
  if (dialect.getKind(column) !== 'text')
    return getNumberKind(target) === 'float' ? dialect.float(target) : expression;
  const conversion = dialect.textAsNumber;
  if (!conversion)
    throw new Inexpressible(condition, 'mixes text and numbers, which this database cannot do');
  if (!conversion.isExact)
    approximate(target, 'is text compared with a number, which this database does by rounding');
  return conversion.sql(dialect.text(target));
}

function canHold(decimal: string, target: TestedColumn): boolean {
  const { dialect, column } = target;
  if (getNumberKind(target) === 'float') return true;
  return dialect.getType(column).includes('int')
    ? isInRange(decimal, ANY_INTEGER)
    : countDigits(decimal) <= dialect.maxDigits;
}

function countDigits(decimal: string): number {
  return decimal.replace(/[-.]/g, '').length;
}

function nearest(decimal: string, target: TestedColumn): Nearest<string> {
  if (getNumberKind(target) === 'decimal') return { value: decimal, drift: 0 };
  const float = Math.max(-Number.MAX_VALUE, Math.min(Number(decimal), Number.MAX_VALUE));
  const isLong = Math.abs(float) > Number.MAX_SAFE_INTEGER && isInRange(decimal, ANY_INTEGER);
  if (isLong && target.dialect.loadsFloats) {
    approximate(target, 'is compared with an integer beyond 2^53, which loads rounded');
    return { value: decimal, drift: 0 };
  }
  return { value: String(float), drift: compareDecimals(toDecimal(float) ?? decimal, decimal) };
}

/** Only a float can be infinite, and not every database can spell that. */
function isInfinite(amount: number, target: TestedColumn): string {
  if (getNumberKind(target) !== 'float') return NEVER;
  const last = target.dialect.value('float', String(Math.sign(amount) * Number.MAX_VALUE), target);
  return `${asNumberSql(target)} ${amount > 0 ? '>' : '<'} ${last}`;
}
