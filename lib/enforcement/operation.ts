import { isDeepStrictEqual } from 'node:util';
import DataLoader from 'dataloader';
import { OperationTypeNode, type GraphQLResolveInfo } from 'graphql';
import { logFailure } from '../errors.js';
import { Lookups, type LookupBudget, type LookupSettings } from '../records/fetchers/lookups.js';
import { andThen, type Maybe } from '../policy/maybe.js';
import type { Known } from '../policy/settle/residual.js';
import { Caller } from './caller/caller.js';
import type { Failed } from './check.js';
import { identify, type CallerSettings, type Identity } from './caller/identify.js';
import { listenerOf, type Listener } from './listeners.js';
import { Turns } from './caller/turns.js';

/** What is the same for every operation of an app. */
export interface Settings extends LookupSettings, CallerSettings {
  /** The contexts of the operations that have asked who is calling. */
  readonly askedContexts: WeakSet<object>;
}

/** What the document says of a root field. */
export interface RootField {
  /** It or something selected below it has rules. */
  readonly reachesRule: boolean;
  /** The same is true of any root field of its operation. */
  readonly takesTurns: boolean;
  readonly hasSiblings: boolean;
}

/** What the root fields of a query share. None of it is a verdict. */
interface Siblings {
  /** The time that `now()` gives. It moves on when a mutation has run. */
  now: number;
  lastCaller?: Caller;
  failures?: Map<string, Failed>;
  batches?: Map<object, { load(box: unknown[]): Promise<unknown[]> }>;
}

// A hidden property: a WeakMap would keep each finished request alive for one more collection.
const OPERATIONS = Symbol('operations');

/** The contexts that stand in for the shared one, each with the operation whose handler has it. */
const standIns = new WeakMap<object, Operation>();

/** Whether a call is that of a mutation's root field. */
export function isWrite({ path, operation }: GraphQLResolveInfo): boolean {
  return path.prev === undefined && operation.operation === OperationTypeNode.MUTATION;
}

/** The state of one root field with all that is below it, or of one event of a subscription. */
export class Operation {
  /** Undefined for an event, and for a question to the service. */
  root: RootField | undefined = undefined;
  /** The root field has guards of the app's, and they have passed. */
  hasGuards = false;
  /** The mutation's resolver has run. */
  hasWritten = false;
  private answer: Maybe<Caller | Error> | undefined = undefined;
  private reading: Maybe<Caller | Error> | undefined = undefined;
  private waiter: (() => unknown) | undefined = undefined;
  private formerLookups: Lookups | undefined = undefined;
  private subscription: Operation | undefined = undefined;
  private guardedFields: Set<object> | undefined = undefined;

  constructor(
    readonly settings: Settings,
    readonly context: unknown,
    readonly listener: Listener | null = listenerOf(settings.options, context),
    readonly budget: LookupBudget = { spent: 0 },
    private readonly siblings: Siblings = { now: Date.now() },
  ) {}

  /**
   * The operation that a resolver call belongs to. Executors make `variableValues` anew for each
   * execution, whereas a context or request can serve a batch, a socket or a whole subscription.
   */
  static of(settings: Settings, context: unknown, info: GraphQLResolveInfo): Operation {
    const byRoot = (info.variableValues as { [OPERATIONS]?: Map<unknown, Operation> })[OPERATIONS];
    const key = rootKeyOf(info);
    const found = byRoot?.get(key) ?? byRoot?.values().next().value;
    if (!byRoot || !found || found.context !== context || found.settings !== settings)
      return new Operation(settings, context).takeOver(info);
    if (byRoot.has(key)) return found;
    // The root fields of a mutation share nothing but the limit on work.
    const siblings = isWrite(info) ? undefined : found.siblings;
    const operation = new Operation(settings, context, found.listener, found.budget, siblings);
    byRoot.set(key, operation);
    return operation;
  }

  /** The operation of a question to the service. */
  static forQuestion(settings: Settings, context: object, listener: Listener | null): Operation {
    const asking = standIns.get(context);
    const operation = new Operation(settings, asking?.context ?? context, listener);
    if (asking?.answer instanceof Caller) operation.answer = new Caller(asking.answer);
    return operation;
  }

  /** Makes this the operation of the rest of an execution. graphql 17 keeps one for all events. */
  takeOver(info: GraphQLResolveInfo): this {
    const value = new Map([[rootKeyOf(info), this]]);
    Object.defineProperty(info.variableValues, OPERATIONS, { value, configurable: true });
    return this;
  }

  /** The operation of this subscription's next event. */
  nextEvent(): Operation {
    const event = new Operation(this.settings, this.context);
    event.subscription = this;
    return event;
  }

  get turns(): Turns {
    return Turns.of(this.context);
  }

  /** Who is calling. Once that is known it is no promise, so that rows are judged without one. */
  caller(info?: GraphQLResolveInfo): Maybe<Caller | Error> {
    if (this.answer) return this.answer;
    // A question has no `info` and takes no turn, as a guard may ask it within its own.
    const read = (): Maybe<Caller | Error> => this.readCaller(info);
    const answer = info ? this.turns.alone(read) : read();
    return (this.answer ??= answer);
  }

  /** Within a turn: reads the caller off the context, once. */
  readCaller(info: GraphQLResolveInfo | undefined): Maybe<Caller | Error> {
    if (this.answer instanceof Caller) return this.answer;
    return (this.reading ??= andThen(this.identify(info), (identity) => {
      this.releaseCaller();
      return (this.answer = identity instanceof Error ? identity : this.callerFor(identity, info));
    }));
  }

  /** While a chain of guards runs: the user whom a sibling read just before it, if any. */
  get userBeforeChain(): unknown {
    const last = this.siblings.lastCaller;
    return last?.seenAfter === this.turns.chains - 1 ? last.user : undefined;
  }

  /** Has the caller read before any other guards run, if a rule may still need it. */
  keepCaller(info: GraphQLResolveInfo | undefined): void {
    if (this.root?.reachesRule)
      this.turns.waiting.add((this.waiter ??= () => this.readCaller(info)));
  }

  /** Ends `keepCaller` when the root field has its value, or has failed. */
  releaseCallerAfter(result: Maybe<unknown>): void {
    const release = (): void => this.releaseCaller();
    if (result instanceof Promise) result.then(release, release);
    else release();
  }

  /** The context, or a stand-in that leads `can` to this caller where a sibling's has replaced it. */
  contextForHandler(): unknown {
    if (!this.hasGuards || this.isStillOnContext()) return this.context;
    const standIn = new Proxy(this.context as object, {});
    standIns.set(standIn, this);
    return standIn;
  }

  /** The root field's interceptors and handler have run, and may have added to the context. */
  afterHandler(maySignIn: boolean): void {
    if (!this.isStillOnContext()) return;
    if (!maySignIn || !this.forgetNobody()) this.readValuesAgain(true);
  }

  /** The guards of a field below the root have passed. Of many rows, only the first counts. */
  afterFieldGuards(field: object): void {
    if (this.guardedFields?.has(field)) return;
    (this.guardedFields ??= new Set()).add(field);
    if (!this.forgetNobody() && !this.hasGuards) this.readValuesAgain(true);
  }

  /** The mutation has run: what it returns is judged on the caller and records as they are now. */
  afterWrite(): void {
    const { answer } = this;
    this.hasWritten = true;
    this.siblings.now = Date.now();
    if (!(answer instanceof Caller)) return;
    const isCurrent = this.isStillOnContext();
    this.formerLookups = answer.lookups;
    this.formerLookups?.afterWrite();
    this.siblings.lastCaller = undefined;
    this.answer = new Caller(answer, this.formerLookups);
    if (isCurrent && !this.forgetNobody()) this.readValuesAgain(false);
  }

  /** What is known to a rule, whichever field it stands on. */
  known(caller: Caller): Omit<Known, 'args' | 'sentArgs' | 'parent'> {
    return {
      ...caller.values,
      permissions: caller.permissions,
      live: { user: caller.user, context: this.context },
      now: this.siblings.now,
      explains: this.listener !== null,
      actions: caller.actions,
      lookUp: (...lookup) => this.lookupsOf(caller).answer(...lookup),
      formerId: (record) => caller.lookups?.beforeWrite.ids.get(record),
    };
  }

  /** Releases the rows of one field together, so that the app's own DataLoader gets one batch. */
  async together<T>(field: object, outcome: Maybe<T>): Promise<T> {
    const batches = (this.siblings.batches ??= new Map() as NonNullable<Siblings['batches']>);
    let batch = batches.get(field);
    if (!batch) {
      // Outcomes travel boxed, or DataLoader would take a promise for the key itself.
      batch = new DataLoader(
        (boxes: readonly unknown[][]) => Promise.all(boxes.map((box) => Promise.all(box))),
        { cache: false },
      );
      batches.set(field, batch);
    }
    const [settled] = await batch.load([outcome]);
    return settled as T;
  }

  /** The verdict for a check that threw. The cause is logged once, however many rows fail. */
  fail(coordinate: string, cause: unknown, user: unknown): Failed {
    const failures = (this.siblings.failures ??= new Map<string, Failed>());
    const failed = failures.get(coordinate) ?? {
      kind: 'failed',
      error: logFailure(coordinate, cause, user),
      cause,
    };
    failures.set(coordinate, failed);
    return failed;
  }

  /** Where fetchers are asked, so that a caller's look-ups are batched and made once. */
  lookupsOf(caller: Caller): Lookups {
    const needsReasons = this.listener?.isThorough ?? false;
    return (caller.lookups ??= new Lookups(this.settings, this.context, this.budget, needsReasons));
  }

  private identify(info: GraphQLResolveInfo | undefined): Maybe<Identity | Error> {
    const { settings, context } = this;
    const last = this.siblings.lastCaller;
    if (last?.user !== undefined && last.seenAfter === this.turns.chains) return last;
    if (typeof context === 'object' && context !== null) settings.askedContexts.add(context);
    return andThen(
      identify(settings, context, info),
      (identity) => this.subscription?.narrow(identity) ?? identity,
    );
  }

  /** A sibling's caller serves where it is equal, so that their look-ups are one batch. */
  private callerFor(identity: Identity, info?: GraphQLResolveInfo): Caller {
    const last = this.siblings.lastCaller;
    const caller = last?.equals(identity) ? last : new Caller(identity, this.formerLookups);
    const isLate = this.hasGuards && last && last.user === undefined && caller.user !== undefined;
    if (isLate && info && !info.path.prev && !this.settings.authGuard && !this.guardedFields) {
      this.settings.warn(
        'the-caller-is-signed-in-only-sometimes',
        `A guard of ${info.parentType.name}.${info.fieldName} signed the caller in, but the rules ` +
          'of another root field judged nobody. Pass that guard as the authGuard option.',
      );
    }
    caller.seenAfter = this.turns.chains;
    return (this.siblings.lastCaller = caller);
  }

  /**
   * An event's caller is read anew, so that a revoked permission ends it. Once other guards have
   * written to the socket's request, it can only lose what the subscription's own guards gave.
   */
  private narrow(now: Identity | Error): Identity | Error {
    const first = this.answer;
    if (now instanceof Error || !this.hasGuards || this.isStillOnContext()) return now;
    if (!(first instanceof Caller)) return first instanceof Error ? first : now;
    if (isDeepStrictEqual(now.values, first.values)) {
      const permissions = [...now.permissions].filter((name) => first.permissions.has(name));
      return { ...now, permissions: new Set(permissions) };
    }
    this.settings.warn(
      'a-subscription-is-refused',
      "A subscription's caller has changed since other guards ran on its socket, so it counts as " +
        'nobody. Have guards write what they choose to the context, not to the shared request.',
    );
    return { user: undefined, permissions: new Set(), values: { user: undefined, context: {} } };
  }

  private isStillOnContext(): boolean {
    return this.answer instanceof Caller && this.answer.seenAfter === this.turns.chains;
  }

  /** The app's code has run, and may have signed someone in. A caller who is known stays. */
  private forgetNobody(): boolean {
    if (!(this.answer instanceof Caller) || this.answer.user !== undefined) return false;
    this.answer = this.reading = undefined;
    return true;
  }

  private readValuesAgain(onlyGaps: boolean): void {
    if (!(this.answer instanceof Caller)) return;
    const { user, permissions, values: earlier } = this.answer;
    const { callerPaths } = this.settings;
    const values = callerPaths.read(user, this.context, onlyGaps ? earlier : undefined);
    if (!isDeepStrictEqual(values, earlier))
      this.answer = this.callerFor({ user, permissions, values });
  }

  private releaseCaller(): void {
    if (this.waiter) this.turns.waiting.delete(this.waiter);
  }
}

function rootKeyOf({ path }: GraphQLResolveInfo): unknown {
  let root = path;
  while (root.prev) root = root.prev;
  return root.key;
}
