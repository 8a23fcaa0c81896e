import type { Source } from '../../policy/condition.js';
import { describeCondition } from '../../policy/explain/describe.js';
import type { Rule } from '../../policy/rule.js';
import { readsOf, relationsIn } from '../../policy/settle/relations.js';
import type { Known, Residual } from '../../policy/settle/residual.js';
import type {
  ConditionFilter,
  PathCondition,
  RowCondition,
  RowFilter,
  ValueTest,
} from './row-filter.js';
import { combine, IS_NOT_NULL, IS_NULL, passes, valueTestOf } from './value-test.js';

/** Rules that are settled on the same facts. */
export interface Layer {
  readonly rules: readonly Rule[];
  readonly known: Known;
  /** The rules' value is the row, and not a connection or edge around it. */
  readonly isOfRow: boolean;
}

/** A clause that no database can judge. It is no obstacle if another clause makes it irrelevant. */
interface Obstacle {
  readonly clause: Extract<Residual, { condition: unknown }>['condition'];
  readonly declaredAt: string;
}

type Where = RowCondition | Obstacle | boolean;

/** The rows for which each rule's residual is true, as plain data. Throws if that cannot be said. */
export function toFilter(layers: readonly Layer[]): RowFilter {
  const relations = new Set<string>();
  const visible = layers.flatMap(({ rules, known, isOfRow }) =>
    rules.map((rule) => {
      if (rule.isSatisfiedBy(known)) return true;
      const residual = rule.settle([known]);
      if (residual.kind === 'known' && residual.outcome.doubt)
        rule.warnOnce(residual.outcome.doubt);
      for (const relation of relationsIn(readsOf(residual, 'value'))) relations.add(relation);
      return where(residual, isOfRow ? 'value' : undefined, rule.declaredAt);
    }),
  );
  const condition = joinAll('and', visible);
  if (typeof condition === 'boolean')
    return { kind: condition ? 'everything' : 'nothing', relations: [] };
  if (!isObstacle(condition))
    return { kind: 'condition', condition, relations: [...relations].sort() };
  throw new Error(
    `${condition.declaredAt} cannot become a filter, as only comparisons with the row's own ` +
      `properties can. The clause is: ${describeCondition(condition.clause)}.`,
  );
}

/** The filter for one residual, whose `source` is the row; undefined if it is no condition on rows. */
export function filterOf(
  residual: Residual,
  source: Source,
  declaredAt: string,
): ConditionFilter | undefined {
  const condition = where(residual, source, declaredAt);
  if (typeof condition === 'boolean' || isObstacle(condition)) return undefined;
  return { kind: 'condition', condition, relations: relationsIn(readsOf(residual, source)) };
}

/** A filter whose paths all start with a to-one relation, as one on the related record. */
export function filterBelow({ condition }: ConditionFilter): ConditionFilter | undefined {
  const below = (each: RowCondition): Where => {
    if ('conditions' in each) return joinAll(each.kind, each.conditions.map(below));
    if (each.path.length > 1) return { ...each, path: each.path.slice(1) };
    return each.element ?? passes(each.test, {});
  };
  const found = below(condition);
  if (typeof found === 'boolean' || isObstacle(found)) return undefined;
  return { kind: 'condition', condition: found, relations: [] };
}

/** A clause is translated once, however many grants and rows lead to it, and its condition shared. */
const translated = new WeakMap<Residual, { row: Source | undefined; where: Where }>();

/** What is true of the rows that pass a residual. `row` is the source that stands for them. */
function where(residual: Residual, row: Source | undefined, declaredAt: string): Where {
  let known = translated.get(residual);
  if (!known || known.row !== row)
    translated.set(residual, (known = { row, where: translate(residual, row, declaredAt) }));
  return known.where;
}

function translate(residual: Residual, row: Source | undefined, declaredAt: string): Where {
  if (residual.kind === 'known') return residual.outcome.truth === true;
  if ('parts' in residual) {
    const parts = residual.parts.map((part) => where(part, row, declaredAt));
    return joinAll(residual.kind === 'all' ? 'and' : 'or', parts);
  }
  if (residual.kind === 'opaque' || residual.condition.path.source !== row)
    return { clause: residual.condition, declaredAt };

  const path = residual.condition.path.keys;
  if (residual.kind === 'elements') {
    const element = where(residual.part, row, declaredAt);
    return onElements({ kind: residual.quantifier, path, declaredAt }, element);
  }
  if (residual.kind === 'may')
    return where(residual.part, 'value', residual.condition.action.declaredAt);
  const { comparisons, isNegated, condition } = residual;
  const test = valueTestOf(comparisons, !isNegated);
  if (typeof test === 'boolean') return test;
  return {
    kind: isNegated || condition.needsAgreement ? 'every' : 'some',
    path,
    test,
    declaredAt,
  };
}

/** Without `element` where the older form says the same, so that any adapter gets it right. */
function onElements(list: Omit<PathCondition, 'test'>, element: Where): Where {
  const isSome = list.kind === 'some';
  if (element === false) return !isSome && { ...list, test: IS_NULL };
  const anything: ValueTest = { kind: 'or', tests: [IS_NULL, IS_NOT_NULL] };
  if (element === true) return { ...list, test: isSome ? IS_NOT_NULL : anything };
  if (isObstacle(element)) return element;

  // Where there is no element, a longer path gives one null.
  const isPath = 'test' in element && !element.element && element.kind === list.kind;
  if (isPath && passes(element.test, null) !== isSome)
    return { ...element, path: [...list.path, ...element.path] };
  const nothing: ValueTest = { kind: 'and', tests: [IS_NULL, IS_NOT_NULL] };
  return { ...list, test: isSome ? nothing : IS_NULL, element };
}

function joinAll(kind: 'and' | 'or', parts: readonly Where[]): Where {
  // Flat, so that a grant which several routes lead to stands once in the query.
  const flat = parts.flatMap((part): readonly Where[] =>
    typeof part === 'object' && 'conditions' in part && part.kind === kind
      ? part.conditions
      : [part],
  );
  return combine<RowCondition | Obstacle>(
    kind,
    [...new Set(flat)],
    (_, open) => open.find(isObstacle) ?? { kind, conditions: open as RowCondition[] },
  );
}

function isObstacle(where: RowCondition | Obstacle): where is Obstacle {
  return 'clause' in where;
}
