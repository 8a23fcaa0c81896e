import {
  getNamedType,
  isAbstractType,
  isLeafType,
  isNonNullType,
  type GraphQLObjectType,
  type GraphQLType,
} from 'graphql';
import type { Declaration } from '../decorators/declarations.js';
import { reads } from '../policy/condition.js';
import { inEvaluationOrder, type Rule } from '../policy/rule.js';
import { allowedOnValue } from '../policy/syntax/requirement.js';
import { bindRules, ruleAt } from './binding/bind-rule.js';
import type { EndpointScope, RuleLocation } from './binding/field-binding.js';
import type { ItemPlan, NodePlan, OutputPlan } from './plan.js';
import { countListLevels, getItemType, listObjectTypes } from './shapes.js';

/** Plans the checks on a field's result: its own post-op rules, and those of the types it returns. */
export function planOutput(
  scope: EndpointScope,
  place: RuleLocation,
  type: GraphQLType,
  own: readonly Declaration[],
  planNode: (edge: GraphQLObjectType) => NodePlan | undefined,
): { after: Rule[]; output: OutputPlan | undefined } {
  const { index } = scope;
  const named = getNamedType(type);
  const listDepth = countListLevels(type);
  const shape = { isList: listDepth > 0, isRequired: listDepth === 0 && isNonNullType(type) };
  const replaces = getItemType(type);

  if (isLeafType(named)) {
    if (own.length === 0) return { after: [], output: undefined };
    const byItem =
      listDepth > 0 &&
      bindRules(own, scope, place).some(({ policy }) => reads(policy.condition, 'value'));
    const after = bindRules(own, scope, place, { replaces: byItem ? replaces : type });
    const items = { rules: inEvaluationOrder(after), node: undefined };
    const depth = byItem ? listDepth : 0;
    return { after, output: { depth, byParent: !byItem, ...shape, items, rules: items.rules } };
  }

  const after = bindRules(own, scope, place, { replaces });
  const checkedBefore = index.ofType(named);
  const byType = new Map<string, ItemPlan>();
  for (const object of listObjectTypes(index.endpoint.schema, named)) {
    const declarations = (index.isRoot(object) ? [] : index.ofType(object)).filter(
      (each) =>
        each.kind === 'post-op' ||
        ((each.kind === 'permission' || each.kind === 'user') && !checkedBefore.includes(each)),
    );
    const onType = { ...place, valueType: object, isTypeRule: true };
    const typeRules = bindRules(declarations, scope, onType, { replaces });
    const read = scope.actions.findReadAction(object);
    if (read)
      typeRules.push(
        ruleAt(onType, scope, allowedOnValue(read, 'null'), 'post-op', read.declaredAt),
      );
    const node = listDepth > 0 ? planNode(object) : undefined;
    byType.set(object.name, { rules: inEvaluationOrder([...after, ...typeRules]), node });
  }
  const plans = [...byType.values()];
  const rules = [
    ...new Set(plans.flatMap((item) => [...item.rules, ...(item.node?.plan.output?.rules ?? [])])),
  ];
  const [first] = plans;
  if (!first || rules.length === 0) return { after, output: undefined };
  const items = isAbstractType(named) ? byType : first;
  return { after, output: { depth: listDepth, byParent: false, ...shape, items, rules } };
}
