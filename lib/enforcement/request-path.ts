// The path of a request, from top to bottom:
//   1. the app's guards run, and the caller is read;
//   2. the pre-op rules are checked, and again on what pipes made of the arguments;
//   3. the handler runs;
//   4. the post-op rules hide what the caller may not see.
// Nest calls steps 1 and 2 from inside the resolver that step 3 runs. Each step stays synchronous
// until the app's own code returns a promise.
import type { CanActivate } from '@nestjs/common';
import { RESOLVER_REFERENCE_KEY } from '@nestjs/graphql';
import type { GraphQLResolveInfo } from 'graphql';
import { concatMap } from 'rxjs/operators';
import type { ContextChooser, GuardRunner, PipeWatcher } from '../nest-internals/handlers.js';
import type { RouteCheck } from '../nest-internals/routes.js';
import type { CallPlan } from '../plans/call-plan.js';
import type { Resolve } from '../plans/plan.js';
import { andThen } from '../policy/control-flow.js';
import { hide, hideResult, toClient } from './after/hide.js';
import { suppressRejections } from './after/pending-values.js';
import { fetchedRecord } from './before/fetched.js';
import { formsOfArguments, formsOfInputs, readInputs } from './before/piped-arguments.js';
import { Call, findCall, findRouteCall, type FieldCall } from './call.js';
import { runGuardsAndReadCaller, runGuardsShared } from './caller/run-guards.js';
import type { SelectionScanner } from './caller/selection.js';
import type { ProtectedHandlers } from './gate.js';
import { isWrite, Operation, type Settings } from './operation.js';

/** Step 1. Runs the app's guards, and reads a root field's caller before other guards can change it. */
export const runGuards: GuardRunner = (resolverArguments, guards) => {
  const call = findCall(resolverArguments);
  const root = call?.info?.path.prev ? undefined : call?.operation.root;
  if (call && root?.needsLock) return runGuardsAndReadCaller(call, root, guards, resolverArguments);
  if (!guards) return undefined;
  const [, , context, info] = resolverArguments;
  const running = (): Promise<void> => {
    if ((info as GraphQLResolveInfo | undefined)?.path?.prev)
      resolverArguments[2] = chooseContext(context, info);
    return guards();
  };
  return runGuardsShared(call, running, resolverArguments);
};

/** Step 3. A handler's parameters get a context by which the service finds its root field's caller. */
export const chooseContext: ContextChooser = (context, info) =>
  Operation.find(info as GraphQLResolveInfo | undefined)?.contextForHandler(context) ?? context;

/** Step 2. The last guard of every handler, which makes the pre-op check. */
export function createPreOpGuard(handlers: ProtectedHandlers): CanActivate {
  return {
    canActivate(context) {
      const call = findCall(context.getArgs());
      if (!call) return handlers.refuseIfProtected(context);
      return andThen(call.check(), (verdict) => call.throwUnlessAllowed(verdict));
    },
  };
}

/** Step 2, again. Checks the arguments as the handler's parameters will receive them. */
export const checkAfterPipes: PipeWatcher = (resolverArguments) => {
  const call = findCall(resolverArguments);
  if (!call || call.plan.argumentRules.length === 0) return undefined;
  return (parameters, values) => checkPiped(call, formsOfArguments(call, parameters), values);
};

/** Rejects unless each form of the arguments passes, and then fills in the `@Fetched` that waited for them. */
async function checkPiped(call: Call, forms: readonly object[], values: unknown[]): Promise<void> {
  const piped = call.distinct(forms);
  call.throwUnlessAllowed(await call.checkPiped(piped));
  for (const [position, fetcherKey] of call.lateParameters ?? [])
    values[position] = await fetchedRecord(call, fetcherKey, piped?.[0] ?? call.args);
}

/** Runs a resolver under its field's rules, and gives what graphql is to get. */
export type Enforce = (call: FieldCall, resolve: Resolve) => unknown;

/** Steps 3 and 4 for a root field, whose caller also serves every field below it. */
export function enforceAtRoot(
  call: FieldCall,
  resolve: Resolve,
  scanner: SelectionScanner,
): unknown {
  const { operation, plan } = call;
  const { caller } = operation;
  const info = call.info as GraphQLResolveInfo;
  // The representations of `_entities` are treated as the rows of one field.
  const isRoot = !info.path.prev && plan.fieldName !== RESOLVER_REFERENCE_KEY;
  const root = isRoot ? (operation.root = scanner.describeRoot(plan, info)) : undefined;
  if (root?.reachesRule && !plan.isGuarded) caller.readBeforeNextGuards(info);

  const hidden = andThen(call.runResolver(resolve), (result) => {
    if (result.kind !== 'shown') return result;
    if (isWrite(info) && !(result.value instanceof Error)) operation.afterWrite();
    else if (!info.path.prev) caller.afterHandler(plan.before.length === 0);
    const needsCaller = plan.output !== undefined || scanner.reachesRule(info);
    const ready = needsCaller && waitForCaller(operation, info, result.value);
    return andThen(ready, () => hide(call, result.value));
  });
  if (root?.reachesRule) {
    const release = (): void => caller.release();
    if (hidden instanceof Promise) hidden.then(release, release);
    else release();
  }
  return andThen(hidden, (result) => toClient(call, result));
}

/** Steps 3 and 4 for a field below the root. Where Nest runs no guard, `runResolver` makes step 2. */
export const enforceField: Enforce = (call, resolve) => {
  const hidden = andThen(call.runResolver(resolve), (result) => hideResult(call, result));
  return andThen(hidden, (result) => toClient(call, result));
};

/** The same for a field with only post-op rules. Most rows come this way, so it makes no closure. */
export const enforceAfter: Enforce = (call, resolve) => {
  const info = call.info as GraphQLResolveInfo;
  call.attachTo(info);
  const args = call.liveArgs as Record<string, unknown>;
  return hideForClient(call, resolve(call.parent, args, call.operation.context, info));
};

/** Step 4 alone: what graphql is to get for a resolver's value. */
export function hideForClient(call: FieldCall, value: unknown): unknown {
  const result = hide(call, value);
  return result instanceof Promise
    ? result.then(toClient.bind(undefined, call))
    : toClient(call, result);
}

/** One wait at the root for an async user and permissions, in place of a promise for each row. */
export function waitForCaller(
  operation: Operation,
  info: GraphQLResolveInfo,
  value: unknown,
): unknown {
  if (value === null || value === undefined || value instanceof Error) return undefined;
  const caller = operation.caller.get(info);
  if (caller instanceof Promise) suppressRejections(value);
  return caller;
}

/** The same steps for an HTTP route. Nest builds routes before the schema, so the plan comes later. */
export function createRouteCheck(
  started: () => { plan: CallPlan; settings: Settings },
): RouteCheck {
  return {
    async afterGuards(req, res) {
      const { plan, settings } = started();
      const operation = new Operation(settings, { req, res });
      const call = new Call(plan, operation, undefined, readInputs(req), undefined);
      call.attachTo(req);
      call.throwUnlessAllowed(await call.check(plan.beforePipes));
    },
    async afterPipes(req, inputs, values) {
      const call = findRouteCall(req);
      const { plan } = call;
      const forms =
        plan.argumentRules.length > 0 ? formsOfInputs(plan, readInputs(req), inputs) : [];
      await checkPiped(call, forms, values);
    },
    interceptor: {
      intercept: (context, next) =>
        next.handle().pipe(
          concatMap(async (value: unknown) => {
            const call = findRouteCall(context.getArgByIndex(0));
            call.throwUnlessAllowed(await call.confirm());
            return value;
          }),
        ),
    },
  };
}
