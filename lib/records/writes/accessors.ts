// The getters and setters of a record's class, run for a write without touching the stored record.
import { attempt } from '../../policy/control-flow.js';
import { isPlainObject } from '../../policy/values/client-data.js';

/** What a name stands for in a class, if it is no stored value. A method has neither member. */
export interface Accessor {
  readonly get?: unknown;
  readonly set?: (this: object, value: unknown) => unknown;
  /** It is a Mongoose virtual or alias, and so certainly no column. */
  readonly isVirtual?: boolean;
}

interface MongooseSchema {
  pathType(name: string): string;
  virtualpath(name: string): {
    readonly setters: readonly unknown[];
    applySetters(value: unknown, document: object): unknown;
  };
}

/** The getter, setter or method that a record, or its prototype, has under a name. */
export function findAccessor(holder: object, name: string): Accessor | undefined {
  // Mongoose gives each stored path an accessor too, so its schema is asked.
  const { $__schema: schema } = holder as { $__schema?: MongooseSchema };
  const kind = typeof schema?.pathType === 'function' ? schema.pathType(name) : undefined;
  if (kind === 'real' || kind === 'nested' || (kind && name === 'id')) return undefined;
  const descriptor = findDescriptor(holder, name);
  if (!descriptor || ('value' in descriptor && typeof descriptor.value !== 'function'))
    return undefined;
  const virtual = kind === 'virtual' ? schema?.virtualpath(name) : undefined;
  if (!virtual) return descriptor;

  function set(this: object, value: unknown): unknown {
    return virtual?.applySetters(value, this);
  }
  return { ...descriptor, isVirtual: true, set: virtual.setters.length > 0 ? set : undefined };
}

/** What a setter assigns for a value. Undefined if it throws, or reads what it has not assigned. */
export function runSetter(
  set: NonNullable<Accessor['set']>,
  value: unknown,
  holder: object,
): Map<string, unknown> | undefined {
  const assigned = new Map<string, unknown>();
  let isIncomplete = false;
  const assign = (name: unknown, given: unknown): true => {
    if (typeof name === 'string') assigned.set(name, given);
    else if (isPlainObject(name)) for (const entry of Object.entries(name)) assign(...entry);
    else isIncomplete = true;
    return true;
  };
  const read = (name: string | symbol): unknown => {
    if (name === 'set' || name === '$set') return assign;
    if (assigned.has(name as string)) return assigned.get(name as string);
    const method: unknown = findDescriptor(holder, name)?.value;
    if (typeof method === 'function') return method;
    isIncomplete = true;
    return undefined;
  };
  const standIn = new Proxy(
    {},
    { get: (_, name) => read(name), set: (_, name, given) => assign(name, given) },
  );
  void attempt(
    () => set.call(standIn, value),
    () => (isIncomplete = true),
  );
  return isIncomplete ? undefined : assigned;
}

/** What `read` gives for a record; undefined if its getters read a property that is unknown. */
export function readUnlessUnknown(
  record: object,
  isUnknown: (name: string) => boolean,
  read: (watched: object) => unknown,
): unknown {
  let readsUnknown = false;
  const watched: object = new Proxy(record, {
    get(_, name): unknown {
      const value: unknown = Reflect.get(record, name, watched);
      if (typeof name === 'string' && isUnknown(name)) readsUnknown = true;
      if (name !== 'get' || typeof value !== 'function') return value;
      // The getters of Mongoose and Sequelize read a path by this method.
      return (path: unknown, ...rest: unknown[]): unknown => {
        if (isUnknown(String(path).split('.')[0] as string)) readsUnknown = true;
        return value.call(watched, path, ...rest);
      };
    },
  });
  try {
    const value = read(watched);
    return readsUnknown ? undefined : value;
  } catch (error) {
    if (readsUnknown) return undefined;
    throw error;
  }
}

function findDescriptor(holder: object | null, name: PropertyKey): PropertyDescriptor | undefined {
  if (!holder) return undefined;
  const own = Object.getOwnPropertyDescriptor(holder, name);
  return own ?? findDescriptor(Object.getPrototypeOf(holder) as object | null, name);
}
