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
