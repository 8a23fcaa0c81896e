import DataLoader from 'dataloader';
import type { GraphQLResolveInfo } from 'graphql';
import { logFailure } from '../errors.js';
import { Lookups, type LookupBudget, type LookupSettings } from '../fetchers/lookups.js';
import type { Options } from '../options.js';
import { andThen, type Maybe } from '../policy/maybe.js';
import type { Known } from '../policy/residual.js';
import type { Rule } from '../policy/rule.js';
import type { AuthGuard } from './auth-guard.js';
import { identify, type Caller } from './caller.js';
import type { Check, Failed } from './check.js';
import type { LateSignIn } from './late-sign-in.js';
import { listenerOf, type Listener } from './listeners.js';

/** What is the same for every operation of an app. */
export interface Settings extends LookupSettings {
  readonly options: Options;
  readonly authGuard: AuthGuard | undefined;
  readonly lateSignIn: LateSignIn | undefined;
  /** The contexts of the operations that have asked who is calling. */
  readonly askedContexts: WeakSet<object>;
}

// A hidden property: a WeakMap would keep each finished request alive for one more collection.
const OPERATION = Symbol('operation');

/** The state of one query, one root field of a mutation, or one event of a subscription. */
export class Operation {
  /** The last check that each list of rules was settled into, and what it was settled for. */
  readonly checks = new Map<readonly Rule[], { check: Check; caller: Caller; args: unknown }>();
  /** The mutation's resolver has run. */
  hasWritten = false;
  /** The time that `now()` gives. It moves on when the mutation has run. */
  now = Date.now();
  private actions: { caller: Caller; settled: Known['actions'] } | undefined;
  private answer: Maybe<Caller | Error> | undefined = undefined;
  private mustAsk = true;
  private guarded: Set<object> | undefined;
  private madeLookups: Lookups | undefined;
  private failures: Map<string, Failed> | undefined;
  private batches: Map<object, { load(box: unknown[]): Promise<unknown[]> }> | undefined;

  constructor(
    readonly settings: Settings,
    readonly context: unknown,
    readonly listener: Listener | null = listenerOf(settings.options, context),
    readonly budget: LookupBudget = { spent: 0 },
  ) {}

  /**
   * The operation that a resolver call belongs to. Executors make `variableValues` anew for each
   * execution, whereas a context or request can serve a batch, a socket or a whole subscription.
   */
  static of(settings: Settings, context: unknown, info: GraphQLResolveInfo): Operation {
    const found = (info.variableValues as { [OPERATION]?: Operation })[OPERATION];
    if (found !== undefined && found.context === context && found.settings === settings)
      return found;
    return new Operation(settings, context).takeOver(info);
  }

  /** Makes this the operation of the rest of an execution. graphql 17 keeps one for all events. */
  takeOver(info: GraphQLResolveInfo): this {
    Object.defineProperty(info.variableValues, OPERATION, { value: this, configurable: true });
    return this;
  }

  /** The operation of a mutation's next root field. It shares nothing but the limit on look-ups. */
  next(): Operation {
    return new Operation(this.settings, this.context, this.listener, this.budget);
  }

  /** Who is calling. Once that is known it is no promise, so that rows are judged without one. */
  caller(info?: GraphQLResolveInfo): Maybe<Caller | Error> {
    return this.mustAsk ? this.ask(info) : (this.answer as Maybe<Caller | Error>);
  }

  /** The app's code has run, and may have signed someone in. A caller who is known stays. */
  forgetNobody(): void {
    this.mustAsk ||= !isSomebody(this.answer);
  }

  /** A field's guards have run. On a field of many rows, only the first time counts. */
  afterGuards(field: object): void {
    this.guarded ??= new Set();
    if (!this.guarded.has(field)) this.forgetNobody();
    this.guarded.add(field);
  }

  /** The mutation has run: what it returns is judged on the caller and records as they are now. */
  afterWrite(): void {
    this.hasWritten = true;
    this.madeLookups?.afterWrite();
    this.now = Date.now();
    this.checks.clear();
    this.actions = undefined;
    this.forgetNobody();
  }

  /** What is known to a rule, whichever field it stands on. */
  known(caller: Caller): Omit<Known, 'args' | 'sentArgs' | 'parent'> {
    if (this.actions?.caller !== caller) this.actions = { caller, settled: new Map() };
    const { context, lookUp, formerId, now } = this;
    const explains = this.listener !== null;
    const live = { user: caller.user, context };
    const actions = this.actions.settled;
    return { ...caller, context, live, now, explains, actions, formerId, lookUp };
  }

  /** Where fetchers are asked, so that the operation's look-ups are batched and made once. */
  get lookups(): Lookups {
    return (this.madeLookups ??= new Lookups(
      this.settings,
      this.context,
      this.budget,
      this.listener?.isThorough ?? false,
    ));
  }

  readonly lookUp: Known['lookUp'] = (...lookup) => this.lookups.answer(...lookup);

  readonly formerId: Known['formerId'] = (record) => this.madeLookups?.beforeWrite.ids.get(record);

  /** Releases the rows of one field together, so that the app's own DataLoader gets one batch. */
  async together<T>(field: object, outcome: Maybe<T>): Promise<T> {
    this.batches ??= new Map();
    let batch = this.batches.get(field);
    if (!batch) {
      // Outcomes travel boxed, or DataLoader would take a promise for the key itself.
      batch = new DataLoader(
        (boxes: readonly unknown[][]) => Promise.all(boxes.map((box) => Promise.all(box))),
        { cache: false },
      );
      this.batches.set(field, batch);
    }
    const [settled] = await batch.load([outcome]);
    return settled as T;
  }

  /** The verdict for a check that threw. The cause is logged once, however many rows fail. */
  fail(coordinate: string, cause: unknown, user: unknown): Failed {
    this.failures ??= new Map();
    const failed = this.failures.get(coordinate) ?? {
      kind: 'failed',
      error: logFailure(coordinate, cause, user),
      cause,
    };
    this.failures.set(coordinate, failed);
    return failed;
  }

  private ask(info: GraphQLResolveInfo | undefined): Maybe<Caller | Error> {
    const { settings, context } = this;
    if (typeof context === 'object' && context !== null) settings.askedContexts.add(context);
    const asking = andThen(this.answer, (earlier) =>
      isSomebody(earlier) ? earlier : identify(settings, context, info),
    );
    const answer: Maybe<Caller | Error> = andThen(asking, (caller) => {
      if (!isSomebody(caller)) settings.lateSignIn?.judgedNobody(context);
      if (asking instanceof Promise && this.answer === answer) this.answer = caller;
      return caller;
    });
    this.mustAsk = false;
    return (this.answer = answer);
  }
}

function isSomebody(caller: Maybe<Caller | Error> | undefined): caller is Caller {
  return (caller as Partial<Caller> | undefined)?.user !== undefined;
}
