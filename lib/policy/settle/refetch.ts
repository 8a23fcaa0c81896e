import { NO_EXTRAS, type Source } from '../condition.js';
import { Outcome, PASSED_IN_DATABASE } from '../explain/outcome.js';
import { andThen, type Maybe } from '../maybe.js';
import { isScalar } from '../values/compare.js';
import { propertyOf } from '../values/orm-values.js';
import type { Known, Residual, Test } from './residual.js';

/** The keys of the fetchers of a rule's value and parent, where their types have one. */
export type TypeFetchers = Partial<Record<Source, string>>;

/** A residual's test that, where a row lacks a property, judges the record with the row's `id`. */
export function withRefetch(residual: Residual, fetchers: TypeFetchers, known: Known): Test {
  if (!fetchers.value && !fetchers.parent) return residual.test;

  const judge = (value: unknown, parent: unknown, left: TypeFetchers): Maybe<Outcome> => {
    const judging = residual.test(value, parent);
    if (!(judging instanceof Promise) && !judging.doubt) return judging;
    return andThen(judging, (outcome) => {
      const source = outcome.truth === 'unknown' ? outcome.doubt?.lacking : undefined;
      const fetcherKey = source && left[source];
      const row = source === 'parent' ? parent : value;
      const id =
        typeof row === 'object' && row !== null
          ? (propertyOf(row, 'id') ?? known.formerId(row))
          : undefined;
      if (!source || !fetcherKey || !isScalar(id)) return outcome;

      const query = { fetcherKey, remoteKey: 'id', extras: NO_EXTRAS, policy: NO_EXTRAS };
      return known.lookUp(query, id, NO_EXTRAS, residual, source).then((found) => {
        if (found === true) return PASSED_IN_DATABASE;
        const [record, another] = typeof found === 'object' ? found : [];
        if (!record || another) {
          const why = `no ${fetcherKey} with the row's id was found${found ? '' : ' among those that pass'}`;
          return new Outcome('unknown', () => why, { why });
        }
        const rest = { ...left, [source]: undefined };
        return source === 'parent' ? judge(value, record, rest) : judge(record, parent, rest);
      });
    });
  };
  return (value, parent) => judge(value, parent, fetchers);
}
