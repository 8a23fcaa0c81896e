/** A value or a promise of it. Always using a promise would triple the cost of a query. */
export type Maybe<T> = T | Promise<T>;

/** Whether `await` would wait for the value. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  // Most results are scalars, and asking their type is cheaper than looking for a property.
  if (typeof value !== 'object' && typeof value !== 'function') return false;
  return typeof (value as { then?: unknown } | null)?.then === 'function';
}

/** Continues with a value, at once unless it is a promise. */
export function andThen<T, R>(value: T | PromiseLike<T>, next: (value: T) => Maybe<R>): Maybe<R> {
  return isThenable(value) ? Promise.resolve(value).then(next) : next(value);
}

/** Like `Promise.all`, but at once when nothing is pending. */
export function allValues<T>(values: Maybe<T>[]): Maybe<T[]> {
  return values.some(isThenable) ? Promise.all(values) : (values as T[]);
}

/** Runs `action`, and hands what it throws or rejects with to `recover`. */
export function attempt<T>(action: () => Maybe<T>, recover: (error: unknown) => T): Maybe<T> {
  try {
    const result = action();
    return isThenable(result) ? Promise.resolve<T>(result).catch(recover) : result;
  } catch (error) {
    return recover(error);
  }
}

/** A recursive function as a generator: it yields where it would call itself, and gets the result. */
export type Descent<T> = Generator<Descent<T>, T, T>;

/** Runs a descent without the call stack, which a client's input can be deep enough to overflow. */
export function descend<T>(start: Descent<T>): T {
  const open = [start];
  let result = undefined as T;
  for (let top = open.at(-1); top; top = open.at(-1)) {
    const step = top.next(result);
    if (step.done) {
      result = step.value;
      open.pop();
    } else open.push(step.value);
  }
  return result;
}
