// How arguments, bodies and the values of a write are read. They are plain data: only their own
// properties count, and nothing in them says what made them. Records are read by `orm-values.ts`.
import { types } from 'node:util';

/** Whether an object is mere data, as GraphQL inputs are, and no instance of a class. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** An input's own property, or an entry of the `Map` that a pipe or a scalar made. */
export function inputProperty(input: object, key: string): unknown {
  if (Symbol.iterator in input && types.isMap(input)) return input.get(key);
  return Object.hasOwn(input, key) ? (input as Record<string, unknown>)[key] : undefined;
}

/**
 * Whether an object inherits from data and not from a class. `Object.assign` does that with a
 * client's `__proto__` key, and the handler then reads properties that are not the object's own.
 */
export function hasForgedPrototype(input: object): boolean {
  if (Array.isArray(input) || isPlainObject(input)) return false;
  return typeof inputProperty(Object.getPrototypeOf(input) as object, 'constructor') !== 'function';
}

/** Whether an object has a forged prototype, or a key that would give one to its copy. */
export function mayForgePrototype(input: object): boolean {
  return Object.hasOwn(input, '__proto__') || hasForgedPrototype(input);
}

/** Whether an input contains `list` at any depth, or the list that a pipe or graphql copied it from. */
export function holdsList(input: unknown, list: readonly unknown[]): boolean {
  const found = new Set([input]);
  for (const each of found) {
    if (Array.isArray(each) || isPlainObject(each))
      for (const inner of Object.values(each)) if (typeof inner === 'object') found.add(inner);
  }
  const isOriginal = (sent: unknown): boolean =>
    Array.isArray(sent) &&
    sent.length === list.length &&
    (sent === list || (list.length > 1 && list.every((item, at) => sharesValue(sent[at], item))));
  return [...found].some(isOriginal) || list.some((item) => Array.isArray(item) && found.has(item));
}

function sharesValue(sent: unknown, copy: unknown): boolean {
  if (!isPlainObject(sent) || typeof copy !== 'object' || copy === null) return false;
  return Object.entries(sent).some(([key, value]) => inputProperty(copy, key) === value);
}
