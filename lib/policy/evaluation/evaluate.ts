// The evaluator. It reduces a condition to a residual once for a call, which then tests each row.
import { Cost, listRemotePaths, type Condition, type Correlated, type May } from '../condition.js';
import { andThen, type Maybe } from '../control-flow.js';
import { differentElements, keyForRecord } from '../explain/indeterminacy.js';
import {
  decided,
  indeterminate,
  moreUrgent,
  Outcome,
  rewordAs,
  together,
} from '../explain/outcome.js';
import { holds } from '../permission.js';
import type { WhenInput } from '../syntax/policy.types.js';
import { isWritten, unwrapView } from '../values/orm-values.js';
import { partiallyEvaluateElements, partiallyEvaluateMatch } from './path-clauses.js';
import { remoteTest, writeTest } from './record-clauses.js';
import {
  always,
  getPathRoot,
  isKnown,
  onceIfConstant,
  RowMemo,
  type EvaluationContext,
  type Residual,
  type Test,
} from './residual.js';
import { partiallyEvaluateRecursion } from './trees.js';

/**
 * Evaluates a condition, or its negation, as far as the evaluation context allows. Enforcement,
 * `can`, `explain` and `filterFor` all work from the residual that is left.
 */
export function partiallyEvaluate(
  condition: Condition,
  evaluation: EvaluationContext,
  isNegated: boolean,
): Residual {
  switch (condition.kind) {
    case 'not':
      return partiallyEvaluate(condition.part, evaluation, !isNegated);
    case 'all':
    case 'any': {
      const parts = condition.parts.map((part) => partiallyEvaluate(part, evaluation, isNegated));
      const kind = (condition.kind === 'all') !== isNegated ? 'all' : 'any';
      if (condition.areGrants && parts.length === 0)
        return always(new Outcome(isNegated, () => 'there is no grant'));
      return joinResiduals(kind, parts, evaluation, condition.areGrants ? '; ' : ' and ');
    }
    case 'match':
      return partiallyEvaluateMatch(condition, evaluation, isNegated);
    case 'elements': {
      const part = partiallyEvaluate(condition.part, evaluation, isNegated);
      return partiallyEvaluateElements(condition, part, evaluation, isNegated);
    }
    case 'correlated':
      return partiallyEvaluateCorrelated(condition, evaluation, isNegated);
    case 'may':
      if (isNegated) throw new Error('$may cannot be negated');
      if (condition.isSelf) return partiallyEvaluateRecursion(condition, evaluation);
      return partiallyEvaluateMay(condition, actionResidual(condition, evaluation), evaluation);
    case 'withSelf':
      return deferUntilRow(condition.part, evaluation, isNegated);
    case 'changesOnly': {
      const { changed = [] } = evaluation.write ?? {};
      return always(
        decided(
          condition,
          changed.every((name) => condition.allowed.has(name)),
          isNegated,
        ),
      );
    }
    case 'has': {
      const { permission } = condition;
      const isHeld = permission
        ? holds(evaluation.permissions, permission)
        : evaluation.user !== undefined;
      return always(decided(condition, isHeld, isNegated));
    }
    case 'sent':
      return always(decided(condition, condition.isIn(evaluation.sentArgs), isNegated));
    case 'remote': {
      const fields = partiallyEvaluate(condition.fields, evaluation, isNegated);
      const asStored = remoteTest(condition, fields, evaluation, isNegated);
      const { write } = condition;
      const afterwards = write && partiallyEvaluate(write.afterwards, evaluation, false);
      const test = afterwards
        ? writeTest(condition, write, asStored, afterwards, evaluation)
        : asStored;
      return {
        kind: 'opaque',
        condition,
        test: onceIfConstant(test, listRemotePaths(condition), condition),
      };
    }
    case 'when': {
      const { args, live } = evaluation;
      const test: Test = (value, parent) => {
        const input = {
          args,
          parent: unwrapView(parent),
          value: unwrapView(value),
          ...live,
        } as WhenInput<unknown, unknown>;
        return andThen(condition.test(input), (answer) =>
          typeof answer === 'boolean'
            ? decided(condition, answer, isNegated)
            : indeterminate(condition, { why: 'it returned no boolean' }),
        );
      };
      return { kind: 'opaque', condition, test };
    }
  }
}

/** A clause with `self()` is partially evaluated again for each row. */
function deferUntilRow(
  clause: Condition,
  evaluation: EvaluationContext,
  isNegated: boolean,
): Residual {
  const part = partiallyEvaluate(clause, { ...evaluation, self: undefined }, isNegated);
  if (part.kind === 'known') return part;
  const forRow = (value: unknown): Residual => {
    // A client chooses how a new value is spelt, and a database may store "07" as 7.
    const self = { value, tolerance: isWritten(value) ? 'id' : 'none' } as const;
    return partiallyEvaluate(clause, { ...evaluation, self }, isNegated);
  };
  const test: Test = (value, parent, seen) => forRow(value).test(value, parent, seen);
  return { kind: 'withSelf', part, forRow, test };
}

/** An action is partially evaluated once for a caller, however many clauses refer to it. */
function actionResidual({ action, followsWrite }: May, given: EvaluationContext): Residual {
  const evaluation =
    given.write && !(followsWrite && action.limitsChanges) ? given.write.without : given;
  let residual = evaluation.actions.get(action);
  if (!residual) {
    const withoutCall = {
      ...evaluation,
      args: {},
      sentArgs: {},
      parent: { value: undefined },
      self: undefined,
    };
    residual = partiallyEvaluate(action.condition, withoutCall, false);
    evaluation.actions.set(action, residual);
  }
  return residual;
}

function partiallyEvaluateCorrelated(
  condition: Correlated,
  evaluation: EvaluationContext,
  isNegated: boolean,
): Residual {
  const loose = partiallyEvaluate(condition.loose, evaluation, isNegated);
  const strict = partiallyEvaluate(condition.strict, evaluation, isNegated);
  const inOneElement = decided(condition, true, isNegated);
  const ambiguous = indeterminate(condition, differentElements(condition.list));
  const test: Test = (value, parent, seen) =>
    andThen(loose.test(value, parent, seen), (apart) => {
      if (apart.truth !== !isNegated) return apart;
      return andThen(strict.test(value, parent, seen), ({ truth, indeterminacy }) => {
        if (truth === apart.truth) return inOneElement;
        return indeterminacy?.lacking ? indeterminate(condition, indeterminacy) : ambiguous;
      });
    });
  if (loose.kind === 'known' && (strict.kind === 'known' || loose.outcome.truth !== !isNegated))
    return always(test(undefined, undefined) as Outcome);
  // It is true exactly where the strict reading is, and false exactly where the loose one is.
  return { kind: 'all', parts: [isNegated ? loose : strict], test };
}

/** ANDs or ORs residuals. A row is tested by one part after another, until one decides. */
export function joinResiduals(
  kind: 'all' | 'any',
  parts: readonly Residual[],
  { explains }: EvaluationContext,
  separator = ' and ',
): Residual {
  const deciding = kind === 'any';
  const add = (soFar: Outcome | undefined, next: Outcome): Outcome => {
    if (soFar === undefined || next.truth === deciding) return next;
    if (soFar.truth === next.truth)
      return explains ? together(soFar, next, separator) : moreUrgent(soFar, next);
    return soFar.truth === !deciding ? next : soFar;
  };
  const testFrom = (
    start: number,
    before: Outcome | undefined,
    value: unknown,
    parent: unknown,
    seen: RowMemo | undefined,
  ): Maybe<Outcome> => {
    let soFar = before;
    for (let index = start; index < parts.length && soFar?.truth !== deciding; index++) {
      const next = (parts[index] as Residual).test(value, parent, seen);
      if (next instanceof Promise) return resume(index + 1, soFar, next, value, parent, seen);
      soFar = add(soFar, next);
    }
    return soFar ?? new Outcome(!deciding, () => '');
  };
  const resume = async (
    start: number,
    soFar: Outcome | undefined,
    pending: Promise<Outcome>,
    value: unknown,
    parent: unknown,
    seen: RowMemo | undefined,
  ): Promise<Outcome> => testFrom(start, add(soFar, await pending), value, parent, seen);
  const test: Test = (value, parent, seen) => testFrom(0, undefined, value, parent, seen);

  if (parts.every((part) => part.kind === 'known'))
    return always(test(undefined, undefined) as Outcome);
  const decisive = parts.find((part) => part.kind === 'known' && part.outcome.truth === deciding);
  return (
    decisive ?? (parts.length === 1 ? (parts[0] as Residual) : { kind, parts, separator, test })
  );
}

/** Partially evaluates `$may`, given the residual of the action's grants. */
export function partiallyEvaluateMay(
  condition: May,
  grants: Residual,
  evaluation: EvaluationContext,
): Residual {
  const { action, path, showsGrants } = condition;
  const reword = rewordAs(condition, false);
  const toClauseOutcome = (inner: Outcome): Outcome => {
    // To the action, its record is the value. Here it may be the parent, or a fetched record.
    const outcome =
      inner.indeterminacy?.lacking === 'value' && path.source !== 'value'
        ? new Outcome(inner.truth, () => inner.reason, {
            ...inner.indeterminacy,
            lacking: path.source,
          })
        : inner;
    return showsGrants ? outcome : reword(outcome);
  };
  if (grants.kind === 'known') return always(toClauseOutcome(grants.outcome));

  const onRecord = (record: unknown, seen: RowMemo | undefined): Maybe<Outcome> => {
    if (typeof record === 'string' || typeof record === 'number')
      return indeterminate(condition, keyForRecord(condition));
    if (!action.refersToOthers) return grants.test(record, undefined);
    if (!seen) return grants.test(record, undefined, new RowMemo());
    const byRecord = seen.get(grants) ?? new Map<unknown, Maybe<Outcome>>();
    const outcome = byRecord.get(record) ?? grants.test(record, undefined, seen);
    seen.set(grants, byRecord.set(record, outcome));
    return outcome;
  };
  const test: Test = (value, parent, seen) =>
    andThen(onRecord(getPathRoot(path, evaluation, value, parent), seen), toClauseOutcome);
  if (isKnown(path, evaluation) && action.cost <= Cost.reads)
    return always(test(undefined, undefined) as Outcome);
  return { kind: 'may', condition, part: grants, test };
}
