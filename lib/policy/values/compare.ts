// Three-valued logic, and the equality and order of the values that policies compare.
import { types } from 'node:util';
import type { Ordering } from '../condition.js';
import { compareDecimals, toDecimal, toPrimitive } from './decimal.js';
import { spellAlike, type SpellingTolerance } from './spelling.js';

/** What a clause comes out as. A policy applies unless its clauses are `false`. */
export type Truth = boolean | 'unknown';

/** Three-valued AND. */
export function and(left: Truth, right: Truth): Truth {
  if (left === false || right === false) return false;
  return left === true ? right : 'unknown';
}

/** Three-valued OR. */
export function or(left: Truth, right: Truth): Truth {
  if (left === true || right === true) return true;
  return left === false ? right : 'unknown';
}

/** Three-valued NOT. */
export function not(truth: Truth): Truth {
  return truth === 'unknown' ? truth : !truth;
}

/** What both sides agree on, else unknown. */
export function agree(left: Truth, right: Truth): Truth {
  return left === right ? left : 'unknown';
}

const ISO_DATE = /^\d{4}-\d\d-\d\d(?:T\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?$/;

/** An ObjectId as its hex string, and a decimal object as a number where one is exact. */
export function plain(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const { toHexString } = value as { toHexString?: unknown };
  return typeof toHexString === 'function' ? toHexString.call(value) : toPrimitive(value);
}

/** Whether a value is one that policies compare, as opposed to null, a list or a record. */
export function isScalar(value: unknown): boolean {
  const type = typeof plain(value);
  return type === 'object'
    ? types.isDate(value) || toDecimal(value) !== undefined
    : type === 'string' || type === 'number' || type === 'bigint' || type === 'boolean';
}

/** Whether a value is an object of keys, as opposed to a list or a literal such as a `Date`. */
export function isKeyed(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !isScalar(value);
}

/** The instant of a valid `Date` or ISO date string, in milliseconds. */
export function toInstant(value: unknown): number | undefined {
  let time = NaN;
  if (types.isDate(value)) time = value.getTime();
  else if (typeof value === 'string' && ISO_DATE.test(value)) time = Date.parse(value);
  return Number.isNaN(time) ? undefined : time;
}

/** Equality in policies. It is unknown for texts that differ only within the spelling tolerance. */
export function equals(first: unknown, second: unknown, tolerance: SpellingTolerance): Truth {
  // Most pairs are two whole numbers or two texts that nobody can have spelt another way.
  if (typeof first === 'string' && typeof second === 'string' && tolerance === 'none')
    return first === second;
  if (Number.isInteger(first) && Number.isInteger(second)) return first === second;
  if (first === null || second === null) return first === second;
  const left = plain(first);
  const right = plain(second);
  if (typeof left === 'string' && typeof right === 'string') {
    return left === right || (spellAlike(left, right, tolerance) && 'unknown');
  }
  if (typeof left === 'boolean' && typeof right === 'boolean') return left === right;
  const sign = order(left, right);
  return sign === undefined ? 'unknown' : sign === 0;
}

/** Evaluates `gt`, `gte`, `lt` and `lte`. */
export function isOrdered(left: unknown, operator: Ordering, right: unknown): Truth {
  if (left === null) return false;
  const sign = order(plain(left), plain(right));
  if (sign === undefined) return 'unknown';
  if (sign === 0) return operator === 'gte' || operator === 'lte';
  return sign > 0 === (operator === 'gt' || operator === 'gte');
}

function isDate(value: unknown): boolean {
  return typeof value === 'object' && types.isDate(value);
}

/** Negative, zero or positive; undefined for a pair that has no order. */
function order(left: unknown, right: unknown): number | undefined {
  if (typeof left === 'number' && typeof right === 'number') {
    if (left === right) return 0;
    return Number.isNaN(left - right) ? undefined : left - right;
  }
  if (isDate(left) || isDate(right)) {
    const [from, to] = [toInstant(left), toInstant(right)];
    return from === undefined || to === undefined ? undefined : from - to;
  }
  const [from, to] = [toDecimal(left), toDecimal(right)];
  if (from !== undefined && to !== undefined) return compareDecimals(from, to);
  if (to !== undefined && (left === Infinity || left === -Infinity)) return left;
  if (from !== undefined && (right === Infinity || right === -Infinity)) return -right;
  return undefined;
}
