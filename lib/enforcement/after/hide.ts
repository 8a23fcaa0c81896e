// Applies post-op rules to a resolver's value: a scalar, an object, a list, a stream or an edge.
import {
  defaultTypeResolver,
  getNamedType,
  locatedError,
  type GraphQLAbstractType,
  type GraphQLResolveInfo,
} from 'graphql';
import { CheckFailure } from '../../errors.js';
import { findOriginal } from '../../nest-internals/serializer.js';
import { completeArguments } from '../../plans/binding/literals.js';
import type { ItemPlan, NodePlan, OutputPlan } from '../../plans/plan.js';
import { allValues, andThen, attempt, isThenable, type Maybe } from '../../policy/control-flow.js';
import { describeKind } from '../../policy/messages.js';
import { Call, FieldCall, shown, type Result } from '../call.js';
import { ALLOWED, type Check, type Verdict } from '../check.js';
import { checkedStream, isStream, suppressRejections } from './pending-values.js';

/** Applies a field's post-op rules to what its resolver gave. Rejects only if the resolver did. */
export function hide(call: FieldCall, value: unknown): Maybe<Result> {
  if (isThenable(value)) return hideLater(call, value);
  const { output } = call.plan;
  if (!output || value instanceof Error) return shown(value);
  if (output.byParent) return hideScalar(call, output, value);
  const result = call.withOtherRows(output.rules, hideValue(call, output, value, output.depth));
  if (result instanceof Promise || result.kind === 'failed') suppressRejections(value);
  return result;
}

/** `hide`, for a call that may have been refused before it had a value. */
export function hideResult(call: FieldCall, result: Result): Maybe<Result> {
  return result.kind === 'shown' ? hide(call, result.value) : result;
}

/** Whether a result is left out without an error. */
export function isHidden(result: Result | Verdict): boolean {
  return result.kind === 'denied' && result.rule.policy.onDeny === 'null';
}

/** What graphql gets for a result: the value, null, or an error to raise. */
export function toClient(call: FieldCall, result: Result): unknown {
  if (result.kind === 'shown') return result.value;
  return isHidden(result) && !call.plan.output?.isRequired ? null : call.errorFor(result);
}

/** A rejected item stays that item's error, as it would without a rule. */
export function asError(reason: unknown): Result {
  return shown(reason instanceof Error ? reason : locatedError(reason, undefined));
}

async function hideLater(call: FieldCall, value: PromiseLike<unknown>): Promise<Result> {
  return hide(call, await value);
}

function hideScalar(call: FieldCall, { rules, isList }: OutputPlan, value: unknown): Maybe<Result> {
  // Null is evaluated too unless hiding gives null, or the client could tell that it was empty.
  const isEmpty = value === null || value === undefined;
  if (isEmpty && rules.every(({ policy }) => policy.onDeny === 'null')) return shown(null);
  const result = evaluateValue(call, rules, value);
  return isList ? andThen(result, emptyIfHidden) : result;
}

function emptyIfHidden(result: Result): Result {
  return isHidden(result) ? shown([]) : result;
}

function evaluateValue(call: FieldCall, rules: ItemPlan['rules'], value: unknown): Maybe<Result> {
  const verdict = call.evaluate(rules, value);
  if (verdict === ALLOWED) return shown(value);
  suppressRejections(value);
  return verdict instanceof Promise
    ? verdict.then(apply.bind(undefined, value))
    : apply(value, verdict);
}

function apply(value: unknown, verdict: Verdict): Result {
  if (verdict.kind === 'allowed') return shown(value);
  const onDeny = verdict.kind === 'denied' && verdict.rule.policy.onDeny;
  return typeof onDeny === 'object' ? shown(onDeny.replaceWith) : verdict;
}

function hideValue(
  call: FieldCall,
  output: OutputPlan,
  value: unknown,
  depth: number,
): Maybe<Result> {
  if (value === null || value === undefined || value instanceof Error) return shown(value);
  if (isThenable(value)) return hidePromised(call, output, value, depth);
  if (depth > 0) return hideInList(call, output, value, depth);
  const { items } = output;
  return items instanceof Map ? hideAbstract(call, items, value) : hideItem(call, items, value);
}

function hidePromised(
  call: FieldCall,
  output: OutputPlan,
  item: PromiseLike<unknown>,
  depth: number,
): Promise<Result> {
  return Promise.resolve(item).then((value) => hideValue(call, output, value, depth), asError);
}

function hideInList(
  call: FieldCall,
  output: OutputPlan,
  list: unknown,
  depth: number,
): Maybe<Result> {
  if (typeof list !== 'object' || !(Symbol.iterator in (list as object))) {
    if (isStream(list)) return shown(hideInStream(call, output, list, depth));
    return call.fail(
      new CheckFailure(`expected the resolver to give a list, got ${describeKind(list)}`),
    );
  }
  const { items } = output;
  const rules = depth > 1 || items instanceof Map || items.node ? undefined : items.rules;
  const parent = findOriginal(call.parent) ?? undefined;
  const kept: unknown[] = [];
  const evaluating: Maybe<Result>[] = [];
  let check: Check | undefined;
  for (const item of list as Iterable<unknown>) {
    // The quick test is used only while no earlier row is pending, which keeps the rows in order.
    const verdict =
      check && evaluating.length === 0 && isRecord(item)
        ? check.evaluateQuickly(findOriginal(item), parent)
        : undefined;
    if (verdict === ALLOWED) kept.push(item);
    else if (verdict && isHidden(verdict)) suppressRejections(item);
    else {
      const result = hideValue(call, output, item, depth - 1);
      if (evaluating.length > 0 || result instanceof Promise || result.kind === 'failed')
        evaluating.push(result);
      else if (!isHidden(result)) kept.push(toClient(call, result));
      check ??= rules && call.operation.findCachedCheck(rules);
    }
  }
  return andThen(allValues(evaluating), (results) => {
    for (const result of results) {
      // A check that failed is one error for the field, not one for each row.
      if (result.kind === 'failed') return result;
      if (!isHidden(result)) kept.push(toClient(call, result));
    }
    return shown(kept);
  });
}

function isRecord(item: unknown): boolean {
  return typeof item === 'object' && item !== null && !(item instanceof Error) && !isThenable(item);
}

function hideInStream(
  call: FieldCall,
  output: OutputPlan,
  list: AsyncIterable<unknown>,
  depth: number,
): AsyncIterable<unknown> {
  return checkedStream(list, async (item) => {
    const result = await hideValue(call, output, item, depth - 1);
    if (result.kind === 'failed') throw call.errorFor(result);
    return isHidden(result) ? undefined : { value: toClient(call, result) };
  });
}

function hideAbstract(
  call: FieldCall,
  plans: ReadonlyMap<string, ItemPlan>,
  value: unknown,
): Maybe<Result> {
  const hideAs = (name: string | undefined): Maybe<Result> => {
    const plan = plans.get(name ?? '');
    if (plan) return hideItem(call, plan, value);
    const type = getNamedType(call.plan.type).name;
    return call.fail(new CheckFailure(`a value did not resolve to one of the types of ${type}`));
  };
  return attempt(() => andThen(resolveTypeName(call, value), hideAs), asError);
}

/** The object type that a value of a field's union or interface has. */
export function resolveTypeName(call: FieldCall, value: unknown): Maybe<string | undefined> {
  const type = getNamedType(call.plan.type) as GraphQLAbstractType;
  const info = call.info ?? ({ schema: call.plan.index.endpoint.schema } as GraphQLResolveInfo);
  return (type.resolveType ?? defaultTypeResolver)(value, call.operation.context, info, type);
}

function hideItem(call: FieldCall, { rules, node }: ItemPlan, value: unknown): Maybe<Result> {
  const result = rules.length > 0 ? evaluateValue(call, rules, value) : shown(value);
  return node ? hideEdge(call, node, value, result) : result;
}

/** An edge is hidden with its node, whether or not the client selected the node. */
function hideEdge(
  call: FieldCall,
  node: NodePlan,
  edge: unknown,
  own: Maybe<Result>,
): Maybe<Result> {
  return andThen(own, (result) => {
    if (result.kind !== 'shown' || result.value !== edge) return result;
    return andThen(
      attempt(() => previewNode(call, node, edge), asError),
      (ofNode) => {
        suppressRejections([edge, ofNode.kind === 'shown' && ofNode.value]);
        return ofNode.kind !== 'shown' || ofNode.value instanceof Error ? ofNode : result;
      },
    );
  });
}

function previewNode(
  call: FieldCall,
  { plan, edgeType, field }: NodePlan,
  edge: unknown,
): Maybe<Result> {
  const info = call.info && {
    ...call.info,
    fieldName: field.name,
    parentType: edgeType,
    returnType: field.type,
    path: { prev: call.info.path, key: field.name, typename: edgeType.name },
  };
  const args = completeArguments(plan.args, {}, plan.coordinate);
  const preview = new Call(plan, call.operation, edge, args, info);
  preview.isPreview = true;
  // The served schema may be a copy, and the field may have been given another resolver.
  const served = info?.schema.getType(edgeType.name) as typeof edgeType | undefined;
  const { resolve } = served?.getFields()[field.name] ?? field;
  if (info && resolve)
    return andThen(preview.runResolver(resolve), (result) => hideResult(preview, result));
  const property = plan.index.classes.propertyName(edgeType, field.name);
  return hide(preview, (edge as Record<string, unknown>)[property]);
}
