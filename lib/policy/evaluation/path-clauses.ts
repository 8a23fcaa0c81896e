// Partially evaluates the clauses on a path: matchers, `$some` and `$every`.
import {
  Cost,
  estimateCost,
  listReferences,
  onlyExcludes,
  reads,
  readsSelf,
  type Comparison,
  type Elements,
  type Match,
  type Operand,
} from '../condition.js';
import { explainIndeterminate, missingPath, splitList } from '../explain/indeterminacy.js';
import { decided, indeterminate, moreUrgent, Outcome, rewordAs } from '../explain/outcome.js';
import type { Path } from '../path.js';
import { countTextSteps } from '../step-budget.js';
import { agree, and, or, type Truth } from '../values/compare.js';
import { satisfies, ValueSet } from '../values/operators.js';
import {
  MISSING,
  NoValue,
  readElements,
  readList,
  readPath,
  readSingle,
} from '../values/read-path.js';
import { spellingToleranceFor } from '../values/spelling.js';
import {
  always,
  getPathRoot,
  isKnown,
  onceIfConstant,
  stepBudgetFor,
  testAll,
  type EvaluationContext,
  type Residual,
  type ResolvedComparison,
  type Test,
} from './residual.js';

/** An indexed member of a list takes several times the memory of a value. */
const STEPS_PER_MEMBER = 5;

/** Partially evaluates one path and its matcher. */
export function partiallyEvaluateMatch(
  match: Match,
  evaluation: EvaluationContext,
  isNegated: boolean,
): Residual {
  const { path } = match;
  if (!evaluation.self && listReferences(match).some(({ source }) => source === 'value')) {
    // Its test is never run: the `withSelf` around it evaluates it again for each row.
    const comparisons = match.comparisons.map((each) => resolveComparison(each, path, evaluation));
    const { test } = always(indeterminate(match, { why: 'there is no record' }));
    return { kind: 'opaque', condition: match, match: { isNegated, comparisons }, test };
  }
  if (!evaluation.parent && listReferences(match).some(({ source }) => source === 'parent'))
    return deferUntilParent(match, evaluation, isNegated);

  const comparisons = match.comparisons.map((each) => resolveComparison(each, path, evaluation));
  if (comparisons.every(({ other }) => other === MISSING))
    return always(indeterminate(match, explainIndeterminate(null, match, comparisons, evaluation)));

  const [yes, no] = [decided(match, true, isNegated), decided(match, false, isNegated)];
  const work = stepBudgetFor(path, evaluation);
  // A client's long text is gone through again for each value that it is compared with.
  const steps = listReferences(match).some(({ source }) => source === 'args')
    ? comparisons
        .flatMap(({ other }) => (other instanceof ValueSet ? other.scanned : [other]))
        .reduce((sum: number, other) => sum + countTextSteps(other), 0)
    : 0;
  const compareValue = (found: unknown): Truth => {
    if (steps > 0) evaluation.work?.spend(steps);
    let truth: Truth = true;
    for (const comparison of comparisons) truth = and(truth, satisfies(found, comparison));
    return truth;
  };
  const unknownAt = (found: unknown): Outcome =>
    indeterminate(match, explainIndeterminate(found, match, comparisons, evaluation));
  const evaluateList = (list: unknown[]): Outcome => {
    const truths = list.map(compareValue);
    const truth = truths.reduce(match.needsAgreement ? agree : or);
    const isSplit = truths.includes(true) && truths.includes(false);
    if (truth === true && isSplit && onlyExcludes(match))
      return decided(match, true, isNegated, splitList(match));
    if (truth !== 'unknown') return truth ? yes : no;
    if (isSplit) return indeterminate(match, splitList(match));
    return unknownAt(list.includes(MISSING) ? MISSING : list[truths.indexOf('unknown')]);
  };
  const evaluate = (root: unknown): Outcome => {
    const found = readPath(root, path, work);
    if (Array.isArray(found))
      return path.unchecked === 'single' ? unknownAt(MISSING) : evaluateList(found);
    const truth = compareValue(found);
    if (truth === 'unknown') return unknownAt(found);
    return truth ? yes : no;
  };

  // A value that a pipe filled in was not provided by the client.
  if (
    !path.inElement &&
    comparisons.every(({ operator }) => operator === 'provided') &&
    !isInLateBody(path, evaluation)
  )
    return always(evaluate(evaluation.sentArgs));
  if (isKnown(path, evaluation)) return always(evaluate(getPathRoot(path, evaluation)));
  const readsParent = path.source === 'parent' && !path.inElement;
  const test = readsParent ? (_: unknown, parent: unknown): Outcome => evaluate(parent) : evaluate;
  return { kind: 'match', condition: match, isNegated, comparisons, test };
}

/** A multipart body is parsed after the guards, so only the pipes show what was sent in it. */
function isInLateBody({ unchecked, keys }: Path, { sentArgs }: EvaluationContext): boolean {
  if (!unchecked || keys[0] !== 'body') return false;
  return Object.keys((sentArgs as { body?: object }).body ?? {}).length === 0;
}

function deferUntilParent(
  match: Match,
  evaluation: EvaluationContext,
  isNegated: boolean,
): Residual {
  let last: { parent: unknown; residual: Residual } | undefined;
  const test: Residual['test'] = (value, parent) => {
    if (!last || last.parent !== parent) {
      const withParent = { ...evaluation, parent: { value: parent } };
      last = { parent, residual: partiallyEvaluateMatch(match, withParent, isNegated) };
    }
    return last.residual.test(value, parent);
  };
  return { kind: 'opaque', condition: match, test };
}

/** The lists that hold only literals, each indexed once. */
const constantLists = new WeakMap<Operand, ValueSet>();

function resolveComparison(
  { operator, operand }: Comparison,
  path: Path,
  evaluation: EvaluationContext,
): ResolvedComparison {
  const single = (each: Operand): unknown => {
    if (each.kind === 'reference') return readSingle(getPathRoot(each.path, evaluation), each.path);
    return each.kind === 'now'
      ? new Date(evaluation.now + each.offset)
      : (each as { value?: unknown }).value;
  };
  const list = (): ValueSet | NoValue => {
    if (operand.kind === 'reference') {
      const work = stepBudgetFor(operand.path, evaluation);
      const members = readList(getPathRoot(operand.path, evaluation), operand.path, work);
      work?.spend(STEPS_PER_MEMBER * (members?.length ?? 0));
      return members ? new ValueSet(members) : MISSING;
    }
    const items = operand.kind === 'list' ? operand.items : [];
    const set = constantLists.get(operand) ?? new ValueSet(items.map(single));
    if (items.every(({ kind }) => kind === 'literal')) constantLists.set(operand, set);
    return set;
  };
  const other = operator === 'in' || operator === 'notIn' ? list() : single(operand);
  const isRespelt = evaluation.self?.tolerance === 'id';
  return { operator, other, tolerance: isRespelt ? 'id' : spellingToleranceFor(path, operand) };
}

/** Partially evaluates `$some` or `$every`, given the residual of the clauses on one element. */
export function partiallyEvaluateElements(
  condition: Elements,
  part: Residual,
  evaluation: EvaluationContext,
  isNegated: boolean,
): Residual {
  const { path, sentIn } = condition;
  const isSome = (condition.quantifier === 'some') !== isNegated;
  const reword = rewordAs(condition, isNegated);
  const withoutElements = new Outcome(!isSome, () => '');
  if (isSome && part.kind === 'known' && part.outcome.truth === false)
    return always(reword(withoutElements));

  const notLoaded = indeterminate(condition, missingPath(path, evaluation, true));
  const add = (soFar: Outcome, next: Outcome): Outcome => {
    if (soFar.truth === next.truth) return moreUrgent(soFar, next);
    return soFar.truth === isSome || next.truth === !isSome ? soFar : next;
  };
  const work = stepBudgetFor(path, evaluation);
  const sent = sentIn?.(evaluation.args);
  const elementsAt = (value: unknown, parent: unknown): readonly unknown[] => {
    if (sent) work?.spend(sent.length);
    return sent ?? readElements(getPathRoot(path, evaluation, value, parent), path, work);
  };

  const testInSequence: Test = (value, parent, seen) => {
    let soFar = withoutElements;
    for (const element of elementsAt(value, parent)) {
      const next = element === MISSING ? notLoaded : part.test(element, parent, seen);
      soFar = add(soFar, next as Outcome);
      if (soFar.truth === isSome) break;
    }
    return reword(soFar);
  };
  const testConcurrently: Test = async (value, parent, seen) => {
    const outcomes = await testAll(elementsAt(value, parent), work, async (element) =>
      element === MISSING ? notLoaded : part.test(element, parent, seen),
    );
    return reword(outcomes.reduce(add, withoutElements));
  };

  const mayWait = part.kind !== 'known' && estimateCost(condition.part) > Cost.reads;
  const needsRow = (): boolean =>
    (!evaluation.parent && reads(condition.part, 'parent')) ||
    (!evaluation.self && readsSelf(condition.part));
  if (isKnown(path, evaluation) && (part.kind === 'known' || (!mayWait && !needsRow())))
    return always(testInSequence(undefined, undefined) as Outcome);
  const quantifier = isSome ? 'some' : 'every';
  const test = onceIfConstant(mayWait ? testConcurrently : testInSequence, [path], condition);
  return { kind: 'elements', condition, quantifier, part, test };
}
