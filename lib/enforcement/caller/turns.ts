import { andThen, type Maybe } from '../../policy/maybe.js';
import { RejectedUsers } from './turned-away.js';

const byRequest = new WeakMap<object, RequestLock>();

/**
 * The order in which guards write to one request, and callers are read from it. The root fields of
 * a query share the request, as do the operations of a batch or a socket.
 */
export class RequestLock {
  /** How many chains of guards have started. While it stays the same, so does the caller. */
  chains = 0;
  /** Reads the callers that are still needed, before the next chain changes them. */
  readonly waiting = new Map<object, () => unknown>();
  readonly rejectedUsers = new RejectedUsers();
  /** The last run of the `authGuard`. It takes no turn, as a guard may call `can` within its own. */
  signingIn: Promise<unknown> | undefined = undefined;
  private allReleased: Promise<unknown> | undefined = undefined;
  private exclusiveReleased: Promise<unknown> | undefined = undefined;

  static of(context: unknown): RequestLock {
    const request: unknown = (context as { req?: unknown } | undefined)?.req ?? context;
    if (typeof request !== 'object' || request === null) return new RequestLock();
    const lock = byRequest.get(request) ?? new RequestLock();
    byRequest.set(request, lock);
    return lock;
  }

  /** Runs `work` while no other turn is under way. */
  exclusive<T>(work: () => Maybe<T>): Maybe<T> {
    return this.acquire(this.allReleased, work, true);
  }

  /** Runs `work` beside others of its kind, but not during a turn that is taken alone. */
  shared<T>(work: () => Maybe<T>): Maybe<T> {
    return this.acquire(this.exclusiveReleased, work, false);
  }

  /** Waits for the turns that have been asked for so far. */
  get released(): Maybe<unknown> {
    return this.allReleased;
  }

  /** Within a turn: runs a chain of guards, which rejects to refuse. */
  async runChain(chain: () => Promise<void>): Promise<void> {
    for (const read of this.waiting.values()) await read();
    this.chains++;
    await chain();
  }

  private acquire<T>(after: Maybe<unknown>, work: () => Maybe<T>, isAlone: boolean): Maybe<T> {
    const result = andThen(after, work);
    if (!(result instanceof Promise)) return result;
    const released: Promise<void> = Promise.allSettled([this.allReleased, result]).then(() => {
      if (this.allReleased === released) this.allReleased = undefined;
      if (this.exclusiveReleased === released) this.exclusiveReleased = undefined;
    });
    this.allReleased = released;
    if (isAlone) this.exclusiveReleased = released;
    return result;
  }
}
