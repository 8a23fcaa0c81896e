// Evaluates recursive actions. Each grant refers to its own action at most once, so the action is
// allowed exactly if a chain of related records leads to one that another grant allows.
import type { Action, May } from '../condition.js';
import { missingPath } from '../explain/indeterminacy.js';
import { indeterminate, moreUrgent, Outcome, rewordAs } from '../explain/outcome.js';
import { isKeyed } from '../values/compare.js';
import { MISSING, readElements } from '../values/read-path.js';
import { ChainSearch, NOT_PROVED, type Step } from './chain-search.js';
import {
  childResiduals,
  RowMemo,
  type ChainRecord,
  type EvaluationContext,
  type LeftOut,
  type Proof,
  type RecursiveResidual,
  type Residual,
  type Test,
} from './residual.js';

const PROVED = new Outcome(true, () => '');

/** What each record costs the `StepBudget`, in a search that serves only one item of a write. */
const STEPS_PER_RECORD = 20;

/** The searches of one caller, or those of one write that leave its record out. */
interface Searches {
  readonly byGrants: Map<Residual, ChainSearch>;
  /** By fetcher and key: the length of a record's shortest proof, in any of the searches. */
  readonly proofs: Map<string, number>;
}

const searchesByOwner = new WeakMap<object, Searches>();

/**
 * Partially evaluates an action's reference to itself. Its grants are not ready yet, so they are
 * read lazily.
 */
export function partiallyEvaluateRecursion(
  condition: May,
  evaluation: EvaluationContext,
): RecursiveResidual {
  const { action } = condition;
  const grants = (): Residual => evaluation.actions.get(action) as Residual;
  const reword = rewordAs(condition, false);

  const test: Test = async (start, _parent, seen) => {
    if (!isKeyed(start)) return reword(NOT_PROVED);
    let found = await searchFor(action, evaluation).from(start);
    if (seen?.leftOut && found.proof && passesThrough(found.proof, seen.leftOut, evaluation))
      found = await searchFor(action, evaluation, seen).from(start);
    if (found.proof) {
      // A write's own search checks each proof as it uses it.
      if (!seen?.leftOut) seen?.proofs.push(found.proof);
      return reword(PROVED);
    }
    if (found.failure) throw found.failure.cause;
    // `lacking` is dropped: fetching the first record again cannot supply what a later one lacks.
    const { indeterminacy } = found.outcome;
    return indeterminacy
      ? indeterminate(condition, { ...indeterminacy, lacking: undefined })
      : reword(NOT_PROVED);
  };
  return { kind: 'again', condition, grants, test };
}

/** Whether a proof that all rows share passes through the record that a write changes. */
function passesThrough(proof: Proof, leftOut: LeftOut, evaluation: EvaluationContext): boolean {
  const name = nameRecord(leftOut.fetcherKey, leftOut.key);
  // A proof can only contain shorter ones, so the walk stops at this record's shortest proof.
  const shortest = searchesByOwner.get(findOwner(evaluation))?.proofs.get(name) ?? Infinity;
  const visit = {};
  const open = [proof];
  for (let each = open.pop(); each; each = open.pop()) {
    if (each.name === name) return true;
    if (each.length <= shortest || each.lastVisit === visit) continue;
    each.lastVisit = visit;
    for (const used of each.uses) open.push(used);
  }
  return false;
}

/** What stands for the caller, with or without a write. */
function findOwner(evaluation: EvaluationContext): object {
  return (evaluation.write?.without ?? evaluation).actions;
}

function nameRecord(fetcherKey: string | undefined, key: unknown): string {
  return `${fetcherKey} ${typeof key === 'string' ? key : ''}`;
}

/** The search that all of a caller's rows share, or with `writeMemo`, one that leaves its record out. */
function searchFor(
  action: Action,
  evaluation: EvaluationContext,
  writeMemo?: RowMemo,
): ChainSearch {
  const owner = writeMemo ?? findOwner(evaluation);
  const searches: Searches = searchesByOwner.get(owner) ?? {
    byGrants: new Map(),
    proofs: new Map(),
  };
  searchesByOwner.set(owner, searches);
  const { byGrants, proofs } = searches;
  const grants = evaluation.actions.get(action) as Residual;
  const earlier = byGrants.get(grants);
  if (earlier) return earlier;

  const fetcherKey = action.stored?.fetcherKey;
  const step = async (chainRecord: ChainRecord): Promise<Step & { uses: readonly Proof[] }> => {
    if (writeMemo) evaluation.work?.spend(STEPS_PER_RECORD);
    const leftOut = writeMemo?.leftOut;
    if (leftOut && leftOut.fetcherKey === fetcherKey && leftOut.key === chainRecord.key)
      return { outcome: NOT_PROVED, next: [], uses: [] };
    const seen = writeMemo ?? new RowMemo();
    const { grants: left, record } = await chainRecord.prepare(grants, evaluation);
    const found = await takeStep(left, record, evaluation, seen);
    return { ...found, uses: seen.proofs };
  };
  const makeProof = ({ key }: ChainRecord, uses: readonly Proof[]): Proof => {
    const name = nameRecord(fetcherKey, key);
    const length = 1 + uses.reduce((longest, used) => Math.max(longest, used.length), 0);
    proofs.set(name, Math.min(length, proofs.get(name) ?? length));
    return { name, uses, length };
  };
  const search = new ChainSearch(
    (record) => evaluation.records().toChainRecord(action.stored, record),
    step,
    makeProof,
  );
  byGrants.set(grants, search);
  return search;
}

/** Whether a part of an action's grants holds its reference to itself. */
export function isRecursive(residual: Residual): boolean {
  if ('parts' in residual) return residual.parts.some(isRecursive);
  if (residual.kind === 'elements' || residual.kind === 'withSelf')
    return isRecursive(residual.part);
  return residual.kind === 'again';
}

const trees = new WeakMap<Residual, readonly RecursiveResidual[]>();

/** Each reference of an action to itself within a residual, however many actions lie on the way. */
export function listRecursions(residual: Residual): readonly RecursiveResidual[] {
  let found = trees.get(residual);
  if (found) return found;
  found =
    residual.kind === 'again'
      ? [residual]
      : [...new Set(childResiduals(residual).flatMap(listRecursions))];
  trees.set(residual, found);
  return found;
}

async function takeStep(
  part: Residual,
  record: unknown,
  evaluation: EvaluationContext,
  seen: RowMemo,
): Promise<Step> {
  if (part.kind === 'again') return { outcome: NOT_PROVED, next: isKeyed(record) ? [record] : [] };
  if (part.kind === 'withSelf') return takeStep(part.forRow(record), record, evaluation, seen);
  if (part.kind === 'elements' && isRecursive(part)) {
    const { path } = part.condition;
    const notLoaded = (): Step => ({
      outcome: indeterminate(part.condition, missingPath(path, evaluation, true)),
      next: [],
    });
    const onElement = async (each: unknown): Promise<Step> =>
      each === MISSING ? notLoaded() : takeStep(part.part, each, evaluation, seen);
    return combineSteps(await Promise.all(readElements(record, path).map(onElement)));
  }
  if (!('parts' in part) || !isRecursive(part))
    return { outcome: await part.test(record, undefined, seen), next: [] };

  const steps: Step[] = [];
  // The recursive clause comes last, as it counts only if the clauses beside it hold.
  for (const each of part.parts.toSorted(
    (left, right) => Number(isRecursive(left)) - Number(isRecursive(right)),
  )) {
    const step = await takeStep(each, record, evaluation, seen);
    if (part.kind === 'any' ? step.outcome.truth === true : step.outcome.truth !== true)
      return step;
    steps.push(step);
  }
  return combineSteps(steps);
}

function combineSteps(steps: readonly Step[]): Step {
  const outcomes = steps.map(({ outcome }) => outcome);
  const outcome =
    outcomes.find(({ truth }) => truth === true) ?? outcomes.reduce(moreUrgent, NOT_PROVED);
  return { outcome, next: steps.flatMap(({ next }) => next) };
}
