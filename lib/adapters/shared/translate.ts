// Walks a row filter's condition for every adapter. Each ORM supplies its tables and its AND and OR.
import { attempt, isThenable } from '../../policy/control-flow.js';
import { describeKind } from '../../policy/messages.js';
import type {
  ColumnComparison,
  PathCondition,
  Recursion,
  RowCondition,
  RowFilter,
  RowValue,
  ValueTest,
} from '../../records/filters/row-filter.js';
import { passes } from '../../records/filters/value-test.js';

/** How an ORM combines conditions. `Where` is its form of one, such as a piece of SQL. */
export interface Logic<Where> {
  readonly always: Where;
  readonly never: Where;
  join(kind: 'and' | 'or', parts: readonly Where[]): Where;
}

/** The rows of one entity at one place in a query. Paths start at them; `condition` has the whole path. */
export interface FilterTable<Where> {
  /** The first relation on a path, if there is one. */
  relationOn(path: readonly string[], condition: PathCondition): Related<Where> | undefined;
  /** The column at a path passes the condition's test. Throws `Inexpressible` if there is none. */
  test(path: readonly string[], condition: PathCondition): Where;
  /** The column at a path compares so with the one at `other`. Throws `Inexpressible` if it cannot. */
  compare(
    path: readonly string[],
    other: readonly string[],
    kind: Operator,
    condition: PathCondition,
  ): Where;
  /** The row is among the records of a recursion. Absent if the ORM cannot follow one. */
  inTree?(recursion: Recursion, condition: PathCondition): Where;
}

/** How one column compares with another. */
export type Operator = ColumnComparison['kind'];

/** Completes a sentence about a path whose comparison with another column is refused. */
export const UNLIKE_COLUMNS =
  'is compared with self(), which needs two single columns of one type that the database compares as policies do';

/** The test that a comparison of two columns comes to, where the second has a known value. */
export function comparedWith(kind: Operator, value: RowValue): ValueTest {
  if (kind === 'eq') return { kind: 'in', values: [value] };
  return kind === 'neq' ? { kind: 'notIn', values: [value], anySpelling: false } : { kind, value };
}

/** The rows that a relation leads to, whether it gives one or many. */
export interface Related<Where> {
  /** What is left of the path. */
  readonly rest: readonly string[];
  /** Some related row satisfies `where`. */
  some(where: (related: FilterTable<Where>) => Where): Where;
  /** `where` is true, and not just NULL, of each related row. It holds if there is none. */
  every(where: (related: FilterTable<Where>) => Where): Where;
  /** The condition's test on the row's own foreign key, where that says the same without a join. */
  testForeignKey?(): Where | undefined;
}

/** A filter's condition in an ORM's terms. What null, lists and elements mean is decided here. */
export function translate<Where>(
  root: RowCondition,
  rows: FilterTable<Where>,
  logic: Logic<Where>,
): Where {
  const { always, never } = logic;

  const ofValues = (
    condition: PathCondition,
    table: FilterTable<Where>,
    path: readonly string[],
  ): Where => {
    const { recursion, compare } = condition;
    if (compare && (path.length <= 1 || !table.relationOn(path, condition))) {
      const other = [...path.slice(0, -1), compare.column];
      if (path.length === 0 || [path, other].some((each) => table.relationOn(each, condition)))
        throw new Inexpressible(condition, UNLIKE_COLUMNS);
      return table.compare(path, other, compare.kind, condition);
    }
    // The path ends at a related row, which is an object to the test.
    if (path.length === 0) return passes(condition.test, {}) ? always : never;
    const relation = table.relationOn(path, condition);
    if (!relation) {
      if (!recursion) return table.test(path, condition);
      if (table.inTree && path.length === 1) return table.inTree(recursion, condition);
      throw new Inexpressible(condition, `needs a recursive query, for ${recursion.action}`);
    }
    const byKey = recursion || compare ? undefined : relation.testForeignKey?.();
    if (byKey !== undefined) return byKey;

    const found = relation[condition.kind]((next) => ofValues(condition, next, relation.rest));
    // Where nothing is related, the path reads as one null.
    const nullPasses = passes(condition.test, null);
    if (condition.kind === 'some')
      return nullPasses ? logic.join('or', [found, relation.every(() => never)]) : found;
    return nullPasses ? found : logic.join('and', [found, relation.some(() => always)]);
  };

  const ofElements = (
    condition: PathCondition,
    element: RowCondition,
    table: FilterTable<Where>,
    path: readonly string[],
  ): Where => {
    const relation = table.relationOn(path, condition);
    if (!relation) return where(element, table, path, condition.path);
    return relation[condition.kind]((next) => ofElements(condition, element, next, relation.rest));
  };

  /** The condition's paths start at `embedded` from the table, which is `above` from the root. */
  const where = (
    condition: RowCondition,
    table: FilterTable<Where>,
    embedded: readonly string[],
    above: readonly string[],
  ): Where => {
    if ('conditions' in condition) {
      const parts = condition.conditions.map((each) => where(each, table, embedded, above));
      return logic.join(condition.kind, parts);
    }
    const whole = { ...condition, path: [...above, ...condition.path] };
    const path = [...embedded, ...condition.path];
    return condition.element
      ? ofElements(whole, condition.element, table, path)
      : ofValues(whole, table, path);
  };
  return where(root, rows, [], []);
}

/** A rule that no query can express exactly. A fetcher that meets it leaves the rule to the check in memory. */
export class Inexpressible extends Error {
  /** `reason` completes a sentence about the path, as in "is no column of Ticket". */
  constructor({ declaredAt, path }: PathCondition, reason: string, language = 'SQL') {
    super(
      `${declaredAt} cannot become ${language}: the path ${JSON.stringify(path.join('.'))} ${reason}.`,
    );
  }
}

/** What `translate` gives, or undefined if it meets a rule that no query can express. */
export function ifExpressible<Query>(translate: () => Promise<Query>): Promise<Query | undefined>;
export function ifExpressible<Query>(translate: () => Query): Query | undefined;
export function ifExpressible(translate: () => unknown): unknown {
  return attempt(translate, (error) => {
    if (error instanceof Inexpressible) return undefined;
    throw error;
  });
}

/** Throws unless it is given a row filter. Any other value would leave the query unfiltered. */
export function checkFilter(filter: unknown): void {
  const kind = (filter as Partial<RowFilter> | undefined)?.kind;
  if (kind === 'everything' || kind === 'nothing' || kind === 'condition') return;
  const got = isThenable(filter) ? 'a promise. Await it first' : describeKind(filter);
  throw new Error(`Expected the filter that filterFor gives, got ${got}.`);
}
