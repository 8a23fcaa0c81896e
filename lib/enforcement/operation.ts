// The state that the calls below one root field share: caller, clock, budget and look-ups.
import DataLoader from 'dataloader';
import { OperationTypeNode, type GraphQLResolveInfo } from 'graphql';
import { logFailure, notFound, refusal } from '../errors.js';
import { isOperationContext } from '../nest-internals/providers.js';
import type { Maybe } from '../policy/control-flow.js';
import type { EvaluationContext } from '../policy/evaluation/residual.js';
import type { Rule } from '../policy/rule.js';
import type { Table } from '../records/fetchers/fetcher.types.js';
import { Budget } from '../records/fetchers/lookup-group.js';
import type { LookupSettings } from '../records/fetchers/lookups.js';
import type { PassedRows } from '../records/filters/passed-rows.js';
import { RecordSource } from '../records/record-source.js';
import { CallerReader, type LastCaller } from './caller/caller-reader.js';
import {
  HandlerContext,
  hasSeveralCallers,
  isBatched,
  listDisplaced,
  refuseOtherCallers,
} from './caller/handler-context.js';
import { Caller, type CallerSettings } from './caller/identify.js';
import type { RootField } from './caller/selection.js';
import type { Check, Failed } from './check.js';
import { createListener, readUserId, type Listener } from './listeners.js';

/** What is the same for every operation of an app. */
export type Settings = LookupSettings &
  CallerSettings & {
    /** The relations that rules read, as `Entity.relation`, or by name alone where the entity is not known. */
    readonly readRelations: Set<string>;
    /** By user. */
    readonly passedRows: WeakMap<object, PassedRows>;
    /** The classes that inject the service, directly or not, and so may ask who is calling. */
    readonly askingClasses: ReadonlySet<unknown>;
  };

/** What the root fields of a query share. None of it is a verdict. */
interface Siblings extends LastCaller {
  /** The time that `now()` gives. It moves on when a mutation has run. */
  now: number;
  failures?: Map<string, Failed>;
  batches?: Map<object, { load(box: unknown[]): Promise<unknown[]> }>;
}

// A hidden property: a WeakMap would keep each finished request alive for one more collection.
const EXECUTION = Symbol('execution');

/** The operations of one execution, by the key of their root field in the answer. */
interface Execution {
  readonly first: Operation;
  readonly byRoot: Map<unknown, Operation>;
}

/** By context: the reader of the subscription whose event was the last thing to run on it. */
const subscriptions = new WeakMap<object, CallerReader>();

/** Whether a call is that of a mutation's root field. */
export function isWrite({ path, operation }: GraphQLResolveInfo): boolean {
  return path.prev === undefined && operation.operation === OperationTypeNode.MUTATION;
}

/** The state of one root field and all below it, of one event, or of one service call. */
export class Operation {
  readonly caller: CallerReader;
  /** Undefined for a subscription event and a service call. */
  root: RootField | undefined = undefined;
  private handlerContext: HandlerContext | undefined = undefined;
  /** The mutation's resolver has run. */
  hasWritten = false;
  /** What was read before this time may be out of date. It moves on when a mutation has run. */
  freshSince = performance.now();
  /** For a guarded handle's checks: its own connection, and the tables that are read through it. */
  handle: { owns(table: Table): boolean; readonly connection: unknown } | undefined = undefined;

  constructor(
    readonly settings: Settings,
    readonly context: unknown,
    readonly listener: Listener | null = createListener(settings.options, context),
    readonly budget = new Budget(settings.maxLookups),
    private readonly siblings: Siblings = { now: Date.now() },
  ) {
    this.caller = new CallerReader(settings, context, siblings);
  }

  /**
   * The operation that a resolver call belongs to. Executors make `variableValues` anew for each
   * execution, whereas a context or request can serve a batch, a socket or a whole subscription.
   */
  static of(settings: Settings, context: unknown, info: GraphQLResolveInfo): Operation {
    const execution = (info.variableValues as { [EXECUTION]?: Execution })[EXECUTION];
    if (!execution || execution.first.context !== context || execution.first.settings !== settings)
      return new Operation(settings, context).attachTo(info);
    const { first, byRoot } = execution;
    if (byRoot.size === 1 && info.path.prev) return first;
    const key = getRootPath(info).key;
    let operation = byRoot.get(key);
    if (operation) return operation;
    // The root fields of a mutation share nothing but the budget.
    const siblings = isWrite(info) ? undefined : first.siblings;
    operation = new Operation(settings, context, first.listener, first.budget, siblings);
    byRoot.set(key, operation);
    return operation;
  }

  /** The operation of the root field that a resolver call lies below, if that has begun one. */
  static find(info: GraphQLResolveInfo | undefined): Operation | undefined {
    const execution = (info?.variableValues as { [EXECUTION]?: Execution } | undefined)?.[
      EXECUTION
    ];
    return info && execution?.byRoot.get(getRootPath(info).key);
  }

  /**
   * The operation for a call of the service or a guarded handle. It has the caller of the root field
   * that asks, and fails where that could be one of several.
   */
  static forQuestion(settings: Settings, context: object, listener: Listener | null): Operation {
    const asking = HandlerContext.find(context);
    const operation = new Operation(settings, asking?.context ?? context, listener);
    operation.caller.subscription = subscriptions.get(context);
    const own = asking?.displacedCaller;
    if (own) operation.caller.answer = own instanceof Error ? own : new Caller(own);
    const others = asking ? [] : listDisplaced(context);
    if (others.length > 0) operation.caller.correct = (live) => refuseOtherCallers(others, live);
    // In a batch, the next operation's guards may run while the context is being read.
    if (asking) operation.caller.correct = () => asking.displacedCaller;
    return operation;
  }

  /** Makes this the operation of the rest of an execution. graphql 17 keeps one for all events. */
  attachTo(info: GraphQLResolveInfo): this {
    const value: Execution = { first: this, byRoot: new Map([[getRootPath(info).key, this]]) };
    Object.defineProperty(info.variableValues, EXECUTION, { value, configurable: true });
    const { context, caller } = this;
    if (typeof context !== 'object' || context === null) return this;
    if (caller.subscription) subscriptions.set(context, caller.subscription);
    else subscriptions.delete(context);
    return this;
  }

  /** The operation of this subscription's next event. */
  nextEvent(): Operation {
    const event = new Operation(this.settings, this.context);
    event.caller.subscription = this.caller;
    return event;
  }

  /** The guards of all root fields have run, and may have replaced this one's caller on the context. */
  afterSiblingGuards(): void {
    if (this.caller.answer instanceof Caller && !this.caller.isStillOnContext)
      this.getHandlerContext().markDisplaced();
  }

  /** What a handler gets for the context: itself or, if others write to it, a proxy that leads here. */
  contextForHandler(context: unknown): unknown {
    if (context !== this.context || typeof context !== 'object' || context === null) return context;
    const isShared = hasSeveralCallers(context) || (this.caller.hasGuards && isBatched(context));
    return isShared && this.root ? this.getHandlerContext().proxy : context;
  }

  private getHandlerContext(): HandlerContext {
    const { context, caller, settings } = this;
    return (this.handlerContext ??= new HandlerContext(
      context as object,
      caller,
      settings.connectionSources,
    ));
  }

  afterWrite(): void {
    this.hasWritten = true;
    this.siblings.now = Date.now();
    this.freshSince = performance.now();
    this.caller.afterWrite();
  }

  /** The check that an earlier row made from these rules, if they read no arguments. */
  findCachedCheck(rules: readonly Rule[]): Check | undefined {
    const caller = this.caller.answer;
    const settled = caller instanceof Caller ? caller.checks.get(rules) : undefined;
    return settled?.args ? undefined : settled?.check;
  }

  /** The part of the evaluation context that is the same for every field. */
  evaluation(caller: Caller): Omit<EvaluationContext, 'args' | 'sentArgs' | 'parent'> {
    return {
      ...caller.values,
      permissions: caller.permissions,
      live: { user: caller.user, context: this.context },
      now: this.siblings.now,
      explains: this.listener !== null,
      actions: caller.actions,
      records: () => this.getLookups(caller),
      userId: this.listener ? readUserId(this.settings.options, caller.user) : undefined,
    };
  }

  /** Where fetchers are asked, so that a caller's look-ups are batched and made once. */
  getLookups(caller: Caller): RecordSource {
    const { context, root } = this;
    return (caller.lookups ??= new RecordSource(this.settings, {
      context,
      budget: this.budget,
      needsReasons: this.listener?.evaluatesAll ?? false,
      willWrite: root?.isWrite ?? false,
      hasResolverRows: root !== undefined || this.caller.subscription !== undefined,
      findFilteredRead: (row) =>
        this.settings.passedRows.get(caller.user as object)?.findRead(row, this.freshSince),
      connectionTo: (table) => {
        if (this.handle?.owns(table)) return this.handle.connection;
        const { connectionOf } = table;
        // A transaction may have begun or ended since the guards ran, so the context is asked again.
        const isLive = root !== undefined && caller.chainsAtRead === this.caller.lock.chains;
        return (
          connectionOf && (isLive ? connectionOf(context) : caller.connections.get(connectionOf))
        );
      },
    }));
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

  /** The error for a record that is missing or hidden. */
  errorForAbsent(user: unknown): Error {
    return this.settings.options.hiddenAsNotFound && user !== undefined
      ? notFound(isOperationContext(this.context as object))
      : refusal(user);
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
}

/** The path of the root field that a call lies below. */
export function getRootPath({ path }: GraphQLResolveInfo): GraphQLResolveInfo['path'] {
  let root = path;
  while (root.prev) root = root.prev;
  return root;
}
