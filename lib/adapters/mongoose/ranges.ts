// A test as alternatives that each use an operator once. `$elemMatch` takes no more for plain values.
import type { Ordering } from '../../policy/condition.js';
import { isOrdered } from '../../policy/values/compare.js';
import { ValueSet } from '../../policy/values/operators.js';
import type { RowValue, ValueTest } from '../../records/filters/row-filter.js';
import { OPPOSITE } from '../../records/filters/value-test.js';

/** The values of a path's own type that satisfy each entry. Null is never among them. */
export type Range = { in?: RowValue[]; notIn?: RowValue[] } & { [Bound in Ordering]?: RowValue };

/** A test that joins no others. */
export type SingleTest = Exclude<ValueTest, { tests: unknown }>;

/** The orderings that a range may have. */
export const ORDERINGS = Object.keys(OPPOSITE) as Ordering[];

/** The values that pass a test or, without `wanted`, fail it. `rangeOf` gives a range of one entry. */
export function rangesOf(
  test: ValueTest,
  wanted: boolean,
  rangeOf: (test: SingleTest) => Range | boolean,
): Range[] {
  if (!('tests' in test)) {
    const range = rangeOf(test);
    if (typeof range === 'boolean') return range === wanted ? [{}] : [];
    return [wanted ? range : complementOf(range)];
  }
  const parts = test.tests.map((each) => rangesOf(each, wanted, rangeOf));
  if ((test.kind === 'or') === wanted) return parts.flat();
  return parts.reduce(
    (all, part) => all.flatMap((one) => part.map((other) => inBoth(one, other))),
    [{}],
  );
}

function complementOf(range: Range): Range {
  const ordering = ORDERINGS.find((each) => each in range);
  if (ordering) return { [OPPOSITE[ordering]]: range[ordering] };
  return range.in ? { notIn: range.in } : { in: range.notIn };
}

function inBoth(one: Range, other: Range): Range {
  const both = { ...one, ...other };
  if (one.notIn && other.notIn) both.notIn = [...one.notIn, ...other.notIn];
  if (one.in && other.in) {
    const members = new ValueSet(one.in);
    both.in = other.in.filter((value) => members.has(value, 'none') === true);
  }
  for (const each of ORDERINGS)
    if (each in one && each in other && isOrdered(one[each], each, other[each]) === true)
      both[each] = one[each];
  return both;
}
