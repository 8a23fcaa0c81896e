import { RESOLVER_REFERENCE_KEY } from '@nestjs/graphql';
import { CheckFailure } from '../errors.js';
import { completeArguments } from '../plans/binding/arguments.js';
import type { FieldPlan, Resolve } from '../plans/plan.js';
import { andThen } from '../policy/maybe.js';
import { Call, isUnderWay } from './call.js';
import { Operation, type Settings } from './operation.js';
import type { Enforce } from './request-path.js';

/** Makes a subgraph's `_entities` resolve and judge each representation as a field call of its own. */
export function interceptEntities(
  resolveAll: Resolve,
  plans: ReadonlyMap<string, FieldPlan>,
  settings: Settings,
  enforce: Enforce,
): Resolve {
  const resolveOne: Resolve = (root, representation, context, info) => {
    const resolve = (): unknown =>
      andThen(
        resolveAll(root, { representations: [representation] }, context, info),
        (list) => (list as unknown[])[0],
      );
    const { __typename, ...keys } = representation;
    const plan = plans.get(`${String(__typename)}.${RESOLVER_REFERENCE_KEY}`);
    if (!plan || isUnderWay(plan, representation, representation, info)) return resolve();
    const operation = Operation.of(settings, context, info);
    const call = new Call(plan, operation, representation, representation, info);
    try {
      call.args =
        plan.argumentRules.length > 0 ? completeArguments(plan.args, keys, plan.coordinate) : keys;
    } catch {
      const cause = new CheckFailure(
        'a representation has a key or enum value that its type lacks',
      );
      return call.errorFor(call.fail(cause));
    }
    return enforce(call, resolve);
  };
  // Each gets its own `info`, since that is where the guard finds its call.
  return (root, { representations }, context, info) =>
    (representations as Record<string, unknown>[]).map((representation) =>
      Promise.resolve().then(() => resolveOne(root, representation, context, { ...info })),
    );
}
