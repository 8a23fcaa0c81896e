import type { Resolve } from '../plans/plan.js';
import type { Field } from '../plans/shapes.js';

/** Puts enforcement around a resolver. The field may have none. */
export type Wrap = (resolve: Resolve | undefined) => Resolve;

/** How each resolver of a field is wrapped. */
export interface Wraps {
  readonly resolve: Wrap;
  readonly subscribe?: Wrap;
}

/** One resolver of a field. */
interface Kept {
  wrap: Wrap;
  given?: Resolve;
  wrapped?: Resolve;
}

const keptByField = new WeakMap<Field, Partial<Record<keyof Wraps, Kept>>>();

/**
 * Wraps a field's resolvers, and whatever is put in their place or the field's later on, as by
 * tracing or Mercurius's loaders. Reading a resolver, to copy or compile it, gives the wrapped one.
 */
export function keepWrapped(fields: Record<string, Field>, name: string, wraps: Wraps): void {
  let field: Field;
  let resolve: Kept;
  let subscribe: Kept | undefined;
  const set = (next: Field): void => {
    field = isLocked(next, 'resolve') || isLocked(next, 'subscribe') ? copyOf(next) : next;
    resolve = wrapResolver(field, 'resolve', wraps.resolve);
    subscribe = wraps.subscribe && wrapResolver(field, 'subscribe', wraps.subscribe);
  };
  // `Object.defineProperty` calls no setter. What it did is found here, where graphql looks a field
  // up just before it reads the resolver.
  const get = (): Field => {
    if (field.resolve !== resolve.wrapped || (subscribe && field.subscribe !== subscribe.wrapped))
      set(field);
    return field;
  };
  set(fields[name] as Field);
  Object.defineProperty(fields, name, { get, set });
}

function wrapResolver(field: Field, key: keyof Wraps, wrap: Wrap): Kept {
  const kept = keptByField.get(field)?.[key] ?? { wrap };
  keptByField.set(field, { ...keptByField.get(field), [key]: kept });
  const set = (resolve: Resolve | undefined): void => {
    kept.given = resolve;
    kept.wrapped = kept.wrap(resolve);
    // A tool that marks the functions which it has wrapped still finds its mark.
    if (resolve) Object.setPrototypeOf(kept.wrapped, resolve);
  };
  kept.wrap = wrap;
  // A copy of a schema may share its fields, and must not add a layer for each request.
  set(field[key] === kept.wrapped ? kept.given : field[key]);
  Object.defineProperty(field, key, {
    get: () => kept.wrapped,
    set,
    enumerable: true,
    configurable: true,
  });
  return kept;
}

function isLocked(field: Field, key: keyof Wraps): boolean {
  return Object.getOwnPropertyDescriptor(field, key)?.configurable === false;
}

function copyOf(field: Field): Field {
  const copy = Object.create(Object.getPrototypeOf(field) as object | null) as Field;
  return Object.assign(copy, field, { resolve: field.resolve, subscribe: field.subscribe });
}
