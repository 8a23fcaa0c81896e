// Decides when the caller is read from the context, and when the app's code may have changed it.
import { isDeepStrictEqual } from 'node:util';
import type { GraphQLResolveInfo } from 'graphql';
import { andThen, type Maybe } from '../../policy/control-flow.js';
import { Caller, identify, type CallerSettings, type Identity } from './identify.js';
import { RequestLock } from './request-lock.js';

/** Where the root fields of a query find the caller that was read last. */
export interface LastCaller {
  lastCaller?: Caller;
}

const NOBODY: Omit<Identity, 'connections'> = {
  user: undefined,
  permissions: new Set(),
  values: { user: undefined, context: {} },
};

/** Reads and caches the caller of one root field, subscription event or service call. */
export class CallerReader {
  /** The root field has guards of the app's, and they have passed. */
  hasGuards = false;
  /** For an event, or a question in one: the reader of its subscription. */
  subscription: CallerReader | undefined = undefined;
  /** For a question: gives what takes the place of a caller who may be another root field's. */
  correct: ((live: Identity) => Maybe<Identity | Error | undefined>) | undefined = undefined;
  /** A promise only until the caller is known, so that rows are evaluated synchronously. */
  answer: Maybe<Caller | Error> | undefined = undefined;
  private reading: Maybe<Caller | Error> | undefined = undefined;
  private beforeWrite: Caller | undefined = undefined;
  private guardedFields: Set<object> | undefined = undefined;

  constructor(
    private readonly settings: CallerSettings,
    private readonly context: unknown,
    private readonly siblings: LastCaller,
  ) {}

  get lock(): RequestLock {
    return RequestLock.of(this.context);
  }

  /** No guards have run since the context last gave this caller. */
  get isStillOnContext(): boolean {
    return this.answer instanceof Caller && this.answer.chainsAtRead === this.lock.chains;
  }

  /** While a chain of guards runs: the user whom a sibling read just before it, if any. */
  get userBeforeChain(): unknown {
    const last = this.siblings.lastCaller;
    return last?.chainsAtRead === this.lock.chains - 1 ? last.user : undefined;
  }

  /** The caller. A service call has no `info` and skips the lock, which its guard may be holding. */
  get(info?: GraphQLResolveInfo): Maybe<Caller | Error> {
    if (this.answer) return this.answer;
    const answer = info ? this.lock.exclusive(() => this.read(info)) : this.read(info);
    return (this.answer ??= answer);
  }

  /** Reads the caller once. A field must hold the request lock for this. */
  read(info: GraphQLResolveInfo | undefined): Maybe<Caller | Error> {
    if (this.answer instanceof Caller) return this.answer;
    return (this.reading ??= andThen(this.identify(info), (identity) => {
      this.release();
      if (identity instanceof Error) return (this.answer = identity);
      this.warnIfLate(identity, info);
      return this.adopt(identity);
    }));
  }

  /** Makes sure that the caller is read before any other guards run, until `release`. */
  readBeforeNextGuards(info: GraphQLResolveInfo | undefined): void {
    this.lock.waiting.set(this, () => this.read(info));
  }

  release(): void {
    this.lock.waiting.delete(this);
  }

  /** The root field's interceptors and handler have run, and may have added to the context. */
  afterHandler(maySignIn: boolean): void {
    if (!this.isStillOnContext) return;
    if (!maySignIn || !this.forgetAnonymousCaller()) this.readValuesAgain(true);
  }

  /** The guards of a field below the root have passed. Of many rows, only the first counts. */
  afterFieldGuards(field: object): void {
    if (this.guardedFields?.has(field)) return;
    (this.guardedFields ??= new Set()).add(field);
    if (!this.forgetAnonymousCaller() && !this.hasGuards) this.readValuesAgain(true);
  }

  /** The mutation has run: what it returns is evaluated on the caller and records as they are now. */
  afterWrite(): void {
    if (!(this.answer instanceof Caller)) return;
    const isCurrent = this.isStillOnContext;
    this.beforeWrite = this.answer;
    this.beforeWrite.lookups?.afterWrite();
    this.siblings.lastCaller = undefined;
    this.adopt(this.answer);
    if (isCurrent && !this.forgetAnonymousCaller()) this.readValuesAgain(false);
  }

  private identify(info: GraphQLResolveInfo | undefined): Maybe<Identity | Error> {
    const last = this.siblings.lastCaller;
    if (last?.user !== undefined && last.chainsAtRead === this.lock.chains) return last;
    return andThen(
      identify(this.settings, this.context, info),
      (identity): Maybe<Identity | Error> => {
        if (!this.correct || identity instanceof Error)
          return this.subscription?.narrow(identity) ?? identity;
        return andThen(this.correct(identity), (corrected) => corrected ?? identity);
      },
    );
  }

  /** Stores the caller. An equal one of a sibling field is reused, so that look-ups are batched. */
  private adopt(identity: Identity): Caller {
    const last = this.siblings.lastCaller;
    const caller = last?.equals(identity) ? last : new Caller(identity, this.beforeWrite?.lookups);
    caller.chainsAtRead = this.lock.chains;
    return (this.answer = this.siblings.lastCaller = caller);
  }

  /**
   * An event's caller is read anew, so that a revoked permission ends it. Once other guards have
   * written to the socket's request, it can only lose what the subscription's own guards gave.
   */
  private narrow(now: Identity | Error): Identity | Error {
    const first = this.answer;
    if (now instanceof Error || !this.hasGuards || this.isStillOnContext) return now;
    if (!(first instanceof Caller)) return first instanceof Error ? first : now;
    if (isDeepStrictEqual(now.values, first.values)) {
      const permissions = [...now.permissions].filter((name) => first.permissions.has(name));
      return { ...now, permissions: new Set(permissions), connections: first.connections };
    }
    this.settings.warn(
      'a-subscription-is-refused',
      "A subscription's caller has changed since other guards ran on its socket, so it counts as " +
        'nobody. Have guards write what they choose to the context, not to the shared request.',
    );
    return { ...NOBODY, connections: first.connections };
  }

  /** Forgets an anonymous caller, since the app's code may have signed someone in. */
  private forgetAnonymousCaller(): boolean {
    if (!(this.answer instanceof Caller) || this.answer.user !== undefined) return false;
    this.answer = this.reading = undefined;
    return true;
  }

  private readValuesAgain(onlyGaps: boolean): void {
    const caller = this.answer;
    if (!(caller instanceof Caller)) return;
    const earlier = onlyGaps ? caller.values : undefined;
    const values = this.settings.callerPaths.read(caller.user, this.context, earlier);
    if (!isDeepStrictEqual(values, caller.values)) this.adopt({ ...caller, values });
  }

  private warnIfLate({ user }: Identity, info: GraphQLResolveInfo | undefined): void {
    const last = this.siblings.lastCaller;
    if (user === undefined || !last || last.user !== undefined || this.settings.authGuard) return;
    if (!info || !this.hasGuards || this.guardedFields) return;
    this.settings.warn(
      'the-caller-is-signed-in-only-sometimes',
      `A guard of ${info.parentType.name}.${info.fieldName} signed the caller in, but the rules ` +
        'of another root field judged nobody. Pass that guard as the authGuard option.',
    );
  }
}
