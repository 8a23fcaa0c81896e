// Runs the app's guards under the request lock, so that no field reads another field's caller.
import { HttpException } from '@nestjs/common';
import { OperationTypeNode, type GraphQLResolveInfo } from 'graphql';
import type { Maybe } from '../../policy/control-flow.js';
import type { FieldCall } from '../call.js';
import { readCurrentUser } from './identify.js';
import { RequestLock } from './request-lock.js';
import type { RootField } from './selection.js';

type Guards = () => Promise<void>;

/** Runs the guards of a field that reads no caller of its own. They wait for a root field's. */
export function runGuardsShared(
  call: FieldCall | undefined,
  guards: Guards,
  resolverArguments: unknown[],
): Maybe<void> {
  // A reference resolver has no arguments before its context.
  const context = resolverArguments.at(-2);
  const lock = RequestLock.of(context);
  return lock.shared(async () => {
    await lock.runChain(() => lock.rejectedUsers.watch(context, guards));
    call?.operation.caller.afterFieldGuards(call.plan);
  });
}

/** Runs a root field's guards and reads its caller, while no other guards can run. */
export async function runGuardsAndReadCaller(
  { operation, plan, info }: FieldCall,
  { reachesRule, hasSiblings }: RootField,
  guards: Guards | undefined,
  resolverArguments: unknown[],
): Promise<void> {
  const { context, caller, settings } = operation;
  const { lock } = caller;
  const kind = (info as GraphQLResolveInfo).operation.operation;
  const runsBesideOthers = hasSiblings && kind === OperationTypeNode.QUERY;
  const currentUser = (): Maybe<unknown> => readCurrentUser(settings.options, context);
  // A mutation runs even if its client has left, so that no write is left half done.
  const mayBeDropped = lock.released !== undefined && kind !== OperationTypeNode.MUTATION;

  const runLocked = async (chain: Guards): Promise<void> => {
    // Siblings without guards are called in this tick, and their caller is read first.
    await Promise.resolve();
    if (mayBeDropped) throwIfClientLeft(context);
    await lock.runChain(() => {
      lock.rejectedUsers.removeFrom(context);
      if (!hasSiblings) return lock.rejectedUsers.watch(context, chain);
      const before = (): Maybe<unknown> => caller.userBeforeChain ?? currentUser();
      return lock.rejectedUsers.watch(context, chain, currentUser, before);
    });
    caller.hasGuards = true;
    // Otherwise it is read later, so that the result of a `login` is evaluated for the new user.
    if (runsBesideOthers || plan.before.length > 0 || kind === OperationTypeNode.SUBSCRIPTION)
      await caller.read(info);
    else if (reachesRule) caller.readBeforeNextGuards(info);
  };
  if (guards) await lock.exclusive(() => runLocked(guards));
  else if (reachesRule) caller.readBeforeNextGuards(info);
  if (!runsBesideOthers) return;

  // Handlers wait for all guards, so that they batch look-ups and see no half-written request.
  await Promise.resolve();
  await lock.released;
  operation.afterSiblingGuards();
  resolverArguments[2] = operation.contextForHandler(resolverArguments[2]);
}

/** A request of Express or Fastify, or what graphql-ws gives in its place. */
interface HttpRequest {
  socket?: { destroyed?: boolean } | null;
  extra?: { request?: HttpRequest };
}

/** The status that proxies log for a request whose client did not wait for the answer. */
const CLIENT_CLOSED_REQUEST = 499;

/** Throws once the client's connection has closed. Nest does not log an `HttpException`. */
function throwIfClientLeft(context: unknown): void {
  const { req, request } = (context ?? {}) as { req?: HttpRequest; request?: HttpRequest };
  // The request itself counts as destroyed as soon as its body has been read.
  if ([req, req?.extra?.request, request].some((each) => each?.socket?.destroyed === true))
    throw new HttpException('The client has closed the connection.', CLIENT_CLOSED_REQUEST);
}
