import { OperationTypeNode, type GraphQLResolveInfo } from 'graphql';
import type { Maybe } from '../../policy/maybe.js';
import type { FieldCall } from '../call.js';
import { throwIfClientLeft } from './client-left.js';
import { currentUserOf } from './identify.js';
import type { RootField } from './selection.js';
import { Turns } from './turns.js';

type Guards = () => Promise<void>;

/** Runs the guards of a field that needs no caller of its own, but not while a root field's run. */
export function runGuardsShared(
  call: FieldCall | undefined,
  guards: Guards,
  resolverArguments: unknown[],
): Maybe<void> {
  // A reference resolver has no arguments before its context.
  const context = resolverArguments.at(-2);
  const turns = Turns.of(context);
  return turns.beside(async () => {
    await turns.runChain(() => turns.turnedAway.watch(context, guards));
    call?.operation.caller.afterFieldGuards(call.plan);
  });
}

/** In an operation that reaches a rule, root fields take turns: the guards, then the caller. */
export async function runGuardsAndReadCaller(
  { operation, plan, info }: FieldCall,
  { reachesRule, hasSiblings }: RootField,
  guards: Guards | undefined,
  resolverArguments: unknown[],
): Promise<void> {
  const { context, caller, settings } = operation;
  const { turns } = caller;
  const kind = (info as GraphQLResolveInfo).operation.operation;
  const runsBesideOthers = hasSiblings && kind === OperationTypeNode.QUERY;
  const currentUser = (): Maybe<unknown> => currentUserOf(settings.options, context);
  // A mutation runs to its end, as it would without turns, so that no write is left half done.
  const mayBeDropped = turns.over !== undefined && kind !== OperationTypeNode.MUTATION;

  const takeTurn = async (chain: Guards): Promise<void> => {
    // Siblings without guards are called in this tick, and their caller is read first.
    await Promise.resolve();
    if (mayBeDropped) throwIfClientLeft(context);
    await turns.runChain(() => {
      turns.turnedAway.takeOff(context);
      if (!hasSiblings) return turns.turnedAway.watch(context, chain);
      const before = (): Maybe<unknown> => caller.userBeforeChain ?? currentUser();
      return turns.turnedAway.watch(context, chain, currentUser, before);
    });
    caller.hasGuards = true;
    // Else it is read when a rule needs it, so that what `login` returns is judged on its user.
    if (runsBesideOthers || plan.before.length > 0 || kind === OperationTypeNode.SUBSCRIPTION)
      await caller.read(info);
    else if (reachesRule) caller.keep(info);
  };
  if (guards) await turns.alone(() => takeTurn(guards));
  else if (reachesRule) caller.keep(info);
  if (!runsBesideOthers) return;

  // Handlers start together, so that their look-ups are one batch and none meets a chain halfway.
  await Promise.resolve();
  await turns.over;
  resolverArguments[2] = operation.contextForHandler();
}
