/** What a stream hands on for one item. Undefined leaves the item out. */
export type Passed = { readonly value: unknown; readonly isLast?: boolean } | undefined;

/** Whether a value is read with `for await`. */
export function isStream(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value;
}

/**
 * Judges each item of a stream as it is asked for. Not a generator, whose `return` would wait for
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
