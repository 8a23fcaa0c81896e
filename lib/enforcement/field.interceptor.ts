import { RESOLVER_REFERENCE_KEY } from '@nestjs/graphql';
import { defaultFieldResolver, isObjectType } from 'graphql';
import type { GraphQLResolveInfo, GraphQLSchema } from 'graphql';
import { refusal } from '../errors.js';
import { hasRules, type FieldPlan, type PlannedEndpoint, type Resolve } from '../plans/plan.js';
import { andThen } from '../policy/maybe.js';
import { rootTypesOf, typesOf } from '../plans/shapes.js';
import { resolveChecked } from './before/check-before.js';
import { interceptEntities } from './entities.js';
import { FieldCall, isUnderWay } from './field-call.js';
import type { Gate } from './gate.js';
import { hide, hideResult, toClient } from './after/hide.js';
import { keepWrapped, type Wrap } from './keep-wrapped.js';
import { isWrite, Operation, type Settings } from './operation.js';
import { SelectionScanner } from './caller/selection.js';
import { interceptEvents, interceptSubscribe } from './subscription.js';

/**
 * Wraps the resolvers of a schema's root fields and protected fields. A Nest interceptor cannot
 * reach a plain `@Field`, and costs several times the query where it can.
 */
export function interceptFields(
  schema: GraphQLSchema,
  { index, plans }: PlannedEndpoint,
  settings: Settings,
  gate: Gate,
  takeOverCopy: (copy: GraphQLSchema) => void,
): void {
  const scanner = new SelectionScanner(schema, plans);
  const enforceRoot = (call: FieldCall, resolve: Resolve): unknown =>
    enforceAtRoot(call, resolve, scanner);
  const fallback = index.endpoint.options.fieldResolver ?? defaultFieldResolver;

  for (const type of typesOf(schema).filter(isObjectType)) {
    const startsOperations = rootTypesOf(schema).includes(type);
    const isRoot = index.isRoot(type);
    // No field leads to the root of an operation, so nothing would judge an ordinary type there.
    const isShutAtRoot = !isRoot && hasRules(plans.get(type.name));
    const wrap =
      (intercept: (resolve: Resolve) => Resolve, ifNone: Resolve = fallback): Wrap =>
      (resolve = ifNone) => {
        const enforcing = intercept(resolve);
        if (!startsOperations) return enforcing;
        return (parent, args, context, info) => {
          gate.pass(context);
          // A server that no hook knows of may run a copy, with other resolvers below the root.
          if (info.schema !== schema) takeOverCopy(info.schema);
          if (isShutAtRoot && !info.path.prev) throw refusal(undefined);
          return enforcing(parent, args, context, info);
        };
      };

    const fields = type.getFields();
    for (const name of Object.keys(fields)) {
      const plan = plans.get(`${type.name}.${name}`);
      if (!startsOperations && !hasRules(plan)) continue;
      if (!plan) {
        keepWrapped(fields, name, {
          resolve: wrap((resolve) => interceptEntities(resolve, plans, settings, enforceRoot)),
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
        const enforce = isRoot ? enforceRoot : plan.before.length > 0 ? enforceBoth : enforceAfter;
        keepWrapped(fields, name, {
          resolve: wrap((resolve) => intercept(plan, resolve, settings, enforce)),
        });
      }
    }
  }
  gate.addSchema(schema);
}

type Enforce = (call: FieldCall, resolve: Resolve) => unknown;

function intercept(
  plan: FieldPlan,
  resolve: Resolve,
  settings: Settings,
  enforce: Enforce,
): Resolve {
  return (parent, args, context, info) => {
    if (isUnderWay(plan, parent, args, info)) return resolve(parent, args, context, info);
    const operation = Operation.of(settings, context, info);
    return enforce(new FieldCall(plan, operation, parent, args, info), resolve);
  };
}

/** A field with only post-op rules. This is the path of most rows, and so makes no closure. */
function enforceAfter(call: FieldCall, resolve: Resolve): unknown {
  const info = call.info as GraphQLResolveInfo;
  call.attachTo(info);
  const args = call.liveArgs as Record<string, unknown>;
  const result = hide(call, resolve(call.parent, args, call.operation.context, info));
  return result instanceof Promise
    ? result.then(toClient.bind(undefined, call))
    : toClient(call, result);
}

function enforceBoth(call: FieldCall, resolve: Resolve): unknown {
  const checked = resolveChecked(call, resolve, call.info as GraphQLResolveInfo);
  const hidden = andThen(checked, (result) => hideResult(call, result));
  return andThen(hidden, (result) => toClient(call, result));
}

function enforceAtRoot(call: FieldCall, resolve: Resolve, scanner: SelectionScanner): unknown {
  const { operation, plan } = call;
  const info = call.info as GraphQLResolveInfo;
  // The representations of `_entities` are judged as the rows of one field.
  const isRoot = !info.path.prev && plan.fieldName !== RESOLVER_REFERENCE_KEY;
  if (isRoot) operation.root = scanner.describeRoot(plan, info);
  if (isRoot && !plan.isGuarded) operation.keepCaller(info);

  const hidden = andThen(resolveChecked(call, resolve, info), (result) => {
    if (result.kind !== 'shown') return result;
    if (isWrite(info) && !(result.value instanceof Error)) operation.afterWrite();
    else if (!info.path.prev) operation.afterHandler(plan.before.length === 0);
    const ready = scanner.waitForCaller(operation, info, result.value, plan.output !== undefined);
    return andThen(ready, () => hide(call, result.value));
  });
  if (isRoot) operation.releaseCallerAfter(hidden);
  return andThen(hidden, (result) => toClient(call, result));
}
