// Writes SQL that compares timestamps and days as they load, also across changes of the clocks.
import type { Ordering } from '../../../policy/condition.js';
import { afterDrift, type Nearest } from '../../shared/column-values.js';
import type { Membership, SqlValue } from '../dialects/dialect.types.js';
import { comparable, listSql, NEVER, SIGNS, type TestedColumn } from './fragments.js';

/** SQL for "loads as one of these dates" or "as none of them". */
export function instantListSql(
  membership: Membership,
  dates: readonly Date[],
  target: TestedColumn,
): string {
  const values = dates
    .filter((date) => canHold(date, target))
    .flatMap((date): readonly SqlValue[] => readingsFor(date, target)?.exactly ?? [date]);
  const left = target.dialect.wholeMilliseconds(target.expression);
  return comparable(listSql(left, membership, 'instant', values, target), target);
}

/** SQL for "loads as a later date", and so on. The column stays bare, for its index. */
export function instantOrderSql(ordering: Ordering, date: Date, target: TestedColumn): string {
  const { dialect, expression } = target;
  const wantsLater = ordering.startsWith('g');
  // Microseconds are cut off on loading, so "later" starts with the next millisecond.
  const start = new Date(date.getTime() + (ordering === 'gt' || ordering === 'lte' ? 1 : 0));
  if (!canHold(start, target)) return beyondRange(wantsLater, date.getTime() < 0, target);

  const is = (sign: string, value: SqlValue): string =>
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
  target: TestedColumn,
): string {
  const sql = listSql(target.expression, membership, 'day', days.filter(isUsualDay), target);
  return comparable(sql, target);
}

/** SQL for "is after this day", and so on. */
export function dayOrderSql(
  ordering: Ordering,
  bound: Nearest<string>,
  target: TestedColumn,
): string {
  const { value: day, drift } = bound;
  if (!isUsualDay(day)) return beyondRange(ordering.startsWith('g'), !day.startsWith('+'), target);
  const right = target.dialect.value('day', day, target);
  return comparable(`${target.expression} ${SIGNS[afterDrift(ordering, drift)]} ${right}`, target);
}

/** An ordering whose bound is before, or after, all that the column can hold. */
function beyondRange(wantsLater: boolean, isBefore: boolean, target: TestedColumn): string {
  return wantsLater === isBefore ? comparable(`${target.expression} IS NOT NULL`, target) : NEVER;
}

function isUsualDay(day: string): boolean {
  return /^(?!0000)\d{4}-/.test(day);
}

function canHold(date: Date, { dialect, column }: TestedColumn): boolean {
  const year = dialect.isLocalTime(column) ? date.getFullYear() : date.getUTCFullYear();
  return year >= 1 && year <= dialect.maxYear;
}

function readingsFor(date: Date, { dialect, column }: TestedColumn): Readings | undefined {
  return dialect.isLocalTime(column) ? findClockReadings(date.getTime()) : undefined;
}

const DAY = 86_400_000;

/** The wall-clock times (readings) that stand for an instant just after a change of the clocks. */
interface Readings {
  /** The readings that load as the instant. */
  readonly exactly: readonly string[];
  /** Readings from this one on load as the instant or later. */
  readonly from: string;
  /** So do these, which the clocks skipped. The end does not belong to them. */
  readonly skipped?: readonly [start: string, end: string];
}

/**
 * A `Date` takes a repeated reading for its first occurrence, and a skipped one for the time that
 * it would have been without the change. Undefined for the usual instant, which has one reading.
 */
function findClockReadings(instant: number): Readings | undefined {
  const [before, now] = [offsetAt(instant - DAY), offsetAt(instant)];
  const shift = Math.abs(now - before);
  if (!shift || offsetAt(instant - shift) === now) return undefined;

  let [early, change] = [instant - shift, instant];
  while (change - early > 1) {
    const middle = Math.floor((early + change) / 2);
    if (offsetAt(middle) === now) change = middle;
    else early = middle;
  }
  if (now < before) return { exactly: [], from: reading(change + before) };
  const [skipped, shown] = [reading(instant + before), reading(instant + now)];
  return { exactly: [skipped, shown], from: shown, skipped: [skipped, reading(change + now)] };
}

/** How far this process's clock is ahead of UTC, in milliseconds. */
function offsetAt(instant: number): number {
  return -new Date(instant).getTimezoneOffset() * 60_000;
}

function reading(time: number): string {
  return new Date(time).toISOString().replace('T', ' ').replace('Z', '');
}
