import type { Remote } from '../condition.js';
import { describeLookup } from '../explain/describe.js';
import { missingPath } from '../explain/doubts.js';
import {
  decided,
  indeterminate,
  rewordAs,
  Outcome,
  PASSED_IN_DATABASE,
  type Indeterminacy,
} from '../explain/outcome.js';
import type { Path } from '../path.js';
import { isScalar } from '../values/compare.js';
import { MISSING } from '../values/read-path.js';
import { isOmitted, decodeKey, readItems } from './keys.js';
import { listReadPaths } from './relations.js';
import {
  testAll,
  type Found,
  type EvaluationContext,
  type Residual,
  type Test,
} from './residual.js';

/** The test of a clause on fetched records: what all keys, and all records of each, agree on. */
export function remoteTest(
  remote: Remote,
  fields: Residual,
  evaluation: EvaluationContext,
  isNegated: boolean,
): Test {
  const { inputs } = remote;
  const showsGrants = remote.fields.kind === 'may' && remote.fields.showsGrants;
  const inWords = showsGrants ? (inner: Outcome) => inner : rewordAs(remote, isNegated);
  // A record that was not found has no clauses worth quoting.
  const without = (indeterminacy: Indeterminacy): Outcome =>
    new Outcome('unknown', () => indeterminacy.why, indeterminacy);
  const missing = (what: string): Outcome[] => [
    without({ why: `${describeLookup(remote)} ${what}` }),
  ];
  // No record can pass, as for a caller who is nobody, so none is looked up.
  const hopeless =
    fields.kind === 'known' && fields.outcome.truth !== true && showsGrants && !evaluation.explains
      ? fields.outcome
      : undefined;

  const onRecords = async (found: Found, parent: unknown): Promise<Outcome[]> => {
    if (found === 'unknown') return missing('could not be told from the records returned');
    if (found.length > 0)
      return Promise.all(found.map(async (record) => inWords(await fields.test(record, parent))));
    return remote.skipIfNotFound ? [decided(remote, false, isNegated)] : missing('was not found');
  };
  const onKey = async (parts: readonly unknown[], parent: unknown): Promise<Outcome[]> => {
    const gap = parts.findIndex((part) => !isScalar(part));
    if (gap >= 0)
      return [without(missingPath(inputs[gap] as Path, evaluation, parts[gap] === MISSING))];
    const key = decodeKey(parts, remote);
    if (key === undefined) return missing('was not found');
    if (hopeless) return [hopeless];
    const answer = await evaluation
      .records()
      .answer(remote, key, evaluation.args, fields, 'record');
    if (answer === true) return [inWords(PASSED_IN_DATABASE)];
    if (answer !== false) return onRecords(answer, parent);

    // The database does not say whether the record is not there, or which clause it failed.
    const failed = missing('was not found among those that pass');
    if (!remote.skipIfNotFound && !evaluation.explains) return failed;
    const reads = evaluation.explains ? listReadPaths(fields, 'record') : [];
    const found = await evaluation.records().load(remote, key, evaluation.args, reads);
    if (found.length === 0) return onRecords(found, parent);
    const reasons = evaluation.explains ? await onRecords(found, parent) : failed;
    return reasons.some(({ truth }) => truth === true) ? failed : reasons;
  };

  const work = inputs.some(({ source }) => source === 'args') ? evaluation.work : undefined;
  return async (value, parent) => {
    const items = readItems(inputs, evaluation, value, parent).items.filter(
      (parts) => !remote.isOptional || !isOmitted(parts, remote),
    );
    const keys = inputs.length > 1 ? items : [...new Set(items.flat())].map((key) => [key]);
    const outcomes = (await testAll(keys, work, (parts) => onKey(parts, parent))).flat();
    const [first = new Outcome(!isNegated, () => 'there is no key')] = outcomes;
    const unknown = outcomes.find(({ truth }) => truth === 'unknown');
    if (unknown || outcomes.every(({ truth }) => truth === first.truth)) return unknown ?? first;
    const refused = showsGrants && outcomes.find(({ truth }) => !truth);
    return refused || indeterminate(remote, { why: 'the records disagree' });
  };
}
