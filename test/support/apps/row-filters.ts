// Adapters for `RowFilter` over plain objects, written from docs/contributing/adapters.md.
import type { Recursion, RowCondition, RowFilter, ValueTest } from 'nestjs-absinthe-permission';
import { compare, valuesAt, type Json } from '../model.js';

function passes(test: ValueTest, value: Json): boolean {
  switch (test.kind) {
    case 'and':
      return test.tests.every((each) => passes(each, value));
    case 'or':
      return test.tests.some((each) => passes(each, value));
    case 'isNull':
      return value === null;
    case 'isNotNull':
      return value !== null;
    case 'in':
    case 'notIn':
      return value !== null && compare(test.kind, value, test.values) === 1;
    default:
      return compare(test.kind, value, test.value) === 1;
  }
}

/** `recordsOf` gives all records of an action's type. Without it, `recursion` is not known. */
function adapter(knowsElements: boolean, recordsOf?: (action: string) => Json[]) {
  const trees = new Map<Recursion, Json[]>();
  function keysOf(recursion: Recursion): Json[] {
    const { action, key, start, steps } = recursion;
    if (trees.has(recursion)) return trees.get(recursion)!;
    let keys: Json[] = [];
    const leads = ([hop, ...rest]: Recursion['steps'][number], record: Json): boolean =>
      hop
        ? (!hop.where || satisfies(hop.where, record)) &&
          valuesAt(record, hop.path).some((next) => next !== null && leads(rest, next))
        : keys.includes(record[key]);
    for (let count = -1; count < keys.length;) {
      count = keys.length;
      keys = recordsOf!(action)
        .filter((each) => satisfies(start, each) || steps.some((step) => leads(step, each)))
        .map((each) => each[key]);
    }
    trees.set(recursion, keys);
    return keys;
  }

  function satisfies(condition: RowCondition, row: Json): boolean {
    if ('conditions' in condition) {
      const method = condition.kind === 'and' ? 'every' : 'some';
      return condition.conditions[method]((each) => satisfies(each, row));
    }
    const { kind, path, test, element, recursion } = condition;
    if (condition.compare && knowsElements) {
      const { kind: operator, column } = condition.compare;
      return valuesAt(row, path.slice(0, -1))[kind]((record) => {
        const [left, right] = [record?.[path.at(-1)!] ?? null, record?.[column] ?? null];
        if ([left, right].some(Array.isArray)) throw new Error('A list cannot become a filter.');
        return left !== null && right !== null && compare(operator, left, right) === 1;
      });
    }
    const values = valuesAt(row, path);
    if (recursion && recordsOf) return values[kind]((each) => keysOf(recursion).includes(each));
    return element && knowsElements
      ? values.filter((each) => each !== null)[kind]((each) => satisfies(element, each))
      : values[kind]((each) => passes(test, each));
  }
  return (filter: RowFilter, rows: Json[]): number[] =>
    rows
      .filter((row) =>
        filter.kind === 'condition'
          ? satisfies(filter.condition, row)
          : filter.kind === 'everything',
      )
      .map(({ id }) => id);
}

/** The ids of the rows that pass a filter. */
export const idsPassing = adapter(true);

/** The same for an adapter that knows neither `element` nor `compare`. */
export const idsPassingTests = adapter(false);

/** The same for one that knows `recursion` too. */
export const idsPassingTrees = (
  filter: RowFilter,
  rows: Json[],
  recordsOf: (action: string) => Json[],
) => adapter(true, recordsOf)(filter, rows);
