/** Waits for the app's code or a database, and rejects once `fetchTimeout` has passed. */
export async function inTime<T>(work: T | PromiseLike<T>, fetchTimeout: number): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const deadline = new Promise<never>((_, reject) => {
    const expire = (): void =>
      reject(new Error(`timed out after ${fetchTimeout} ms (fetchTimeout)`));
    timer = setTimeout(expire, fetchTimeout);
  });
  try {
    return await Promise.race([work, deadline]);
  } finally {
    clearTimeout(timer);
  }
}
