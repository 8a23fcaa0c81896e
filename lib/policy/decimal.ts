// Decimals stay text throughout: a float loses digits past 2^53, and parsing a BigInt
// takes more than linear time in the length of what a client sent.
const DECIMAL = /^-?\d+(?:\.\d+)?$/;

/** Whether text is a plain decimal number, such as `"-7.50"`. */
export function isDecimal(text: string): boolean {
  return DECIMAL.test(text);
}

/** The one spelling of a finite number, bigint or decimal string; undefined for anything else. */
export function toDecimal(value: unknown): string | undefined {
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'number') return Number.isFinite(value) ? spellOut(value) : undefined;
  if (typeof value !== 'string' || !isDecimal(value)) return undefined;
  const [whole = '', fraction = ''] = value.replace('-', '').split('.');
  let end = fraction.length;
  while (fraction[end - 1] === '0') end--;
  const digits = (whole.replace(/^0+/, '') || '0') + (end > 0 ? `.${fraction.slice(0, end)}` : '');
  return value.startsWith('-') && digits !== '0' ? `-${digits}` : digits;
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
  const [mantissa = '', exponent] = String(Math.abs(value)).split('e-');
  if (exponent === undefined) return String(value);
  const zeros = '0'.repeat(Number(exponent) - 1);
  return `${value < 0 ? '-' : ''}0.${zeros}${mantissa.replace('.', '')}`;
}
