import { Cost, type May } from '../condition.js';
import { keyForRecord } from '../explain/doubts.js';
import { doubted, inWordsOf, Outcome } from '../explain/outcome.js';
import { andThen, type Maybe } from '../maybe.js';
import { always, isKnown, rootOf, Seen } from './residual.js';
import type { Known, Residual, Test } from './residual.js';

/** Settles `$may`, given what is left of the action's grants. */
export function settleMay(condition: May, grants: Residual, known: Known): Residual {
  const { action, path, showsGrants } = condition;
  const inWords = inWordsOf(condition, false);
  const asOwn = (inner: Outcome): Outcome => {
    // To the action, its record is the value. Here it may be the parent, or a fetched record.
    const outcome =
      inner.doubt?.lacking === 'value' && path.source !== 'value'
        ? new Outcome(inner.truth, () => inner.reason, { ...inner.doubt, lacking: path.source })
        : inner;
    return showsGrants ? outcome : inWords(outcome);
  };
  if (grants.kind === 'known') return always(asOwn(grants.outcome));

  const onRecord = (record: unknown, seen: Seen | undefined): Maybe<Outcome> => {
    if (typeof record === 'string' || typeof record === 'number')
      return doubted(condition, keyForRecord(condition));
    if (!action.refersToOthers) return grants.test(record, undefined);
    if (!seen) return grants.test(record, undefined, new Seen());
    const byRecord = seen.get(action) ?? new Map<unknown, Maybe<Outcome>>();
    const outcome = byRecord.get(record) ?? grants.test(record, undefined, seen);
    seen.set(action, byRecord.set(record, outcome));
    return outcome;
  };
  const test: Test = (value, parent, seen) =>
    andThen(onRecord(rootOf(path, known, value, parent), seen), asOwn);
  if (isKnown(path, known) && action.cost <= Cost.reads)
    return always(test(undefined, undefined) as Outcome);
  return { kind: 'may', condition, part: grants, test };
}
