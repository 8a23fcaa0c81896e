import { describeCondition } from '../../policy/explain/describe.js';
import type { Source } from '../../policy/path.js';
import type { Rule } from '../../policy/rule.js';
import { readsOf, relationsIn } from '../../policy/settle/relations.js';
import type { Again, Known, Residual } from '../../policy/settle/residual.js';
import { leadsOn } from '../../policy/settle/settle-tree.js';
import type { StoredType } from '../../policy/stored-type.js';
import {
  isObstacle,
  joinAll,
  NOTHING,
  onElements,
  type Obstacle,
  type Where,
} from './conditions.js';
import type { ConditionFilter, Hop, Recursion, RowCondition, RowFilter } from './row-filter.js';
import { passes, valueTestOf } from './value-test.js';

/** Rules that are settled on the same facts. */
export interface Layer {
  readonly rules: readonly Rule[];
  readonly known: Known;
  /** The rules' value is the row, and not a connection or edge around it. */
  readonly isOfRow: boolean;
}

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
  if (residual.kind === 'again') return inTree(residual, declaredAt);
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

const recursions = new WeakMap<Recursion, StoredType | undefined>();

/** How the records of a filter's recursion are stored. */
export function typeOfRecursion(recursion: Recursion): StoredType | undefined {
  return recursions.get(recursion);
}

/** The condition that a record is among those which an action's chains prove it for. */
function inTree({ condition, grants }: Again, declaredAt: string): Where {
  const { coordinate: action, stored } = condition.action;
  const names = stored?.entity?.primaryKey.length
    ? stored.entity.primaryKey
    : stored?.key.map(({ property }) => property);
  const [key = 'id', another] = names ?? [];
  const obstacles: Obstacle[] = another ? [{ clause: condition, declaredAt }] : [];
  const whereOf = (part: Residual): Where => {
    const found = where(part, 'value', declaredAt);
    if (typeof found === 'object' && isObstacle(found)) obstacles.push(found);
    return found;
  };

  // Each part's `start` proves the action without a chain, and each of its `steps` through one.
  const split = (part: Residual): { start: Where; steps: Hop[][] } => {
    if (part.kind === 'again') return { start: false, steps: [[]] };
    if (part.kind === 'elements' && leadsOn(part)) {
      const { start, steps } = split(part.part);
      const path = part.condition.path.keys;
      return {
        start: onElements({ kind: 'some', path, declaredAt }, start),
        steps: steps.map((hops) => [{ path }, ...hops]),
      };
    }
    if (!('parts' in part) || !leadsOn(part)) return { start: whereOf(part), steps: [] };
    const parts = part.parts.map(split);
    const start = joinAll(
      part.kind === 'all' ? 'and' : 'or',
      parts.map((each) => each.start),
    );
    const steps = parts.flatMap((each) => each.steps);
    if (part.kind === 'any') return { start, steps };
    const others = part.parts.filter((each) => !leadsOn(each)).map(whereOf);
    return { start, steps: steps.flatMap((hops) => onlyWhere(others, hops)) };
  };
  const { start, steps } = split(grants());
  if (typeof start === 'boolean') return start;
  if (obstacles[0]) return obstacles[0];
  const recursion = { action, key, start: start as RowCondition, steps };
  recursions.set(recursion, stored);
  return { kind: 'some', path: [key], test: NOTHING, recursion, declaredAt };
}

/** A step that starts only from a record which satisfies some conditions; none if no record does. */
function onlyWhere(conditions: readonly Where[], [first = { path: [] }, ...rest]: Hop[]): Hop[][] {
  const all = joinAll('and', [...conditions, first.where ?? true]);
  if (all === false) return [];
  return [[all === true ? first : { ...first, where: all as RowCondition }, ...rest]];
}
