import type { Remote } from '../condition.js';
import type { Path } from '../path.js';
import { decoded } from '../stored-type.js';
import { isScalar } from '../values/compare.js';
import { NoValue, readPath } from '../values/read-path.js';
import { getPathRoot, stepBudgetFor, type EvaluationContext } from './residual.js';

/**
 * What some paths give, as one list of values for each item. Paths through the same list are read
 * on one element at a time, and all others go with each. An empty list gives one `Gap` for each path.
 */
export function readItems(
  paths: readonly Path[],
  evaluation: EvaluationContext,
  value: unknown,
  parent: unknown,
): { items: unknown[][]; isList: boolean } {
  const found = paths.map((path) =>
    readPath(getPathRoot(path, evaluation, value, parent), path, stepBudgetFor(path, evaluation)),
  );
  const lists = found.filter((each) => Array.isArray(each));
  const length = Math.max(1, ...lists.map((list) => list.length));
  const items = Array.from({ length }, (_, row) =>
    found.map((each): unknown => (Array.isArray(each) ? each[row] : each)),
  );
  return { items, isList: lists.length > 0 };
}

/** Whether an item's key is left out, as opposed to one that names no record. */
export function isOmitted(parts: readonly unknown[], { inputs }: Remote): boolean {
  const given = parts.filter((_, index) => inputs.length === 1 || !isOfCaller(inputs[index]));
  return given.some(
    (part) => part === null || (part instanceof NoValue && part.cause !== 'missing'),
  );
}

/** The key to look up: one value, or a list for a composite key. Undefined if a part is missing. */
export function decodeKey(parts: readonly unknown[], { inputs, type }: Remote): unknown {
  if (!parts.every(isScalar)) return undefined;
  const stored = parts.map((part, index) =>
    type && !isOfCaller(inputs[index]) ? decoded(type, part) : part,
  );
  if (!stored.every(isScalar)) return undefined;
  return stored.length === 1 ? stored[0] : stored;
}

function isOfCaller(path: Path | undefined): boolean {
  return path?.source === 'user' || path?.source === 'context';
}
