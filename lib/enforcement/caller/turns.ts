import { andThen, type Maybe } from '../../policy/maybe.js';
import { TurnedAway } from './turned-away.js';

const byRequest = new WeakMap<object, Turns>();

/**
 * The order in which guards write to one request, and callers are read from it. The root fields of
 * a query share the request, as do the operations of a batch or a socket.
 */
export class Turns {
  /** How many chains of guards have started. While it stays the same, so does the caller. */
  chains = 0;
  /** Reads the callers that are still needed, before the next chain changes them. */
  readonly waiting = new Map<object, () => unknown>();
  readonly turnedAway = new TurnedAway();
  /** The last run of the `authGuard`. It takes no turn, as a guard may call `can` within its own. */
  signingIn: Promise<unknown> | undefined = undefined;
  private allOver: Promise<unknown> | undefined = undefined;
  private loneTurnsOver: Promise<unknown> | undefined = undefined;

  static of(context: unknown): Turns {
    const request: unknown = (context as { req?: unknown } | undefined)?.req ?? context;
    if (typeof request !== 'object' || request === null) return new Turns();
    const turns = byRequest.get(request) ?? new Turns();
    byRequest.set(request, turns);
    return turns;
  }

  /** Runs `work` while no other turn is under way. */
  alone<T>(work: () => Maybe<T>): Maybe<T> {
    return this.take(this.allOver, work, true);
  }

  /** Runs `work` beside others of its kind, but not during a turn that is taken alone. */
  beside<T>(work: () => Maybe<T>): Maybe<T> {
    return this.take(this.loneTurnsOver, work, false);
  }

  /** Waits for the turns that have been asked for so far. */
  get over(): Maybe<unknown> {
    return this.allOver;
  }

  /** Within a turn: runs a chain of guards, which rejects to refuse. */
  async runChain(chain: () => Promise<void>): Promise<void> {
    for (const read of this.waiting.values()) await read();
    this.chains++;
    await chain();
  }

  private take<T>(after: Maybe<unknown>, work: () => Maybe<T>, isAlone: boolean): Maybe<T> {
    const result = andThen(after, work);
    if (!(result instanceof Promise)) return result;
    const over: Promise<void> = Promise.allSettled([this.allOver, result]).then(() => {
      if (this.allOver === over) this.allOver = undefined;
      if (this.loneTurnsOver === over) this.loneTurnsOver = undefined;
    });
    this.allOver = over;
    if (isAlone) this.loneTurnsOver = over;
    return result;
  }
}
