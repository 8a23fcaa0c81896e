import { createParamDecorator, type ExecutionContext, type Type } from '@nestjs/common';
import { declare } from '../../decorators/declarations.js';
import { listNodes } from '../../policy/condition.js';
import { decodeKey, readItems } from '../../policy/evaluation/record-clauses.js';
import { testAll } from '../../policy/evaluation/residual.js';
import { unwrapView } from '../../policy/values/orm-values.js';
import { NoValue } from '../../policy/values/read-path.js';
import { findCall, findRouteCall, type Call } from '../call.js';

/**
 * Gives a handler the record that its pre-op policy looks up, or null if there is none, with no
 * second fetch. For a list of keys it is a list, in their order.
 * @example
 * updateTodo(@Args('id') id: string, @Fetched('todo') todo: Todo) {}
 */
export function Fetched(fetcherKey: string): ParameterDecorator {
  return (target, key, position) => {
    declare(target.constructor as Type, String(key), 'fetched', [fetcherKey]);
    const parameter = createParamDecorator((_: unknown, context: ExecutionContext) => {
      const isRoute = context.getType() === 'http';
      const call = isRoute ? findRouteCall(context.getArgByIndex(0)) : findCall(context.getArgs());
      if (call) return fetchedParameter(call, fetcherKey, position);
      throw new Error('@Fetched works only on a resolver or route that has a pre-op rule.');
    });
    parameter()(target, key, position);
  };
}

/** The value of a `@Fetched` parameter, unless its key has to pass the pipes first. */
function fetchedParameter(
  call: Call,
  fetcherKey: string,
  position: number,
): Promise<unknown> | undefined {
  const remote = call.plan.fetched?.get(fetcherKey);
  const isLate = call.plan.afterPipes.some(({ policy }) =>
    listNodes(policy.condition).some((node) => node === remote),
  );
  if (!isLate) return fetchedRecord(call, fetcherKey, call.args);
  (call.lateParameters ??= new Map()).set(position, fetcherKey);
  return undefined;
}

/** The record that a call's pre-op rules look up with a fetcher, or a list for a list of keys. */
export async function fetchedRecord(
  call: Call,
  fetcherKey: string,
  args: unknown,
): Promise<unknown> {
  const remote = call.plan.fetched?.get(fetcherKey);
  if (!remote) return null;
  const caller = await call.operation.caller.get();
  if (caller instanceof Error) throw caller;
  const load = async (parts: readonly unknown[]): Promise<unknown> => {
    const key = decodeKey(parts, remote);
    const found =
      key === undefined ? [] : await call.operation.getLookups(caller).load(remote, key, args);
    return found === 'unknown' ? null : unwrapView(found[0] ?? null);
  };
  try {
    const evaluation = call.evaluation(caller, args);
    const { items, isList } = readItems(remote.inputs, evaluation, undefined, call.parent);
    const isEmpty = (part: unknown): boolean =>
      part instanceof NoValue && part.cause === 'emptyList';
    const records = await testAll(
      items.filter((parts) => !parts.some(isEmpty)),
      evaluation.work,
      load,
    );
    return isList ? records : records[0];
  } catch (cause) {
    throw call.errorFor(call.fail(cause));
  }
}
