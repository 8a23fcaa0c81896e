// A fast path for evaluating a residual in the common case: plain values in ordinary objects. It
// may always answer "unsure" (undefined), and then the residual's own test decides.
import { types } from 'node:util';
import type { Path } from '../path.js';
import { satisfies } from '../values/operators.js';
import { isFiltered } from '../values/orm-values.js';
import { childResiduals, type Residual } from './residual.js';

/** Whether a residual's test would be true, with nothing to log. Undefined for "unsure". */
export type QuickTest = (value: unknown, parent: unknown) => boolean | undefined;

const compiled = new WeakMap<Residual, QuickTest | undefined>();
const sizes = new WeakMap<Residual, number>();

/** A quick test does not memoize `$may`, so its work can double with each nested action. */
const MAX_SIZE = 200;

/** The quick test of a residual; undefined if it runs the app's code, reads the arguments or is large. */
export function compileQuickTest(residual: Residual): QuickTest | undefined {
  if (!compiled.has(residual))
    compiled.set(residual, countNodes(residual) <= MAX_SIZE ? compile(residual) : undefined);
  return compiled.get(residual);
}

function countNodes(residual: Residual): number {
  const size =
    sizes.get(residual) ??
    childResiduals(residual).reduce((sum, part) => sum + countNodes(part), 1);
  sizes.set(residual, size);
  return size;
}

function compile(residual: Residual): QuickTest | undefined {
  if (residual.kind === 'opaque' || residual.kind === 'again' || residual.kind === 'withSelf')
    return undefined;
  if (residual.kind === 'known') {
    const { truth, indeterminacy } = residual.outcome;
    const answer = indeterminacy?.warning ? undefined : truth === true;
    return () => answer;
  }
  if ('parts' in residual) {
    const parts = residual.parts.map(compileQuickTest);
    // A single part stands for correlated paths, whose full test may have to log a warning.
    if (parts.length < 2 || parts.includes(undefined)) return undefined;
    return compileJoin(parts as QuickTest[], residual.kind === 'any');
  }

  const { path } = residual.condition;
  if (path.source !== 'value' && path.source !== 'parent') return undefined;
  if (residual.kind === 'match') return compileMatch(residual);
  const part = compileQuickTest(residual.part);
  if (!part) return undefined;
  if (residual.kind === 'elements')
    return compileElements(path, part, residual.quantifier === 'some');
  return (value, parent) => {
    const record = read(path, value, parent);
    return typeof record === 'object' ? part(record, undefined) : undefined;
  };
}

function compileJoin(parts: readonly QuickTest[], deciding: boolean): QuickTest {
  return (value, parent) => {
    for (const part of parts) {
      const answer = part(value, parent);
      if (answer !== !deciding) return answer;
    }
    return !deciding;
  };
}

function compileMatch({
  condition,
  comparisons,
  isNegated,
}: Extract<Residual, { kind: 'match' }>): QuickTest {
  const { path } = condition;
  return (value, parent) => {
    const found = read(path, value, parent);
    if (
      found === undefined ||
      (typeof found === 'object' && found !== null && !types.isDate(found))
    )
      return unsure(found);
    for (const comparison of comparisons) {
      const truth = satisfies(found, comparison);
      if (truth !== true) return truth === false ? isNegated : undefined;
    }
    return !isNegated;
  };
}

function compileElements(path: Path, part: QuickTest, deciding: boolean): QuickTest {
  return (value, parent) => {
    const found = read(path, value, parent);
    if (found === null) return !deciding;
    if (isPlainRecord(found)) return part(found, parent);
    // Mongoose's arrays have a `$parent`, and may have been cut short.
    if (!Array.isArray(found) || (found as { $parent?: unknown }).$parent) return unsure(found);
    for (const element of found as unknown[]) {
      const answer = isPlainRecord(element) ? part(element, parent) : unsure(element);
      if (answer !== !deciding) return answer;
    }
    return !deciding;
  };
}

/** What is at a path, if only ordinary records lie on the way. Through null, it is null. */
function read({ source, inElement, keys }: Path, value: unknown, parent: unknown): unknown {
  let found = source === 'parent' && !inElement ? parent : value;
  for (const key of keys) {
    if (!isPlainRecord(found)) return found === null ? null : unsure(found);
    const next = found[key];
    if (typeof next === 'object' && isFiltered(found, key, next)) return undefined;
    found = next;
  }
  return found;
}

/** An object that is no list, promise or special value of an ORM, so that its properties are just read. */
function isPlainRecord(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const marks = value as Record<string | symbol, unknown>;
  return (
    marks[Symbol.iterator] === undefined &&
    marks.then === undefined &&
    marks.unwrap === undefined &&
    marks.__helper === undefined &&
    marks.$__isNested === undefined
  );
}

function unsure(value: unknown): undefined {
  // A getter may have compiled this promise just now, and nobody else awaits it.
  if (value instanceof Promise) value.catch(() => undefined);
  return undefined;
}
