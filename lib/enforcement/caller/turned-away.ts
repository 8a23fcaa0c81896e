import { isDeepStrictEqual } from 'node:util';
import { attempt, type Maybe } from '../../policy/maybe.js';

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
export class RejectedUsers {
  /** Each with the user whose place it took. */
  private readonly users = new Map<unknown, unknown>();

  /** Whether a user is one of them, or was worked out from a context that holds one. */
  has(user: unknown, context: unknown): boolean {
    return [...this.users.keys()].some(
      (each) => isDeepStrictEqual(each, user) || each === findUsualUser(context),
    );
  }

  /**
   * Runs a chain of guards, and notes whom it put on the context: turned away if it rejects or gives
   * false, and else signed in. Without `currentUser`, only the usual places are watched.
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

  /** Takes them off the context, so that it shows if the next guards sign the same object in. */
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
