// Says why a clause is indeterminate, with a warning where the developer may be the cause.
import { types } from 'node:util';
import { onlyExcludes, type Comparison, type Match, type May } from '../condition.js';
import {
  getPathRoot,
  type EvaluationContext,
  type ResolvedComparison,
} from '../evaluation/residual.js';
import { describeKind } from '../messages.js';
import type { Path } from '../path.js';
import { isScalar, plain } from '../values/compare.js';
import { satisfies, ValueSet } from '../values/operators.js';
import { MISSING, NoValue, readPath } from '../values/read-path.js';
import { describePath } from './describe.js';
import type { Indeterminacy } from './outcome.js';

const EFFECT = 'so the clause is unknown and counts against the caller.';

/** Why the comparison of the value at a path is indeterminate. */
export function explainIndeterminate(
  found: unknown,
  { path, comparisons: written }: Match,
  comparisons: readonly ResolvedComparison[],
  evaluation: EvaluationContext,
): Indeterminacy {
  if (found === MISSING) return missingPath(path, evaluation, true);
  const index = comparisons.findIndex((each) => satisfies(found, each) === 'unknown');
  const { operator, other, tolerance } = comparisons[index] as ResolvedComparison;
  const { operand } = written[index] as Comparison;
  if (other === MISSING && operand.kind === 'reference') {
    const isUndefined = [readPath(getPathRoot(operand.path, evaluation), operand.path)]
      .flat()
      .includes(MISSING);
    const needsList = operator === 'in' || operator === 'notIn';
    const problem = needsList ? 'is missing or no list' : undefined;
    return missingPath(operand.path, evaluation, isUndefined, problem);
  }
  if (found instanceof NoValue && found.cause === 'nullOverDefault')
    return missingPath(path, evaluation, false, 'was sent as null in place of its default');
  const value = found instanceof NoValue ? null : found;
  const culprit = other instanceof ValueSet ? other.incomparableWith(value) : other;
  // There is a tolerance whenever an argument is compared, and a client must not write to the log.
  return incomparable(
    path,
    tolerance === 'none' && culprit !== undefined ? [value, culprit] : undefined,
  );
}

/** A path gave nothing to compare. An undefined property gets a warning; null or no user does not. */
export function missingPath(
  path: Path,
  { user }: EvaluationContext,
  isUndefined: boolean,
  problem = 'is missing',
): Indeterminacy {
  const why = `${describePath(path)} ${problem}`;
  if (!isUndefined || path.source === 'args' || (path.source === 'user' && !user)) return { why };
  const text =
    `${path.keys.join('.')} is undefined on ${describeOwner(path)}, ${EFFECT} ` +
    (path.source === 'user' || path.source === 'context'
      ? "Is the path misspelt, or not set by this field's guards?"
      : 'Is the path misspelt, or the relation not loaded? A type that is named unlike its entity needs @StoredAs.');
  return { why, warning: { topic: 'a-property-is-undefined', text }, lacking: path.source };
}

/** Two values cannot be compared. Without `pair`, a client may be the cause. */
function incomparable(path: Path, pair?: readonly [unknown, unknown]): Indeterminacy {
  const why = 'the values cannot be compared';
  if (!pair) return { why };
  const text =
    `${path.keys.join('.')} on ${describeOwner(path)} is ${describeOperandKind(pair[0])}, which cannot be ` +
    `compared with ${describeOperandKind(pair[1])}, ${EFFECT}`;
  return { why, warning: { topic: 'two-values-cannot-be-compared', text } };
}

/** `$may` stands under a foreign key, as in `{ postId: { $may: … } }`. */
export function keyForRecord({ action }: May): Indeterminacy {
  const why = 'the path gives no record';
  const text =
    `${action.coordinate} is asked of a path that gives a key and not a record, ${EFFECT} ` +
    'Name the relation, such as post in place of postId.';
  return { why, warning: { topic: 'two-values-cannot-be-compared', text } };
}

/** A matcher is true of some elements of a list, and false of others. */
export function splitList(match: Match): Indeterminacy {
  const { path, needsAgreement } = match;
  const why = `${describePath(path)} has elements that disagree`;
  if (path.source === 'args' || !onlyExcludes(match)) return { why };
  const text =
    `${path.keys.join('.')} passes through a list in which neq or notIn holds for some elements ` +
    `only, ${needsAgreement ? EFFECT : 'which makes the clause true.'} Say which is meant, with $none or $some.`;
  return { why, warning: { topic: 'a-path-through-a-list-is-ambiguous', text } };
}

/** Several paths through a list are satisfied, but by no one element. */
export function differentElements(list: Path): Indeterminacy {
  const why = `different elements of ${describePath(list)} satisfy them`;
  const text =
    `Several paths pass through the list ${list.keys.join('.')}, and different elements satisfy them, ` +
    `${EFFECT} Write $some or $none for one element, or $and for each path on its own.`;
  return { why, warning: { topic: 'a-path-through-a-list-is-ambiguous', text } };
}

function describeOwner({ source, inElement }: Path): string {
  return inElement ? `an element in the ${source}` : `the ${source}`;
}

function describeOperandKind(operand: unknown): string {
  const value = plain(operand);
  if (types.isDate(value)) return Number.isNaN(value.getTime()) ? 'an invalid date' : 'a date';
  if (ArrayBuffer.isView(value)) return 'bytes';
  if (Number.isNaN(value)) return 'NaN';
  return typeof value === 'object' && isScalar(value) ? 'a number' : describeKind(value);
}
