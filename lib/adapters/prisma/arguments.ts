// Copies the arguments of a guarded call, so that what is checked is what runs.
import { types } from 'node:util';
import { describeKind, quote } from '../../policy/messages.js';
import { isPlainObject } from '../../policy/values/client-data.js';
import { isScalar } from '../../policy/values/compare.js';
import { unguardable } from '../shared/handle.js';

/** An object of Prisma's arguments. */
export type Arguments = Record<string, unknown>;

/** Prisma's arguments are never nested deeper, and a client's JSON must not overflow the stack. */
const MAX_DEPTH = 200;

/**
 * A deep copy that is plain data, without the `undefined` and `Prisma.skip` that Prisma ignores.
 * With `isStrict`, `undefined` throws, as under Prisma's `strictUndefinedChecks`.
 */
export function copyArguments(value: unknown, isStrict: boolean, depth = 0): unknown {
  if (depth > MAX_DEPTH) throw unguardable(`arguments that are more than ${MAX_DEPTH} levels deep`);
  if (value === undefined && isStrict)
    throw new Error('An argument is undefined. Write Prisma.skip to leave it out.');
  if (types.isDate(value)) return new Date(value);
  if (types.isUint8Array(value)) return Buffer.from(value);
  if (typeof value !== 'object' || value === null || isPrismaValue(value)) return value;
  const copy = (inner: unknown): unknown => copyArguments(inner, isStrict, depth + 1);
  if (Array.isArray(value)) return value.map(copy);
  const { toJSON } = value as { toJSON?: unknown };
  if (typeof toJSON === 'function') return copy(toJSON.call(value));
  const entries: [string, unknown][] = [];
  // Prisma reads inherited properties too.
  for (const key in value) {
    const inner = (value as Arguments)[key];
    if (!hasMethod(inner, 'ifUndefined')) entries.push([key, copy(inner)]);
  }
  return Object.fromEntries(entries.filter(([, inner]) => inner !== undefined));
}

/** Bytes, a decimal, a reference to a column or a null for JSON. No JSON can pass for one. */
function isPrismaValue(value: object): boolean {
  return (
    ArrayBuffer.isView(value) ||
    isScalar(value) ||
    hasMethod(value, '_toGraphQLInputType') ||
    isJsonNull(value)
  );
}

/** Whether a value is one of Prisma's nulls for JSON, such as `Prisma.DbNull`. */
export function isJsonNull(value: unknown): boolean {
  return hasMethod(value, '_getNamespace');
}

function hasMethod(value: unknown, name: string): boolean {
  return typeof (value as Arguments | null | undefined)?.[name] === 'function';
}

/** Throws unless a copied value is an object, with none but the given keys if there are any. */
export function expectArguments(value: unknown, what: string, keys?: readonly string[]): Arguments {
  if (!isPlainObject(value))
    throw new Error(`Expected ${what} to be an object, got ${describeKind(value)}.`);
  const stray = keys && Object.keys(value).find((key) => !keys.includes(key));
  if (stray === undefined) return value;
  throw unguardable(`${quote(stray)} in ${what}`);
}

/** One value or a list of them, as a list. */
export function toList(value: unknown): unknown[] {
  return value === undefined ? [] : Array.isArray(value) ? value : [value];
}
