// A write is judged without the chains through its own record, which a database can see to as well.
import type { LeftOut } from '../../policy/settle/residual.js';
import { plain } from '../../policy/values/compare.js';
import { readProperty } from '../../policy/values/orm-values.js';
import type { Hop, Recursion, RowCondition, RowValue } from './row-filter.js';
import { getRecursionType } from './to-filter.js';

/** The same condition, but no tree in it starts at a record or passes through it. */
export function leaveOut(root: RowCondition, { fetcherKey, record }: LeftOut): RowCondition {
  // A part that several grants lead to stays one object.
  const done = new Map<object, unknown>();
  const once = <T extends object>(part: T, convert: () => T): T => {
    if (!done.has(part)) done.set(part, convert());
    return done.get(part) as T;
  };
  const inCondition = (condition: RowCondition): RowCondition =>
    once(condition, () => {
      if ('conditions' in condition)
        return { ...condition, conditions: condition.conditions.map(inCondition) };
      const { element, recursion, declaredAt } = condition;
      if (element) return { ...condition, element: inCondition(element) };
      if (!recursion) return condition;
      return { ...condition, recursion: once(recursion, () => inTree(recursion, declaredAt)) };
    });

  const inTree = (recursion: Recursion, declaredAt: string): Recursion => {
    const inHop = (hop: Hop): Hop => (hop.where ? { ...hop, where: inCondition(hop.where) } : hop);
    const start = inCondition(recursion.start);
    const steps = recursion.steps.map((hops) => hops.map(inHop));
    if (getRecursionType(recursion)?.fetcherKey !== fetcherKey)
      return { ...recursion, start, steps };

    const values = [plain(readProperty(record, recursion.key)) as RowValue];
    const test = { kind: 'notIn', values, anySpelling: false } as const;
    const isOther: RowCondition = { kind: 'some', path: [recursion.key], test, declaredAt };
    const andIsOther = (where?: RowCondition): RowCondition =>
      where ? { kind: 'and', conditions: [isOther, where] } : isOther;
    return {
      ...recursion,
      start: andIsOther(start),
      steps: steps.map(([first = { path: [] }, ...rest]) => [
        { ...first, where: andIsOther(first.where) },
        ...rest,
      ]),
    };
  };
  return inCondition(root);
}
