// Translates partially evaluated rules into a row filter.
import { ALWAYS, listReferences, type Condition } from '../../policy/condition.js';
import { listReadPaths, relationsIn } from '../../policy/evaluation/read-paths.js';
import {
  childResiduals,
  type EvaluationContext,
  type RecursiveResidual,
  type Residual,
} from '../../policy/evaluation/residual.js';
import { isRecursive } from '../../policy/evaluation/trees.js';
import { describeCondition } from '../../policy/explain/describe.js';
import type { PathSource } from '../../policy/path.js';
import type { Rule } from '../../policy/rule.js';
import type { StoredType } from '../../policy/stored-type.js';
import type {
  ColumnComparison,
  ConditionFilter,
  Hop,
  PathCondition,
  Recursion,
  RowCondition,
  RowFilter,
  ValueTest,
} from './row-filter.js';
import { combine, IS_NOT_NULL, IS_NULL, OPPOSITE, passes, toValueTest } from './value-test.js';

/** Rules that share one evaluation context. */
export interface RuleGroup {
  readonly rules: readonly Rule[];
  readonly evaluation: EvaluationContext;
  /** The rules' value is the row, and not a connection or edge around it. */
  readonly isOfRow: boolean;
}

/** The error for rules that no filter can express. */
export class NoFilter extends Error {}

/** The rows for which each rule's residual is true, as plain data. Throws if that cannot be said. */
export function toFilter(groups: readonly RuleGroup[]): RowFilter {
  const relations = new Set<string>();
  const visible = groups.flatMap(({ rules, evaluation, isOfRow }) =>
    rules.map((rule) => {
      if (rule.isSatisfiedBy(evaluation)) return true;
      const residual = rule.partiallyEvaluate([evaluation]);
      if (residual.kind === 'known' && residual.outcome.indeterminacy)
        rule.warnOnce(residual.outcome.indeterminacy);
      for (const relation of relationsIn(listReadPaths(residual, 'value'))) relations.add(relation);
      return where(residual, isOfRow ? 'value' : undefined, rule.declaredAt);
    }),
  );
  const condition = joinAll('and', visible);
  if (typeof condition === 'boolean')
    return { kind: condition ? 'everything' : 'nothing', relations: [] };
  if (!isUntranslatable(condition))
    return { kind: 'condition', condition, relations: [...relations].sort() };
  throw new NoFilter(
    `${condition.declaredAt} cannot become a filter, as only comparisons with the row's own ` +
      `properties can. The clause is: ${describeCondition(condition.clause)}.`,
  );
}

/** The filter for one residual, whose `source` is the row; undefined if it is no condition on rows. */
export function residualToFilter(
  residual: Residual,
  source: PathSource,
  declaredAt: string,
): ConditionFilter | undefined {
  const condition = where(residual, source, declaredAt);
  if (typeof condition === 'boolean' || isUntranslatable(condition)) return undefined;
  return { kind: 'condition', condition, relations: relationsIn(listReadPaths(residual, source)) };
}

/** A filter whose paths all start with a to-one relation, as one on the related record. */
export function filterBelow({ condition }: ConditionFilter): ConditionFilter | undefined {
  const below = (each: RowCondition): RowPredicate => {
    if ('conditions' in each) return joinAll(each.kind, each.conditions.map(below));
    if (each.path.length > 1) return { ...each, path: each.path.slice(1) };
    return each.element ?? passes(each.test, {});
  };
  const found = below(condition);
  if (typeof found === 'boolean' || isUntranslatable(found)) return undefined;
  return { kind: 'condition', condition: found, relations: [] };
}

/** A clause is translated once, however many grants and rows lead to it, and its condition shared. */
const translated = new WeakMap<Residual, { row: PathSource | undefined; where: RowPredicate }>();

/** What is true of the rows that pass a residual. `row` is the source that stands for them. */
function where(residual: Residual, row: PathSource | undefined, declaredAt: string): RowPredicate {
  let known = translated.get(residual);
  if (!known || known.row !== row) {
    known = { row, where: translateResidual(residual, row, declaredAt) };
    translated.set(residual, known);
  }
  return known.where;
}

function translateResidual(
  residual: Residual,
  row: PathSource | undefined,
  declaredAt: string,
): RowPredicate {
  if (residual.kind === 'known') return residual.outcome.truth === true;
  if ('parts' in residual) {
    const parts = residual.parts.map((part) => where(part, row, declaredAt));
    return joinAll(residual.kind === 'all' ? 'and' : 'or', parts);
  }
  if (residual.kind === 'again') return inTree(residual, declaredAt);
  if (residual.kind === 'withSelf') return compareColumns(residual.part, row, declaredAt);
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
  const test = toValueTest(comparisons, !isNegated);
  if (typeof test === 'boolean') return test;
  const kind = isNegated || condition.needsAgreement ? 'every' : 'some';
  return { kind, path, test, declaredAt };
}

/** A matcher that compares one of the row's columns with others. No other use of `self()` can be a filter. */
function compareColumns(
  residual: Residual,
  row: PathSource | undefined,
  declaredAt: string,
): RowPredicate {
  if (residual.kind !== 'opaque' || residual.condition.kind !== 'match' || !residual.match)
    return { clause: findClause(residual), declaredAt };
  const { condition, match } = residual;
  const onColumn = (path: readonly string[], test: ValueTest | boolean): RowPredicate =>
    typeof test === 'boolean'
      ? test
      : {
          kind: match.isNegated || condition.needsAgreement ? 'every' : 'some',
          path,
          test,
          declaredAt,
        };
  const { keys: path, source, list } = condition.path;
  const isOfColumns = row === 'value' && source === row && path.length === 1 && !list;

  const parts = condition.comparisons.map(({ operator, operand }, index): RowPredicate => {
    const [own] = listReferences({ comparisons: [{ operator, operand }] }).filter(
      ({ source }) => source === 'value',
    );
    if (isOfColumns && !own)
      return onColumn(
        path,
        toValueTest(match.comparisons.slice(index, index + 1), !match.isNegated),
      );
    const [column, deeper] = own?.keys ?? [];
    if (
      !isOfColumns ||
      !column ||
      deeper ||
      own?.list ||
      operator === 'in' ||
      operator === 'notIn' ||
      operator === 'provided'
    )
      return { clause: condition, declaredAt };

    const kind = match.isNegated ? { ...OPPOSITE, eq: 'neq', neq: 'eq' }[operator] : operator;
    const compare = { kind, column } as ColumnComparison;
    // Null differs from any value and fails every ordering, while a null `self()` is unknown.
    const passesNull = (operator === 'neq') !== match.isNegated;
    const isNull = joinAll('and', [onColumn(path, IS_NULL), onColumn([column], IS_NOT_NULL)]);
    return joinAll('or', [
      { kind: 'some', path, test: NOTHING, compare, declaredAt },
      passesNull && isNull,
    ]);
  });
  return joinAll(match.isNegated ? 'or' : 'and', parts);
}

/** The first clause of a residual, to name in an error. */
function findClause(residual: Residual): Condition {
  if ('condition' in residual) return residual.condition;
  const [first] = childResiduals(residual).filter(({ kind }) => kind !== 'known');
  return first ? findClause(first) : ALWAYS;
}

const recursions = new WeakMap<Recursion, StoredType | undefined>();

/** How the records of a filter's recursion are stored. */
export function getRecursionType(recursion: Recursion): StoredType | undefined {
  return recursions.get(recursion);
}

/** The condition for a recursive action, such as one that a folder inherits from its parent. */
function inTree({ condition, grants }: RecursiveResidual, declaredAt: string): RowPredicate {
  const { coordinate: action, stored } = condition.action;
  const names = stored?.entity?.primaryKey.length
    ? stored.entity.primaryKey
    : stored?.key.map(({ property }) => property);
  const [key = 'id', another] = names ?? [];
  const untranslatable: UntranslatableClause[] = another ? [{ clause: condition, declaredAt }] : [];
  const translatePart = (part: Residual): RowPredicate => {
    const found = where(part, 'value', declaredAt);
    if (typeof found === 'object' && isUntranslatable(found)) untranslatable.push(found);
    return found;
  };

  // Each part's `start` proves the action without a chain, and each of its `steps` through one.
  const split = (part: Residual): { start: RowPredicate; steps: Hop[][] } => {
    if (part.kind === 'again') return { start: false, steps: [[]] };
    if (part.kind === 'elements' && isRecursive(part)) {
      const { start, steps } = split(part.part);
      const path = part.condition.path.keys;
      return {
        start: onElements({ kind: 'some', path, declaredAt }, start),
        steps: steps.map((hops) => [{ path }, ...hops]),
      };
    }
    if (!('parts' in part) || !isRecursive(part)) return { start: translatePart(part), steps: [] };
    const parts = part.parts.map(split);
    const start = joinAll(
      part.kind === 'all' ? 'and' : 'or',
      parts.map((each) => each.start),
    );
    const steps = parts.flatMap((each) => each.steps);
    if (part.kind === 'any') return { start, steps };
    const others = part.parts.filter((each) => !isRecursive(each)).map(translatePart);
    return { start, steps: steps.flatMap((hops) => onlyWhere(others, hops)) };
  };
  const { start, steps } = split(grants());
  if (typeof start === 'boolean') return start;
  if (untranslatable[0]) return untranslatable[0];
  const recursion = { action, key, start: start as RowCondition, steps };
  recursions.set(recursion, stored);
  return { kind: 'some', path: [key], test: NOTHING, recursion, declaredAt };
}

/** A step that starts only from a record which satisfies some conditions; none if no record does. */
function onlyWhere(
  conditions: readonly RowPredicate[],
  [first = { path: [] }, ...rest]: Hop[],
): Hop[][] {
  const all = joinAll('and', [...conditions, first.where ?? true]);
  if (all === false) return [];
  return [[all === true ? first : { ...first, where: all as RowCondition }, ...rest]];
}

/** A clause that no database can evaluate. It is harmless if another makes it irrelevant. */
interface UntranslatableClause {
  readonly clause: Condition;
  readonly declaredAt: string;
}

/** A condition on rows, or what is known without one. */
export type RowPredicate = RowCondition | UntranslatableClause | boolean;

/** The test that no value passes. It stands in where an older adapter cannot read the exact form. */
export const NOTHING: ValueTest = { kind: 'and', tests: [IS_NULL, IS_NOT_NULL] };

/** A condition on a list's elements. It omits `element` if it can, which older adapters ignore. */
export function onElements(list: Omit<PathCondition, 'test'>, element: RowPredicate): RowPredicate {
  const isSome = list.kind === 'some';
  if (element === false) return !isSome && { ...list, test: IS_NULL };
  const anything: ValueTest = { kind: 'or', tests: [IS_NULL, IS_NOT_NULL] };
  if (element === true) return { ...list, test: isSome ? IS_NOT_NULL : anything };
  if (isUntranslatable(element)) return element;

  // Where there is no element, a longer path gives one null.
  const isPath = 'test' in element && !element.element && element.kind === list.kind;
  if (isPath && passes(element.test, null) !== isSome)
    return { ...element, path: [...list.path, ...element.path] };
  return { ...list, test: isSome ? NOTHING : IS_NULL, element };
}

/** ANDs or ORs conditions. */
export function joinAll(kind: 'and' | 'or', parts: readonly RowPredicate[]): RowPredicate {
  // Flattened, so that a grant which is reached in several ways appears once in the query.
  const flat = parts.flatMap((part): readonly RowPredicate[] =>
    typeof part === 'object' && 'conditions' in part && part.kind === kind
      ? part.conditions
      : [part],
  );
  return combine<RowCondition | UntranslatableClause>(
    kind,
    kind === 'or' ? shareRelations([...new Set(flat)]) : [...new Set(flat)],
    (_, open) => open.find(isUntranslatable) ?? { kind, conditions: open as RowCondition[] },
  );
}

/** Whether something is a clause that no database can evaluate. */
function isUntranslatable(
  where: RowCondition | UntranslatableClause,
): where is UntranslatableClause {
  return 'clause' in where;
}

/** Alternatives that go through one relation become one, which a database answers with one subquery. */
function shareRelations(alternatives: readonly RowPredicate[]): RowPredicate[] {
  const groups = new Map<unknown, RowPredicate[]>();
  for (const each of alternatives) {
    const key = needsElement(each) ? each.path[0] : each;
    groups.set(key, [...(groups.get(key) ?? []), each]);
  }
  return [...groups.values()].map((group) => {
    if (group.length === 1) return group[0] as RowPredicate;
    const { path, declaredAt } = group[0] as PathCondition;
    const element = joinAll('or', (group as PathCondition[]).map(withinFirstKey));
    return onElements({ kind: 'some', path: path.slice(0, 1), declaredAt }, element);
  });
}

/** Whether a condition holds just where some element at its path's first key satisfies the rest. */
function needsElement(where: RowPredicate): where is PathCondition {
  if (typeof where !== 'object' || !('test' in where) || where.kind !== 'some') return false;
  return where.element !== undefined || (where.path.length > 1 && !passes(where.test, null));
}

/** A cache, so that a grant which is reached in several ways stays one object. */
const rests = new WeakMap<PathCondition, RowCondition>();

function withinFirstKey(condition: PathCondition): RowCondition {
  const { path, element } = condition;
  const rest =
    rests.get(condition) ??
    (path.length === 1 && element ? element : { ...condition, path: path.slice(1) });
  rests.set(condition, rest);
  return rest;
}
