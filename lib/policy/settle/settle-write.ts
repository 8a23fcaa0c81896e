import type { Remote, Write } from '../condition.js';
import { Outcome } from '../explain/outcome.js';
import type { Path } from '../path.js';
import { isKeyed } from '../syntax/parse-matcher.js';
import { NoValue, MISSING, readList, readPath } from '../values/read-path.js';
import { isPropertyName, type ValueSource, type NewValue, type WrittenItem } from '../write.js';
import { isOmitted, decodeKey, readItems } from './keys.js';
import {
  getPathRoot,
  stepBudgetFor,
  type EvaluationContext,
  type Residual,
  type Test,
} from './residual.js';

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
    // No new record can pass, as for a caller who is nobody, so none is read.
    const refusal =
      !isChange && afterwards.kind === 'known' && afterwards.outcome.truth !== true
        ? afterwards.outcome
        : await evaluation
            .records()
            .evaluateWrite(
              remote,
              afterwards,
              writtenItems(remote, write, evaluation, value, parent),
              evaluation,
            );
    if (!refusal) return first;
    // What a client leaves out is no mistake of the developer's, so the doubt has no warning.
    const indeterminacy = refusal.indeterminacy && { why: refusal.indeterminacy.why };
    return new Outcome(refusal.truth, () => refusal.reason, indeterminacy, isChange);
  };
}

/** The records that a call would write, each with its own key and values. */
function writtenItems(
  remote: Remote,
  { layers }: Write,
  evaluation: EvaluationContext,
  value: unknown,
  parent: unknown,
): WrittenItem[] {
  const { inputs, isOptional } = remote;
  const ofItems = layers.filter(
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

  const paths = [...inputs, ...ofItems.map(({ path }) => path)];
  return readItems(paths, evaluation, value, parent).items.flatMap((parts) => {
    const key = parts.slice(0, inputs.length);
    if (isOptional && isOmitted(key, remote)) return [];
    const found = new Map(forAll);
    ofItems.forEach((layer, index) => found.set(layer, parts[inputs.length + index]));
    return { key: decodeKey(key, remote), values: mergeSources(found, evaluation) };
  });
}

/** Lays what each layer gave over the ones before it. */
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
        if (value !== undefined && property !== null)
          values.set(property ?? name, { value, isSent: true, sentIn });
      }
    }
  }
  return values;
}
