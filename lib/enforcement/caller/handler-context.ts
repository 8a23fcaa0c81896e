// The root fields of a query, and the operations of a batch, write their callers to one request. This
// leads a question to the service back to the root field that asks it.
import { isDeepStrictEqual } from 'node:util';
import { CheckFailure, logFailure } from '../../errors.js';
import { isOperationContext, noteOperationContext } from '../../nest-internals/providers.js';
import type { CallerReader } from './caller-reader.js';
import {
  awaitSameConnections,
  chooseHandlerConnections,
  type Connections,
  type ConnectionSource,
} from './connections.js';
import { Caller, type Identity } from './identify.js';

const byProxy = new WeakMap<object, HandlerContext>();

/** By context, and by request: the root fields whose caller a sibling's guards may have replaced. */
const displaced = new WeakMap<object, HandlerContext[]>();

const UNKNOWN_ROOT_FIELD =
  'the root fields of this query have different callers, and the context does not say which one ' +
  "asks. Pass the handler's own @Context() parameter, not a context that the whole request shares";

/** A proxy of the context for the handlers of one root field. */
export class HandlerContext {
  readonly proxy: object;
  private readonly chooseConnections: (chosen: Connections) => Connections;

  constructor(
    readonly context: object,
    private readonly reader: CallerReader,
    sources: readonly ConnectionSource[],
  ) {
    this.proxy = new Proxy(context, {});
    this.chooseConnections = chooseHandlerConnections(sources, context);
    byProxy.set(this.proxy, this);
    noteOperationContext(this.proxy);
  }

  /** What a context is the proxy of, if it is one. */
  static find(context: object): HandlerContext | undefined {
    return byProxy.get(context);
  }

  /** The root field's caller, if other guards have run since it was read. Otherwise the context has it. */
  get displacedCaller(): Identity | Error | undefined {
    const { answer, isStillOnContext } = this.reader;
    if (answer instanceof Error) return answer;
    if (!(answer instanceof Caller) || isStillOnContext) return undefined;
    return { ...answer, connections: this.chooseConnections(answer.connections) };
  }

  /** Notes that the shared context may no longer have this root field's caller. */
  markDisplaced(): void {
    const all = [...(displaced.get(this.context) ?? []), this];
    displaced.set(this.context, all).set(findRequest(this.context) ?? this.context, all);
  }
}

/** Whether a context may have another root field's caller than that of the handler which gets it. */
export function hasSeveralCallers(context: object): boolean {
  return displaced.has(context);
}

/** Whether a context is that of one operation in a batch, whose guards all write to one request. */
export function isBatched(context: object): boolean {
  return Array.isArray(findRequest(context)?.body);
}

/** The root fields that a shared context may stand for, and whose caller it may have lost. */
export function listDisplaced(context: object): readonly HandlerContext[] {
  const isOnlyRequest =
    !isOperationContext(context) && !('user' in context || 'currentUser' in context);
  return displaced.get((isOnlyRequest && findRequest(context)) || context) ?? [];
}

/** The error for a question unless each of some root fields has what the context gives now. */
export async function refuseOtherCallers(
  roots: readonly HandlerContext[],
  live: Pick<Identity, 'connections'> & Partial<Identity>,
): Promise<Error | undefined> {
  const { connections, ...parts } = live;
  const isSame = async ({ displacedCaller: own }: HandlerContext): Promise<boolean> =>
    own === undefined ||
    (!(own instanceof Error) &&
      Object.entries(parts).every(([part, is]) => isDeepStrictEqual(Reflect.get(own, part), is)) &&
      awaitSameConnections(own.connections, connections));
  if ((await Promise.all(roots.map(isSame))).every(Boolean)) return undefined;
  return logFailure('A question was not answered', new CheckFailure(UNKNOWN_ROOT_FIELD), undefined);
}

function findRequest(context: object): { body?: unknown } | undefined {
  const { req } = context as { req?: unknown };
  return typeof req === 'object' && req !== null ? req : undefined;
}
