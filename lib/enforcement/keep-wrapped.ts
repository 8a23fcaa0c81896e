import type { Resolve } from '../plans/plan.js';
import type { SchemaField } from '../plans/shapes.js';

/** Puts enforcement around a resolver. The field may have none. */
export type Wrap = (resolve: Resolve | undefined) => Resolve;

/** How each resolver of a field is wrapped. */
export interface Wraps {
  readonly resolve: Wrap;
  readonly subscribe?: Wrap;
}

/** The original resolver and the field of each of our wrappers. */
const unwrapped = new WeakMap<
  Resolve,
  { readonly given: Resolve | undefined; readonly field: SchemaField }
>();

/**
 * Wraps a field's resolvers, and whatever is put in their place or the field's later on, as by
 * tracing or Mercurius's loaders. Whoever looks the field up, to run, copy or compile it, gets it
 * wrapped. The field itself stays a plain object: with accessors, V8 would read every field slowly.
 */
export function keepWrapped(fields: Record<string, SchemaField>, name: string, wraps: Wraps): void {
  let field: SchemaField;
  let resolve: Resolve;
  let subscribe: Resolve | undefined;
  const set = (next: SchemaField): void => {
    field = isLocked(next, 'resolve') || isLocked(next, 'subscribe') ? copyField(next) : next;
    resolve = wrapResolver(field, 'resolve', wraps.resolve);
    subscribe = wraps.subscribe && wrapResolver(field, 'subscribe', wraps.subscribe);
  };
  const get = (): SchemaField => {
    if (field.resolve !== resolve || (subscribe && field.subscribe !== subscribe)) set(field);
    return field;
  };
  set(fields[name] as SchemaField);
  Object.defineProperty(fields, name, { get, set });
}

function wrapResolver(field: SchemaField, key: keyof Wraps, wrap: Wrap): Resolve {
  const present = field[key];
  // A copy of a schema may share its fields, and must not add a layer for each request.
  const earlier = present && unwrapped.get(present);
  const given = earlier?.field === field ? earlier.given : present;
  const value = wrap(given);
  // A tool that marks the functions which it has wrapped still finds its mark.
  if (given) Object.setPrototypeOf(value, given);
  unwrapped.set(value, { given, field });
  Object.defineProperty(field, key, {
    value,
    writable: true,
    enumerable: true,
    configurable: true,
  });
  return value;
}

function isLocked(field: SchemaField, key: keyof Wraps): boolean {
  return Object.getOwnPropertyDescriptor(field, key)?.configurable === false;
}

function copyField(field: SchemaField): SchemaField {
  const copy = Object.create(Object.getPrototypeOf(field) as object | null) as SchemaField;
  return Object.assign(copy, field, { resolve: field.resolve, subscribe: field.subscribe });
}
