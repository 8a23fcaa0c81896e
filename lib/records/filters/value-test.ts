// Translates the comparisons of one clause into a row filter's test of a value.
import type { ResolvedComparison } from '../../policy/evaluation/residual.js';
import { isScalar, plain, toInstant } from '../../policy/values/compare.js';
import { toDecimal } from '../../policy/values/decimal.js';
import { satisfies, ValueSet } from '../../policy/values/operators.js';
import { MISSING } from '../../policy/values/read-path.js';
import { toUuid, usualSpellings, type SpellingTolerance } from '../../policy/values/spelling.js';
import type { RowValue, ValueTest } from './row-filter.js';

/** The ordering that holds just where another does not. */
export const OPPOSITE = { gt: 'lte', gte: 'lt', lt: 'gte', lte: 'gt' } as const;
/** The test that only null passes. */
export const IS_NULL: ValueTest = { kind: 'isNull' };
/** The test that all but null pass. */
export const IS_NOT_NULL: ValueTest = { kind: 'isNotNull' };

/** The test for the values of which the comparisons are `wanted`, that is, true or false. */
export function toValueTest(
  comparisons: readonly ResolvedComparison[],
  wanted: boolean,
): ValueTest | boolean {
  const tests = comparisons.map((comparison) => comparisonTest(comparison, wanted));
  return combine(wanted ? 'and' : 'or', tests, joinTests);
}

/** Whether a value passes a test, by the comparisons that evaluate rows in memory. */
export function passes(test: ValueTest, value: unknown): boolean {
  if ('tests' in test)
    return test.tests[test.kind === 'and' ? 'every' : 'some']((each) => passes(each, value));
  if (value === null || !('value' in test || 'values' in test))
    return (value === null) === (test.kind === 'isNull');
  if (test.kind === 'notIn' && test.uuids) return !test.uuids.includes(toUuid(value) ?? '');
  const other = 'values' in test ? new ValueSet(test.values) : test.value;
  const tolerance = test.kind === 'notIn' && test.anySpelling ? 'id' : 'none';
  return satisfies(value, { operator: test.kind, other, tolerance }) === true;
}

function comparisonTest(
  { operator, other, tolerance }: ResolvedComparison,
  wanted: boolean,
): ValueTest | boolean {
  if (other === MISSING || operator === 'provided') return false;
  if (operator === 'eq' || operator === 'neq' || operator === 'in' || operator === 'notIn') {
    const members = other instanceof ValueSet ? other.members : [other];
    const isAmong = (operator === 'eq' || operator === 'in') === wanted;
    return isAmong ? amongTest(members) : outsideTest(members, tolerance);
  }
  const [value] = [...rowValues([other]), ...longDecimals([other])];
  const ordered = value !== undefined && { kind: wanted ? operator : OPPOSITE[operator], value };
  return combine('or', [!wanted && IS_NULL, ordered], joinTests);
}

function amongTest(members: readonly unknown[]): ValueTest | boolean {
  const values = rowValues(members);
  const decimals = longDecimals(members).map((value) =>
    joinTests('and', [
      { kind: 'gte', value },
      { kind: 'lte', value },
    ]),
  );
  return combine(
    'or',
    [members.includes(null) && IS_NULL, values.length > 0 && { kind: 'in', values }, ...decimals],
    joinTests,
  );
}

function outsideTest(
  members: readonly unknown[],
  tolerance: SpellingTolerance,
): ValueTest | boolean {
  if (members.includes(MISSING)) return false;
  // Even an empty list gives a test and not `true`: the path must stay, so that it gets loaded.
  const values = rowValues(members);
  const decimals = longDecimals(members);
  // Only null is known to differ from a member such as an object.
  const allComparable =
    values.length + decimals.length === members.filter((member) => member !== null).length;
  const differs = combine<ValueTest>(
    'and',
    [
      allComparable,
      values.length > 0 ? { kind: 'notIn', values, anySpelling: tolerance === 'id' } : IS_NOT_NULL,
      tolerance === 'none' || otherUuidTest(values),
      ...decimals.map((value) =>
        joinTests('or', [
          { kind: 'lt', value },
          { kind: 'gt', value },
        ]),
      ),
    ],
    joinTests,
  );
  return combine('or', [!members.includes(null) && IS_NULL, differs], joinTests);
}

/** A test of its own, so that other text in the same list is still compared exactly. */
function otherUuidTest(values: readonly RowValue[]): ValueTest | true {
  const uuids = [...new Set(values.flatMap((value) => toUuid(value) ?? []))];
  if (uuids.length === 0) return true;
  return { kind: 'notIn', values: uuids.flatMap(usualSpellings), anySpelling: true, uuids };
}

/** Decimal objects that no number holds, as text. Only an ordering reads text as a number. */
function longDecimals(members: readonly unknown[]): string[] {
  return members
    .map(plain)
    .flatMap((value) => (typeof value === 'object' ? (toDecimal(value) ?? []) : []));
}

function rowValues(members: readonly unknown[]): RowValue[] {
  return members
    .map(plain)
    .filter((value): value is RowValue =>
      typeof value === 'object'
        ? toInstant(value) !== undefined
        : isScalar(value) && !Number.isNaN(value),
    );
}

function joinTests(kind: 'and' | 'or', tests: ValueTest[]): ValueTest {
  return { kind, tests };
}

/** ANDs or ORs parts, of which some are already known. */
export function combine<T extends object>(
  kind: 'and' | 'or',
  parts: readonly (T | boolean)[],
  join: (kind: 'and' | 'or', open: T[]) => T,
): T | boolean {
  const deciding = kind === 'or';
  if (parts.includes(deciding)) return deciding;
  const open = parts.filter((part) => typeof part !== 'boolean');
  return open.length > 1 ? join(kind, open) : (open[0] ?? !deciding);
}
