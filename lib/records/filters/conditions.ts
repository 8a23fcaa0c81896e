// How a filter's conditions are put together.
import type { Condition } from '../../policy/condition.js';
import type { PathCondition, RowCondition, ValueTest } from './row-filter.js';
import { combine, IS_NOT_NULL, IS_NULL, passes } from './value-test.js';

/** A clause that no database can judge. It is no obstacle if another clause makes it irrelevant. */
export interface UntranslatableClause {
  readonly clause: Condition;
  readonly declaredAt: string;
}

/** A condition on rows, or what is known without one. */
export type RowPredicate = RowCondition | UntranslatableClause | boolean;

/** The test that no value passes. It stands in where an older adapter cannot read the exact form. */
export const NOTHING: ValueTest = { kind: 'and', tests: [IS_NULL, IS_NOT_NULL] };

/** Without `element` where the older form says the same, so that any adapter gets it right. */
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
  // Flat, so that a grant which several routes lead to stands once in the query.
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

/** Whether something is a clause that no database can judge. */
export function isUntranslatable(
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

/** Kept, so that a grant which several routes lead to stays one object, and stands once. */
const rests = new WeakMap<PathCondition, RowCondition>();

function withinFirstKey(condition: PathCondition): RowCondition {
  const { path, element } = condition;
  const rest =
    rests.get(condition) ??
    (path.length === 1 && element ? element : { ...condition, path: path.slice(1) });
  rests.set(condition, rest);
  return rest;
}
