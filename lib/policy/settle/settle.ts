import { pathsOfRemote, type Condition, type Correlated, type May } from '../condition.js';
import { differentElements } from '../explain/doubts.js';
import { decided, doubted, Outcome, together, weightier } from '../explain/outcome.js';
import { andThen, type Maybe } from '../maybe.js';
import { holds } from '../permission.js';
import type { WhenInput } from '../syntax/policy.types.js';
import { behindView } from '../values/record-view.js';
import {
  always,
  onceIfConstant,
  type Known,
  type Residual,
  type Seen,
  type Test,
} from './residual.js';
import { settleElements } from './settle-elements.js';
import { settleMatch } from './settle-match.js';
import { settleMay } from './settle-may.js';
import { remoteTest } from './settle-remote.js';
import { settleAgain } from './settle-tree.js';
import { writeTest } from './settle-write.js';

/**
 * Folds all that is known into a condition, or into its negation. This is the one evaluator:
 * enforcement, `can`, `explain` and `filterFor` all work from what it leaves.
 */
export function settle(condition: Condition, known: Known, isNegated: boolean): Residual {
  switch (condition.kind) {
    case 'not':
      return settle(condition.part, known, !isNegated);
    case 'all':
    case 'any': {
      const parts = condition.parts.map((part) => settle(part, known, isNegated));
      const kind = (condition.kind === 'all') !== isNegated ? 'all' : 'any';
      if (condition.areGrants && parts.length === 0)
        return always(new Outcome(isNegated, () => 'there is no grant'));
      return joinResiduals(kind, parts, known, condition.areGrants ? '; ' : ' and ');
    }
    case 'match':
      return settleMatch(condition, known, isNegated);
    case 'elements':
      return settleElements(condition, settle(condition.part, known, isNegated), known, isNegated);
    case 'correlated':
      return settleCorrelated(condition, known, isNegated);
    case 'may':
      if (isNegated) throw new Error('$may cannot be negated');
      if (condition.isSelf) return settleAgain(condition, known);
      return settleMay(condition, settleAction(condition, known), known);
    case 'has': {
      const { permission } = condition;
      const isHeld = permission ? holds(known.permissions, permission) : known.user !== undefined;
      return always(decided(condition, isHeld, isNegated));
    }
    case 'sent':
      return always(decided(condition, condition.isIn(known.sentArgs), isNegated));
    case 'remote': {
      const fields = settle(condition.fields, known, isNegated);
      const asStored = remoteTest(condition, fields, known, isNegated);
      const { write } = condition;
      const test = write
        ? writeTest(condition, write, asStored, settle(write.afterwards, known, false), known)
        : asStored;
      return {
        kind: 'opaque',
        condition,
        test: onceIfConstant(test, pathsOfRemote(condition), condition),
      };
    }
    case 'when': {
      const { args, live } = known;
      const test: Test = (value, parent) => {
        const input = {
          args,
          parent: behindView(parent),
          value: behindView(value),
          ...live,
        } as WhenInput<unknown, unknown>;
        return andThen(condition.test(input), (answer) =>
          typeof answer === 'boolean'
            ? decided(condition, answer, isNegated)
            : doubted(condition, { why: 'it returned no boolean' }),
        );
      };
      return { kind: 'opaque', condition, test };
    }
  }
}

/** An action is settled once for a caller, along however many routes it is reached. */
function settleAction({ action }: May, known: Known): Residual {
  let residual = known.actions.get(action);
  if (!residual) {
    const withoutCall = { ...known, args: {}, sentArgs: {}, parent: { value: undefined } };
    residual = settle(action.condition, withoutCall, false);
    known.actions.set(action, residual);
  }
  return residual;
}

function settleCorrelated(condition: Correlated, known: Known, isNegated: boolean): Residual {
  const loose = settle(condition.loose, known, isNegated);
  const strict = settle(condition.strict, known, isNegated);
  const inOneElement = decided(condition, true, isNegated);
  const ambiguous = doubted(condition, differentElements(condition.list));
  const test: Test = (value, parent, seen) =>
    andThen(loose.test(value, parent, seen), (apart) => {
      if (apart.truth !== !isNegated) return apart;
      return andThen(strict.test(value, parent, seen), ({ truth, doubt }) => {
        if (truth === apart.truth) return inOneElement;
        return doubt?.lacking ? doubted(condition, doubt) : ambiguous;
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
  { explains }: Known,
  separator = ' and ',
): Residual {
  const deciding = kind === 'any';
  const add = (soFar: Outcome | undefined, next: Outcome): Outcome => {
    if (soFar === undefined || next.truth === deciding) return next;
    if (soFar.truth === next.truth)
      return explains ? together(soFar, next, separator) : weightier(soFar, next);
    return soFar.truth === !deciding ? next : soFar;
  };
  const testFrom = (
    start: number,
    before: Outcome | undefined,
    value: unknown,
    parent: unknown,
    seen: Seen | undefined,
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
    seen: Seen | undefined,
  ): Promise<Outcome> => testFrom(start, add(soFar, await pending), value, parent, seen);
  const test: Test = (value, parent, seen) => testFrom(0, undefined, value, parent, seen);

  if (parts.every((part) => part.kind === 'known'))
    return always(test(undefined, undefined) as Outcome);
  const decisive = parts.find((part) => part.kind === 'known' && part.outcome.truth === deciding);
  return (
    decisive ?? (parts.length === 1 ? (parts[0] as Residual) : { kind, parts, separator, test })
  );
}
