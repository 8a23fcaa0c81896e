import { decimalText } from './orm-values.js';

// Decimals stay text throughout: a float loses digits past 2^53, and parsing a BigInt
// takes more than linear time in the length of what a client sent.
const DECIMAL = /^-?\d+(?:\.\d+)?$/;
/** Past the range of a `Decimal128`. Spelling out any exponent would let a client fill the memory. */
const MAX_EXPONENT = 6200;

/** Whether text is a plain decimal number, such as `"-7.50"`. */
export function isDecimal(text: string): boolean {
  return DECIMAL.test(text);
}

/** The one spelling of a finite number, bigint, decimal string or object; else undefined. */
export function toDecimal(value: unknown): string | undefined {
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'number') return Number.isFinite(value) ? spellOut(value) : undefined;
  if (typeof value === 'object' && value !== null) return toDecimal(expand(decimalText(value)));
  if (typeof value !== 'string' || !isDecimal(value)) return undefined;
  const [whole = '', fraction = ''] = value.replace('-', '').split('.');
  let end = fraction.length;
  while (fraction[end - 1] === '0') end--;
  const digits = (whole.replace(/^0+/, '') || '0') + (end > 0 ? `.${fraction.slice(0, end)}` : '');
  return value.startsWith('-') && digits !== '0' ? `-${digits}` : digits;
}

/** A decimal object as the number or bigint that is exactly it, if any; other objects as they are. */
export function toPrimitive(value: object): unknown {
  const text = decimalText(value);
  if (text === undefined) return value;
  const decimal = toDecimal(expand(text));
  if (decimal === undefined) return text.endsWith('Infinity') ? Number(text) : NaN;
  if (toDecimal(Number(decimal)) === decimal) return Number(decimal);
  return /^-?\d{1,100}$/.test(decimal) ? BigInt(decimal) : value;
}

/** Orders two results of `toDecimal`: negative, zero or positive. */
export function compareDecimals(left: string, right: string): number {
  if (left === right) return 0;
  const sign = left.startsWith('-') ? -1 : 1;
  if (right.startsWith('-') !== (sign === -1)) return sign;
  return sign * (wholeLength(left) - wholeLength(right) || (left < right ? -1 : 1));
}

function wholeLength(decimal: string): number {
  const point = decimal.indexOf('.');
  return point === -1 ? decimal.length : point;
}

function spellOut(value: number): string {
  if (Number.isSafeInteger(value)) return String(value);
  if (Number.isInteger(value)) return String(BigInt(value));
  return expand(String(value));
}

/** A number's text without its exponent, unless that is out of range. */
function expand(text = ''): string {
  const parts = /^(-?)(\d+)(?:\.(\d+))?e([+-]?\d+)$/i.exec(text);
  if (!parts || Math.abs(Number(parts[4])) > MAX_EXPONENT) return text;
  const [, sign = '', whole = '', fraction = '', exponent] = parts;
  const point = whole.length + Number(exponent);
  if (point <= 0) return `${sign}0.${'0'.repeat(-point)}${whole}${fraction}`;
  const digits = (whole + fraction).padEnd(point + 1, '0');
  return `${sign}${digits.slice(0, point)}.${digits.slice(point)}`;
}
