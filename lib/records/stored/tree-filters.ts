// For a database that cannot follow a tree in one query: each recursion becomes a list of keys.
import type { LeftOut } from '../../policy/evaluation/residual.js';
import { plain } from '../../policy/values/compare.js';
import { readProperty } from '../../policy/values/orm-values.js';
import { inTime } from '../fetchers/batches.js';
import type { Table } from '../fetchers/fetcher.types.js';
import type {
  Hop,
  PathCondition,
  Recursion,
  RowCondition,
  RowFilter,
  RowValue,
  ValueTest,
} from '../filters/row-filter.js';
import {
  getRecursionType,
  joinAll,
  NoFilter,
  onElements,
  type RowPredicate,
} from '../filters/to-filter.js';

/** Few enough for any database to take beside a rule's own values, and beside each other's steps. */
const KEYS_PER_QUERY = 800;

/** The tests whose values are keys of stored records, which an adapter need not look up again. */
export const FOUND_KEYS = new WeakSet<ValueTest>();

/** The same filter, with the keys that each recursion allows in its place. */
export async function withTreeKeys(
  filter: RowFilter,
  connectionTo: (table: Table) => unknown,
  { maxLookups, fetchTimeout }: { maxLookups: number; fetchTimeout: number },
): Promise<RowFilter> {
  if (filter.kind !== 'condition' || !hasRecursion(filter.condition, new Set())) return filter;
  const done = new Map<object, Promise<RowPredicate>>();
  const lists = new Map<Recursion, Promise<RowValue[]>>();

  const resolve = (condition: RowCondition): Promise<RowPredicate> => {
    if (!done.has(condition)) done.set(condition, resolveOnce(condition));
    return done.get(condition) as Promise<RowPredicate>;
  };
  const resolveOnce = async (condition: RowCondition): Promise<RowPredicate> => {
    if ('conditions' in condition)
      return joinAll(condition.kind, await Promise.all(condition.conditions.map(resolve)));
    const { recursion, element, kind, path, declaredAt } = condition;
    if (element) return onElements({ kind, path, declaredAt }, await resolve(element));
    const table = recursion && (getRecursionType(recursion)?.entity as Table | undefined);
    if (!recursion || !table?.keysWhere) return condition;
    if (!lists.has(recursion)) lists.set(recursion, walkTree(recursion, table, declaredAt));
    return among(path, (await lists.get(recursion)) as RowValue[], declaredAt);
  };

  const walkTree = async (
    { action, key, start, steps }: Recursion,
    table: Table,
    declaredAt: string,
  ): Promise<RowValue[]> => {
    const connection = await inTime(connectionTo(table), fetchTimeout);
    const found = new Map<unknown, RowValue>();
    const hops = await Promise.all(
      steps.map((step) =>
        Promise.all(
          step.map(async ({ path, where }) => ({
            path,
            where: where ? await resolve(where) : true,
          })),
        ),
      ),
    );
    const leadingTo = (keys: RowValue[]): RowPredicate =>
      joinAll(
        'or',
        hops.map((step) => buildChainCondition(step, among([key], keys, declaredAt), declaredAt)),
      );

    for (let asked = [await resolve(start)]; asked.length > 0;) {
      const conditions = asked.filter((each): each is RowCondition | true => each !== false);
      const asking = conditions.map(
        async (each) => (await table.keysWhere?.(each, key, maxLookups + 1, connection)) ?? [],
      );
      const answers = await inTime(Promise.all(asking), fetchTimeout);
      const fresh: RowValue[] = [];
      for (const value of answers.flat().map(plain) as RowValue[]) {
        if (!found.has(value.valueOf())) fresh.push(value);
        found.set(value.valueOf(), value);
      }
      if (found.size > maxLookups) {
        throw new NoFilter(
          `${action} allows more than ${maxLookups} records (maxLookups), which is too many for a ` +
            'filter to list by their keys. Raise the limit, or store the ancestors of each record.',
        );
      }
      const size = Math.ceil(KEYS_PER_QUERY / steps.length);
      asked = Array.from({ length: Math.ceil(fresh.length / size) }, (_, index) =>
        leadingTo(fresh.slice(index * size, (index + 1) * size)),
      );
    }
    return [...found.values()];
  };

  const condition = await resolve(filter.condition);
  if (typeof condition === 'boolean')
    return { kind: condition ? 'everything' : 'nothing', relations: [] };
  return { ...filter, condition: condition as RowCondition };
}

function hasRecursion(condition: RowCondition, seen: Set<RowCondition>): boolean {
  if (seen.size === seen.add(condition).size) return false;
  if ('conditions' in condition)
    return condition.conditions.some((each) => hasRecursion(each, seen));
  return condition.element
    ? hasRecursion(condition.element, seen)
    : condition.recursion !== undefined;
}

function among(
  path: readonly string[],
  values: RowValue[],
  declaredAt: string,
): PathCondition | false {
  const test: ValueTest = { kind: 'in', values };
  FOUND_KEYS.add(test);
  return values.length > 0 && { kind: 'some', path, test, declaredAt };
}

/** The condition that a step's hops lead to a record which satisfies `end`. */
function buildChainCondition(
  hops: readonly { path: Hop['path']; where: RowPredicate }[],
  end: RowPredicate,
  declaredAt: string,
): RowPredicate {
  return hops.reduceRight(
    (rest, { path, where }) =>
      joinAll('and', [
        where,
        path.length > 0 ? onElements({ kind: 'some', path, declaredAt }, rest) : rest,
      ]),
    end,
  );
}

/** The same condition, but no tree in it starts at or passes through the record being written. */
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
