import type { Remote } from '../condition.js';
import { describeLookup } from '../explain/describe.js';
import { missingPath } from '../explain/doubts.js';
import {
  decided,
  doubted,
  inWordsOf,
  Outcome,
  PASSED_IN_DATABASE,
  type Doubt,
} from '../explain/outcome.js';
import { isScalar } from '../values/compare.js';
import { MISSING, readElements, readPath } from '../values/read-path.js';
import { always, onceIfConstant, rootOf, testAll, workFor } from './residual.js';
import type { Known, Residual, Test } from './residual.js';

const NO_TEST = always(PASSED_IN_DATABASE);

/** The test of a clause on fetched records: what all keys, and all records of each, agree on. */
export function remoteTest(
  remote: Remote,
  fields: Residual,
  known: Known,
  isNegated: boolean,
): Test {
  const { input } = remote;
  const showsGrants = remote.fields.kind === 'may' && remote.fields.showsGrants;
  const inWords = showsGrants ? (inner: Outcome) => inner : inWordsOf(remote, isNegated);
  // A record that was not found has no clauses worth quoting.
  const without = (doubt: Doubt): Outcome => new Outcome('unknown', () => doubt.why, doubt);
  const onKey = async (key: unknown, parent: unknown): Promise<Outcome[]> => {
    if (!isScalar(key)) return [without(missingPath(input, known, key === MISSING))];
    let found = await known.lookUp(remote, key, known.args, fields, 'record');
    if (found === true) return [inWords(PASSED_IN_DATABASE)];
    if (found === false) {
      // The database does not say whether the record failed or is not there.
      found =
        remote.skipIfNotFound && (await known.lookUp(remote, key, known.args, NO_TEST, 'record'));
      if (!Array.isArray(found) || found.length > 0)
        return [without({ why: `${describeLookup(remote)} was not found among those that pass` })];
    }
    if (found === 'unknown')
      return [
        without({ why: `${describeLookup(remote)} could not be told from the records returned` }),
      ];
    if (found.length > 0)
      return Promise.all(found.map(async (record) => inWords(await fields.test(record, parent))));
    if (remote.skipIfNotFound) return [decided(remote, false, isNegated)];
    return [without({ why: `${describeLookup(remote)} was not found` })];
  };

  const work = workFor(input, known);
  const test: Test = async (value, parent) => {
    const root = rootOf(input, known, value, parent);
    const keys = remote.isOptional
      ? readElements(root, input, work)
      : [readPath(root, input, work)].flat();
    const outcomes = (await testAll([...new Set(keys)], work, (key) => onKey(key, parent))).flat();
    const [first = new Outcome(!isNegated, () => 'there is no key')] = outcomes;
    const unknown = outcomes.find(({ truth }) => truth === 'unknown');
    if (unknown || outcomes.every(({ truth }) => truth === first.truth)) return unknown ?? first;
    const refused = showsGrants && outcomes.find(({ truth }) => !truth);
    return refused || doubted(remote, { why: 'the records disagree' });
  };
  return onceIfConstant(test, input, remote);
}
