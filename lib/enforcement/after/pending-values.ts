import { types } from 'node:util';

/**
 * For a value that is dropped, or handed to graphql late: a promise in it may reject with nobody
 * waiting, which would end the process. Whoever awaits one later still gets its rejection.
 */
export function suppressRejections(value: unknown, levels = 1): void {
  if (typeof value !== 'object' || value === null) return;
  // Each first test spares ordinary records a call into the runtime.
  if ('then' in value && types.isPromise(value)) {
    value.then((settled) => suppressRejections(settled, levels), ignore);
  } else if (isList(value)) {
    suppressInItems(value, levels);
  } else if (levels > 0 && !ArrayBuffer.isView(value)) {
    // An object's own fields only: records refer to each other, and may be a graph of any size.
    for (const field of ownValues(value))
      if (typeof field === 'object') suppressRejections(field, levels - 1);
  }
}

/** Lists in lists may be a client's JSON, too deep for recursion. */
function suppressInItems(outermost: Iterable<unknown>, levels: number): void {
  let lists: Set<Iterable<unknown>> | undefined;
  const visit = (list: Iterable<unknown>): void => {
    for (const item of list) {
      if (isList(item)) (lists ??= new Set()).add(item);
      else suppressRejections(item, levels);
    }
  };
  visit(outermost);
  lists?.forEach(visit);
}

function isList(value: unknown): value is Iterable<unknown> {
  if (typeof value !== 'object' || value === null) return false;
  return Array.isArray(value) || (Symbol.iterator in value && types.isSet(value));
}

function ownValues(value: object): unknown[] {
  try {
    return Object.values(value);
  } catch {
    // A getter threw, which is graphql's to report if the field is selected.
    return [];
  }
}

function ignore(): void {}

/** What a stream hands on for one item. Undefined leaves the item out. */
export type Passed = { readonly value: unknown; readonly isLast?: boolean } | undefined;

/** Whether a value is read with `for await`. */
export function isStream(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value;
}

/**
 * Evaluates each item of a stream as it is asked for. Not a generator, whose `return` would wait for
 * the next item before it reached the source.
 */
export function checkedStream(
  source: AsyncIterable<unknown>,
  evaluate: (item: unknown) => Promise<Passed>,
): AsyncIterableIterator<unknown> {
  const iterator = source[Symbol.asyncIterator]();
  const done = { done: true, value: undefined } as const;
  let isOpen = true;
  const close = async (): Promise<typeof done> => {
    const wasOpen = isOpen;
    isOpen = false;
    if (wasOpen) await iterator.return?.();
    return done;
  };
  const fail = async (error: unknown): Promise<never> => {
    await close();
    throw error;
  };
  return {
    [Symbol.asyncIterator]() {
      return this;
    },
    async next() {
      while (isOpen) {
        const step = await iterator.next();
        if (step.done) break;
        const passed = await evaluate(step.value).catch(fail);
        if (passed?.isLast) await close();
        if (passed) return { done: false, value: passed.value };
      }
      return done;
    },
    return: close,
    throw: fail,
  };
}
