import { Cost, estimateCost, reads, type Elements } from '../condition.js';
import { missingPath } from '../explain/doubts.js';
import { indeterminate, rewordAs, Outcome, moreUrgent } from '../explain/outcome.js';
import { MISSING, readElements } from '../values/read-path.js';
import {
  always,
  isKnown,
  onceIfConstant,
  getPathRoot,
  testAll,
  stepBudgetFor,
} from './residual.js';
import type { EvaluationContext, Residual, Test } from './residual.js';

/** Settles `$some` or `$every`, given what is left of the clauses on one element. */
export function partiallyEvaluateElements(
  condition: Elements,
  part: Residual,
  evaluation: EvaluationContext,
  isNegated: boolean,
): Residual {
  const { path, sentIn } = condition;
  const isSome = (condition.quantifier === 'some') !== isNegated;
  const inWords = rewordAs(condition, isNegated);
  const withoutElements = new Outcome(!isSome, () => '');
  if (isSome && part.kind === 'known' && part.outcome.truth === false)
    return always(inWords(withoutElements));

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

  const inTurn: Test = (value, parent, seen) => {
    let soFar = withoutElements;
    for (const element of elementsAt(value, parent)) {
      const next = element === MISSING ? notLoaded : part.test(element, parent, seen);
      soFar = add(soFar, next as Outcome);
      if (soFar.truth === isSome) break;
    }
    return inWords(soFar);
  };
  const atOnce: Test = async (value, parent, seen) => {
    const outcomes = await testAll(elementsAt(value, parent), work, async (element) =>
      element === MISSING ? notLoaded : part.test(element, parent, seen),
    );
    return inWords(outcomes.reduce(add, withoutElements));
  };

  const mayWait = part.kind !== 'known' && estimateCost(condition.part) > Cost.reads;
  const needsParent = !evaluation.parent && reads(condition.part, 'parent');
  if (isKnown(path, evaluation) && (part.kind === 'known' || (!mayWait && !needsParent)))
    return always(inTurn(undefined, undefined) as Outcome);
  const quantifier = isSome ? 'some' : 'every';
  const test = onceIfConstant(mayWait ? atOnce : inTurn, [path], condition);
  return { kind: 'elements', condition, quantifier, part, test };
}
