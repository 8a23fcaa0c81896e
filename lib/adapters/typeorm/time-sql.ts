import type { Ordering } from '../../policy/condition.js';
import { afterDrift, type Nearest } from '../shared/nearest.js';
import type { Value } from './dialects/dialect.types.js';
import { NEVER, SIGNS, type Membership } from './sql.js';
import { comparable, listSql, type Target } from './target.js';
import { readingsOf, type Readings } from './wall-clock.js';

/** SQL for "loads as one of these dates" or "as none of them". */
export function instantListSql(
  membership: Membership,
  dates: readonly Date[],
  target: Target,
): string {
  const values = dates
    .filter((date) => canHold(date, target))
    .flatMap((date): readonly Value[] => readingsFor(date, target)?.exactly ?? [date]);
  const left = target.dialect.wholeMilliseconds(target.expression);
  return comparable(listSql(left, membership, 'instant', values, target), target);
}

/** SQL for "loads as a later date", and so on. The column stays bare, for its index. */
export function instantOrderSql(ordering: Ordering, date: Date, target: Target): string {
  const { dialect, expression } = target;
  const wantsLater = ordering.startsWith('g');
  // Microseconds are cut off on loading, so "later" starts with the next millisecond.
  const start = new Date(date.getTime() + (ordering === 'gt' || ordering === 'lte' ? 1 : 0));
  if (!canHold(start, target)) return beyondRange(wantsLater, date.getTime() < 0, target);

  const is = (sign: string, value: Value): string =>
    `${dialect.instant(expression)} ${sign} ${dialect.value('instant', value, target)}`;
  const { from = start, skipped } = readingsFor(start, target) ?? {};
  if (!skipped) return comparable(is(wantsLater ? '>=' : '<', from), target);
  const later = `(${is('>=', from)} OR (${is('>=', skipped[0])} AND ${is('<', skipped[1])}))`;
  return comparable(wantsLater ? later : `NOT ${later}`, target);
}

/** SQL for "is one of these days" or "is none of them". */
export function dayListSql(
  membership: Membership,
  days: readonly string[],
  target: Target,
): string {
  const sql = listSql(target.expression, membership, 'day', days.filter(isUsualDay), target);
  return comparable(sql, target);
}

/** SQL for "is after this day", and so on. */
export function dayOrderSql(ordering: Ordering, bound: Nearest<string>, target: Target): string {
  const { value: day, drift } = bound;
  if (!isUsualDay(day)) return beyondRange(ordering.startsWith('g'), !day.startsWith('+'), target);
  const right = target.dialect.value('day', day, target);
  return comparable(`${target.expression} ${SIGNS[afterDrift(ordering, drift)]} ${right}`, target);
}

/** An ordering whose bound is before, or after, all that the column can hold. */
function beyondRange(wantsLater: boolean, isBefore: boolean, target: Target): string {
  return wantsLater === isBefore ? comparable(`${target.expression} IS NOT NULL`, target) : NEVER;
}

function isUsualDay(day: string): boolean {
  return /^(?!0000)\d{4}-/.test(day);
}

function canHold(date: Date, { dialect, column }: Target): boolean {
  const year = dialect.isLocalTime(column) ? date.getFullYear() : date.getUTCFullYear();
  return year >= 1 && year <= dialect.maxYear;
}

function readingsFor(date: Date, { dialect, column }: Target): Readings | undefined {
  return dialect.isLocalTime(column) ? readingsOf(date.getTime()) : undefined;
}
