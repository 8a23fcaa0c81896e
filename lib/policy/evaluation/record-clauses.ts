// Evaluates the clauses that need a stored record: look-ups by key, and writes.
import type { Remote, Write } from '../condition.js';
import { describeLookup } from '../explain/describe.js';
import { missingPath } from '../explain/indeterminacy.js';
import {
  decided,
  indeterminate,
  Outcome,
  PASSED_IN_DATABASE,
  rewordAs,
  type Indeterminacy,
} from '../explain/outcome.js';
import type { Path } from '../path.js';
import { decoded } from '../stored-type.js';
import { isKeyed, isScalar } from '../values/compare.js';
import { MISSING, NoValue, readList, readPath } from '../values/read-path.js';
import { isPropertyName, type NewValue, type ValueSource, type WrittenItem } from '../write.js';
import { listReadPaths } from './read-paths.js';
import {
  getPathRoot,
  stepBudgetFor,
  testAll,
  type EvaluationContext,
  type Found,
  type Residual,
  type Test,
} from './residual.js';

/**
 * What some paths give, as one list of values for each item. Paths through the same list are read
 * on one element at a time, and all others go with each. An empty list gives one `NoValue` for each path.
 */
export function readItems(
  paths: readonly Path[],
  evaluation: EvaluationContext,
  value: unknown,
  parent: unknown,
): { items: unknown[][]; isList: boolean } {
  const found = paths.map((path) =>
    readPath(getPathRoot(path, evaluation, value, parent), path, stepBudgetFor(path, evaluation)),
  );
  const lists = found.filter((each) => Array.isArray(each));
  const length = Math.max(1, ...lists.map((list) => list.length));
  const items = Array.from({ length }, (_, row) =>
    found.map((each): unknown => (Array.isArray(each) ? each[row] : each)),
  );
  return { items, isList: lists.length > 0 };
}

/** Whether an item's key is left out, as opposed to one that names no record. */
export function isOmitted(parts: readonly unknown[], { inputs }: Remote): boolean {
  const given = parts.filter((_, index) => inputs.length === 1 || !readsCaller(inputs[index]));
  return given.some(
    (part) => part === null || (part instanceof NoValue && part.cause !== 'missing'),
  );
}

/** The key to look up: one value, or a list for a composite key. Undefined if a part is missing. */
export function decodeKey(parts: readonly unknown[], { inputs, type }: Remote): unknown {
  if (!parts.every(isScalar)) return undefined;
  const stored = parts.map((part, index) =>
    type && !readsCaller(inputs[index]) ? decoded(type, part) : part,
  );
  if (!stored.every(isScalar)) return undefined;
  return stored.length === 1 ? stored[0] : stored;
}

function readsCaller(path: Path | undefined): boolean {
  return path?.source === 'user' || path?.source === 'context';
}

/** The test of a clause on fetched records. It passes only if all records of all keys do. */
export function remoteTest(
  remote: Remote,
  fields: Residual,
  evaluation: EvaluationContext,
  isNegated: boolean,
): Test {
  const { inputs } = remote;
  const showsGrants = remote.fields.kind === 'may' && remote.fields.showsGrants;
  const reword = showsGrants ? (inner: Outcome) => inner : rewordAs(remote, isNegated);
  // A record that was not found has no clauses worth quoting.
  const without = (indeterminacy: Indeterminacy): Outcome =>
    new Outcome('unknown', () => indeterminacy.why, indeterminacy);
  const missing = (what: string): Outcome[] => [
    without({ why: `${describeLookup(remote)} ${what}` }),
  ];
  // If no record could pass, as for an anonymous caller, none is looked up.
  const certainDenial =
    fields.kind === 'known' && fields.outcome.truth !== true && showsGrants && !evaluation.explains
      ? fields.outcome
      : undefined;

  const onRecords = async (found: Found, parent: unknown): Promise<Outcome[]> => {
    if (found === 'unknown') return missing('could not be told from the records returned');
    if (found.length > 0)
      return Promise.all(found.map(async (record) => reword(await fields.test(record, parent))));
    return remote.skipIfNotFound ? [decided(remote, false, isNegated)] : missing('was not found');
  };
  const onKey = async (parts: readonly unknown[], parent: unknown): Promise<Outcome[]> => {
    const missingAt = parts.findIndex((part) => !isScalar(part));
    if (missingAt >= 0)
      return [
        without(missingPath(inputs[missingAt] as Path, evaluation, parts[missingAt] === MISSING)),
      ];
    const key = decodeKey(parts, remote);
    if (key === undefined) return missing('was not found');
    if (certainDenial) return [certainDenial];
    const answer = await evaluation
      .records()
      .answer(remote, key, evaluation.args, fields, 'record');
    if (answer === true) return [reword(PASSED_IN_DATABASE)];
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

const NEW_RECORD_PASSES = new Outcome(true, () => 'the new record passes');

/** The test of a write: the action on each record as it is stored, and then as it would be. */
export function writeTest(
  remote: Remote,
  write: Write,
  asStored: Test,
  afterwards: Residual,
  evaluation: EvaluationContext,
): Test {
  const isChange = write.kind === 'changes';
  return async (value, parent) => {
    const first = isChange ? await asStored(value, parent) : NEW_RECORD_PASSES;
    if (first.truth !== true) return first;
    // If no new record could pass, as for an anonymous caller, the values are not read.
    const refusal =
      !isChange && afterwards.kind === 'known' && afterwards.outcome.truth !== true
        ? afterwards.outcome
        : await evaluation
            .records()
            .evaluateWrite(
              remote,
              afterwards,
              readWrittenItems(remote, write, evaluation, value, parent),
              evaluation,
            );
    if (!refusal) return first;
    // What a client leaves out is not the developer's mistake, so the warning is dropped.
    const indeterminacy = refusal.indeterminacy && { why: refusal.indeterminacy.why };
    return new Outcome(refusal.truth, () => refusal.reason, indeterminacy, isChange);
  };
}

/** The records that a call would write, each with its own key and values. */
function readWrittenItems(
  remote: Remote,
  { layers }: Write,
  evaluation: EvaluationContext,
  value: unknown,
  parent: unknown,
): WrittenItem[] {
  const { inputs, isOptional } = remote;
  const itemSources = layers.filter(
    (layer): layer is ValueSource & { path: Path } =>
      layer.kind === 'object' || (layer.kind === 'reference' && layer.isOfItem),
  );
  const whole = (path: Path): unknown => {
    const root = getPathRoot(path, evaluation, value, parent);
    return readList(root, path, stepBudgetFor(path, evaluation)) ?? readPath(root, path);
  };
  const forAll = new Map<ValueSource, unknown>(
    layers.map((layer) => [
      layer,
      layer.kind === 'reference' && !layer.isOfItem && whole(layer.path),
    ]),
  );

  const paths = [...inputs, ...itemSources.map(({ path }) => path)];
  return readItems(paths, evaluation, value, parent).items.flatMap((parts) => {
    const key = parts.slice(0, inputs.length);
    if (isOptional && isOmitted(key, remote)) return [];
    const found = new Map(forAll);
    itemSources.forEach((layer, index) => found.set(layer, parts[inputs.length + index]));
    return { key: decodeKey(key, remote), values: mergeSources(found, evaluation) };
  });
}

/** Merges the values of a write's sources. A later source overrides an earlier one. */
function mergeSources(
  layers: ReadonlyMap<ValueSource, unknown>,
  evaluation: EvaluationContext,
): WrittenItem['values'] {
  const values = new Map<string, NewValue>();
  for (const [layer, found] of layers) {
    if (layer.kind === 'literal') values.set(layer.name, { value: layer.value, isSent: false });
    else if (layer.kind === 'now')
      values.set(layer.name, { value: new Date(evaluation.now + layer.offset), isSent: false });
    else if (layer.kind === 'reference') {
      const isSent = layer.path.source === 'args' || layer.path.source === 'parent';
      // An omitted argument changes nothing, while a missing user's id could be anything.
      if (!(found instanceof NoValue)) values.set(layer.name, { value: found, isSent });
      else if (found.atEnd) values.set(layer.name, { value: null, isSent });
      else if (found === MISSING || layer.path.source !== 'args')
        values.set(layer.name, { value: undefined, isSent });
    } else {
      if (found instanceof NoValue || !isKeyed(found)) return undefined;
      const entries = Object.entries(found);
      const sentIn = layer.properties.size > 0 ? 'input' : 'json';
      evaluation.work?.spend(entries.length);
      for (const [name, value] of entries) {
        if (!isPropertyName(name)) return undefined;
        const property = layer.properties.get(name);
        if (value === undefined || property === null) continue;
        const { isImplied } = layer;
        values.set(
          property ?? name,
          isImplied ? { value, isSent: false, isImplied } : { value, isSent: true, sentIn },
        );
      }
    }
  }
  return values;
}
