// Keeps guards that share a request from mixing up callers, and remembers the users they reject.
import { isDeepStrictEqual } from 'node:util';
import { andThen, attempt, type Maybe } from '../../policy/control-flow.js';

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
  /** The last run of the `authGuard`. It skips the lock, as a guard that holds it may call `can`. */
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

  /** Runs `work` while nothing else holds the lock. */
  exclusive<T>(work: () => Maybe<T>): Maybe<T> {
    return this.acquire(this.allReleased, work, true);
  }

  /** Runs `work` alongside other shared work, but never alongside exclusive work. */
  shared<T>(work: () => Maybe<T>): Maybe<T> {
    return this.acquire(this.exclusiveReleased, work, false);
  }

  /** Resolves when all who have asked for the lock so far have released it. */
  get released(): Maybe<unknown> {
    return this.allReleased;
  }

  /** Runs a chain of guards, which rejects to refuse the call. The lock must be held. */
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

/** Where users and permissions are, unless the options say otherwise. */
export interface UsualContext {
  currentUser?: unknown;
  user?: unknown;
  req?: { user?: unknown };
  permissions?: unknown;
}

/** The user that stands in one of the usual places. */
export function findUsualUser(context: unknown): unknown {
  const given = context as UsualContext | undefined;
  return given?.currentUser ?? given?.user ?? given?.req?.user;
}

/** The users that guards put on one request, and that a later guard then refused, as for a ban. */
class RejectedUsers {
  /** Maps each rejected user to the user that it replaced on the context. */
  private readonly users = new Map<unknown, unknown>();

  /** Whether a user was rejected, or comes from a context that holds a rejected user. */
  has(user: unknown, context: unknown): boolean {
    return [...this.users.keys()].some(
      (each) => isDeepStrictEqual(each, user) || each === findUsualUser(context),
    );
  }

  /**
   * Runs a chain of guards. A user that it puts on the context counts as rejected if the chain
   * throws or gives false. Without `currentUser`, only the default places are watched.
   */
  async watch<T>(
    context: unknown,
    chain: () => Promise<T>,
    currentUser?: () => Maybe<unknown>,
    userBefore = currentUser,
  ): Promise<T> {
    // A `currentUser` that fails is reported where a rule needs it.
    const look = async (ask: typeof currentUser): Promise<unknown[]> => [
      findUsualUser(context),
      ask && (await attempt(ask, () => undefined)),
    ];
    const before = await look(userBefore);
    let hasPassed = false;
    try {
      const answer = await chain();
      hasPassed = answer !== false;
      return answer;
    } finally {
      if (!hasPassed || this.users.size > 0) this.note(before, await look(currentUser), hasPassed);
    }
  }

  /** Takes rejected users off the context, so that a later sign-in of the same object is noticed. */
  removeFrom(context: unknown): void {
    if (this.users.size === 0) return;
    for (const holder of [context, (context as UsualContext).req ?? {}] as object[]) {
      for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(holder))) {
        if (typeof value === 'object' && this.users.has(value))
          Reflect.set(holder, key, this.users.get(value));
      }
    }
  }

  private note(before: unknown[], after: unknown[], hasPassed: boolean): void {
    for (const [index, user] of after.entries()) {
      const former = before[index];
      // `currentUser` may make a new object each time, so an equal one is mostly no change.
      const isSame = this.users.has(former) ? user === former : isDeepStrictEqual(user, former);
      if (!user || isSame) continue;
      if (hasPassed) this.users.clear();
      else this.users.set(user, former);
    }
  }
}
