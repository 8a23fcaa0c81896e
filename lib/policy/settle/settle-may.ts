import { Cost, type May } from '../condition.js';
import { keyForRecord } from '../explain/doubts.js';
import { indeterminate, rewordAs, Outcome } from '../explain/outcome.js';
import { andThen, type Maybe } from '../maybe.js';
import { always, isKnown, getPathRoot, RowMemo } from './residual.js';
import type { EvaluationContext, Residual, Test } from './residual.js';

/** Settles `$may`, given what is left of the action's grants. */
export function partiallyEvaluateMay(
  condition: May,
  grants: Residual,
  evaluation: EvaluationContext,
): Residual {
  const { action, path, showsGrants } = condition;
  const inWords = rewordAs(condition, false);
  const asOwn = (inner: Outcome): Outcome => {
    // To the action, its record is the value. Here it may be the parent, or a fetched record.
    const outcome =
      inner.indeterminacy?.lacking === 'value' && path.source !== 'value'
        ? new Outcome(inner.truth, () => inner.reason, {
            ...inner.indeterminacy,
            lacking: path.source,
          })
        : inner;
    return showsGrants ? outcome : inWords(outcome);
  };
  if (grants.kind === 'known') return always(asOwn(grants.outcome));

  const onRecord = (record: unknown, seen: RowMemo | undefined): Maybe<Outcome> => {
    if (typeof record === 'string' || typeof record === 'number')
      return indeterminate(condition, keyForRecord(condition));
    if (!action.refersToOthers) return grants.test(record, undefined);
    if (!seen) return grants.test(record, undefined, new RowMemo());
    const byRecord = seen.get(action) ?? new Map<unknown, Maybe<Outcome>>();
    const outcome = byRecord.get(record) ?? grants.test(record, undefined, seen);
    seen.set(action, byRecord.set(record, outcome));
    return outcome;
  };
  const test: Test = (value, parent, seen) =>
    andThen(onRecord(getPathRoot(path, evaluation, value, parent), seen), asOwn);
  if (isKnown(path, evaluation) && action.cost <= Cost.reads)
    return always(test(undefined, undefined) as Outcome);
  return { kind: 'may', condition, part: grants, test };
}
