// Puts enforcement around the resolvers of a schema, and chooses the path that each field takes.
import { RESOLVER_REFERENCE_KEY } from '@nestjs/graphql';
import { defaultFieldResolver, isObjectType, type GraphQLSchema } from 'graphql';
import { CheckFailure, refusal } from '../errors.js';
import { completeArguments } from '../plans/binding/literals.js';
import { hasRules, type FieldPlan, type PlannedEndpoint, type Resolve } from '../plans/plan.js';
import { listRootTypes, listTypes } from '../plans/shapes.js';
import { andThen } from '../policy/control-flow.js';
import { Call, FieldCall, isUnderWay } from './call.js';
import { SelectionScanner } from './caller/selection.js';
import type { StartupGate } from './gate.js';
import { keepWrapped, type Wrap } from './keep-wrapped.js';
import { interceptLeaf, isPlainLeaf } from './leaf.js';
import { Operation, type Settings } from './operation.js';
import { enforceAfter, enforceAtRoot, enforceField, type Enforce } from './request-path.js';
import { interceptEvents, interceptSubscribe } from './subscription.js';
import { createViewerCanResolver } from './viewer-can.js';

/**
 * Wraps the resolvers of a schema's root fields and protected fields. A Nest interceptor cannot
 * reach a plain `@Field`, and costs several times the query where it can.
 */
export function interceptFields(
  schema: GraphQLSchema,
  planned: PlannedEndpoint,
  settings: Settings,
  gate: StartupGate,
  protectCopy: (copy: GraphQLSchema) => void,
): void {
  const { index, plans } = planned;
  const scanner = new SelectionScanner(schema, plans, settings.askingClasses);
  const enforceRoot = (call: FieldCall, resolve: Resolve): unknown =>
    enforceAtRoot(call, resolve, scanner);
  const fallback = index.endpoint.options.fieldResolver ?? defaultFieldResolver;

  for (const type of listTypes(schema).filter(isObjectType)) {
    const startsOperations = listRootTypes(schema).includes(type);
    const isRoot = index.isRoot(type);
    // No field leads to the root of an operation, so nothing would evaluate an ordinary type there.
    const isShutAtRoot = !isRoot && hasRules(plans.get(type.name));
    const wrap =
      (intercept: (resolve: Resolve) => Resolve, ifNone: Resolve = fallback): Wrap =>
      (resolve = ifNone) => {
        const enforcing = intercept(resolve);
        if (!startsOperations) return enforcing;
        return (parent, args, context, info) => {
          gate.pass(context);
          // A server that no hook knows of may run a copy, with other resolvers below the root.
          if (info.schema !== schema) protectCopy(info.schema);
          if (isShutAtRoot && !info.path.prev) throw refusal(undefined);
          return enforcing(parent, args, context, info);
        };
      };

    const fields = type.getFields();
    for (const name of Object.keys(fields)) {
      const plan = plans.get(`${type.name}.${name}`);
      if (!startsOperations && !hasRules(plan) && !plan?.exposedActions) continue;
      if (!plan) {
        keepWrapped(fields, name, {
          resolve: wrap((resolve) => interceptEntities(resolve, plans, settings, enforceRoot)),
        });
      } else if (plan.exposedActions) {
        const resolve = createViewerCanResolver(planned, plan, settings);
        keepWrapped(fields, name, {
          resolve: wrap(() => intercept(plan, resolve, settings, enforceField)),
        });
      } else if (isRoot && type === schema.getSubscriptionType()) {
        const resolveEvent: Resolve = (...call) => fields[name]?.resolve?.(...call);
        keepWrapped(fields, name, {
          resolve: wrap((resolve) => interceptEvents(plan, resolve, settings, scanner)),
          subscribe: wrap(
            (subscribe) => interceptSubscribe(plan, subscribe, resolveEvent, settings, scanner),
            defaultFieldResolver,
          ),
        });
      } else {
        const enforce = isRoot ? enforceRoot : plan.before.length > 0 ? enforceField : enforceAfter;
        keepWrapped(fields, name, {
          resolve: wrap((resolve) =>
            !isRoot && isPlainLeaf(plan)
              ? interceptLeaf(plan, resolve, settings)
              : intercept(plan, resolve, settings, enforce),
          ),
        });
      }
    }
  }
  gate.addSchema(schema);
}

function intercept(
  plan: FieldPlan,
  resolve: Resolve,
  settings: Settings,
  enforce: Enforce,
): Resolve {
  return (parent, args, context, info) => {
    if (isUnderWay(plan, parent, args, info)) return resolve(parent, args, context, info);
    const operation = Operation.of(settings, context, info);
    return enforce(new Call(plan, operation, parent, args, info), resolve);
  };
}

/** Makes a subgraph's `_entities` resolve and evaluate each representation as a field call of its own. */
function interceptEntities(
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
      const reason = 'a representation has a key or enum value that its type lacks';
      return call.errorFor(call.fail(new CheckFailure(reason)));
    }
    return enforce(call, resolve);
  };
  // Each gets its own `info`, since that is where the guard finds its call.
  return (root, { representations }, context, info) =>
    (representations as Record<string, unknown>[]).map((representation) =>
      Promise.resolve().then(() => resolveOne(root, representation, context, { ...info })),
    );
}
