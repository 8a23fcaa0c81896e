// Collects the rules that `filterFor` must translate for a type or field.
import { getNamedType, isCompositeType, type GraphQLNamedType } from 'graphql';
import { completeArguments } from '../../plans/binding/literals.js';
import type { FieldPlan, PlannedEndpoint } from '../../plans/plan.js';
import { closure, findEdgesField, findNodeField, listObjectTypes } from '../../plans/shapes.js';
import { reads } from '../../policy/condition.js';
import type { EvaluationContext } from '../../policy/evaluation/residual.js';
import type { Rule } from '../../policy/rule.js';
import type { RuleGroup } from './to-filter.js';

/** The rules that decide which rows of a type or field a caller sees, down through a connection. */
export function collectRuleGroups(
  plan: FieldPlan,
  planned: PlannedEndpoint,
  ofField: EvaluationContext,
): RuleGroup[] {
  if (!isCompositeType(getNamedType(plan.type))) {
    throw new Error(`${plan.coordinate} returns no objects, so it has no rows to filter.`);
  }
  const descend = (current: FieldPlan, evaluation: EvaluationContext): RuleGroup[] => {
    const type = getNamedType(current.type);
    // Conditional pre-op rules decide whether a call is made, not which rows it gives.
    const rules = [
      ...current.before.filter((rule) => rule.isUnconditional),
      ...itemRules(current, evaluation),
    ];
    const inner = listRowFields(type).flatMap(
      (name) => planned.plans.get(`${type.name}.${name}`) ?? [],
    );
    if (inner.length === 0) {
      if (plan.parentType) refuseWrapper(current, planned);
      return [{ rules, evaluation, isOfRow: true }];
    }
    const below = inner.flatMap((each) => {
      const args = completeArguments(each.args, {}, each.coordinate);
      return descend(each, { ...evaluation, args, sentArgs: args, parent: undefined });
    });
    return [{ rules, evaluation, isOfRow: false }, ...below];
  };
  return descend(plan, ofField);
}

/** The fields of a connection or edge that lead on to the rows. */
function listRowFields(type: GraphQLNamedType): string[] {
  if (findEdgesField(type)) return ['edges', 'nodes'];
  return findNodeField(type) ? ['node'] : [];
}

function itemRules(
  { output, coordinate }: FieldPlan,
  evaluation: EvaluationContext,
): readonly Rule[] {
  if (!output) return [];
  const plans = output.items instanceof Map ? [...output.items.values()] : [output.items];
  const [first = [], ...others] = plans.map(({ rules }) =>
    rules.filter((rule) => !rule.isSatisfiedBy(evaluation)),
  );
  const places = (rules: readonly Rule[]): string =>
    rules
      .map((rule) => rule.declaredAt)
      .sort()
      .join('; ');
  const differing = others.find((rules) => places(rules) !== places(first));
  if (!differing) return first;
  throw new Error(
    `${coordinate} returns several types with different rules (${places([...first, ...differing])}). ` +
      'Ask for a filter for each type.',
  );
}

/** Throws for a page or payload that only holds protected rows: its filter would allow all. */
function refuseWrapper(plan: FieldPlan, { endpoint, plans }: PlannedEndpoint): void {
  const hasRowRules = ({ output }: FieldPlan): boolean =>
    output !== undefined &&
    !output.byParent &&
    output.rules.some(({ policy }) => reads(policy.condition, 'value'));
  if (hasRowRules(plan)) return;
  const fieldsBelow = (above: FieldPlan): FieldPlan[] =>
    listObjectTypes(endpoint.schema, getNamedType(above.type)).flatMap((type) =>
      Object.keys(type.getFields()).flatMap((name) => plans.get(`${type.name}.${name}`) ?? []),
    );
  const held = closure(fieldsBelow(plan), fieldsBelow).find(
    ({ before, output, type }) =>
      isCompositeType(getNamedType(type)) &&
      (output !== undefined || before.some((rule) => rule.isUnconditional)),
  );
  if (!held) return;
  throw new Error(
    `${plan.coordinate} returns ${getNamedType(plan.type).name}, which is no connection and has no rule on ` +
      `its own rows, but holds protected ones in ${held.coordinate}. Ask for a filter for the type of the ` +
      `rows that you query, such as filterFor(context, '${getNamedType(held.type).name}').`,
  );
}
