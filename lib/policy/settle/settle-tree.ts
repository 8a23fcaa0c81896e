// An action that refers to itself. Each grant does so at most once, so the action is allowed just
// where a chain of records leads to one that another grant allows. That is a search, level by level.
import type { May } from '../condition.js';
import { missingPath } from '../explain/doubts.js';
import { doubted, inWordsOf, Outcome, weightier } from '../explain/outcome.js';
import { isKeyed } from '../syntax/parse-matcher.js';
import { MISSING, readElements } from '../values/read-path.js';
import { readsOf } from './relations.js';
import {
  partsOf,
  type Again,
  type Known,
  type Residual,
  type Seen,
  type Test,
} from './residual.js';

/** What the grants say of one record, short of asking about the next ones. */
interface Step {
  readonly outcome: Outcome;
  /** The records of which any one would prove the action. */
  readonly next: readonly unknown[];
}

const NOT_PROVED = new Outcome(false, () => '');
const PROVED = new Outcome(true, () => '');

/** Settles an action's reference to itself. Its grants are still being settled, and are read later. */
export function settleAgain(condition: May, known: Known): Again {
  const { action } = condition;
  const grants = (): Residual => known.actions.get(action) as Residual;
  const inWords = inWordsOf(condition, false);

  const test: Test = async (start, _parent, seen = new Map() as Seen) => {
    const reads = readsOf(grants(), 'value');
    const failed = seen.get(action.coordinate) ?? new Map<unknown, Outcome>();
    const leftOut = seen.get(action.stored?.fetcherKey);
    const visited = new Set<unknown>();
    let soFar = NOT_PROVED;
    for (let level: readonly unknown[] = [start]; level.length > 0;) {
      const fresh = level.filter(isKeyed).flatMap((record) => {
        const link = known.linkOf(action.stored, record);
        if (visited.has(link.key) || failed.has(link.key) || leftOut?.has(link.key)) return [];
        visited.add(link.key);
        return link;
      });
      const steps = await Promise.all(
        fresh.map(async (link) => stepOf(grants(), await link.completed(reads), known, seen)),
      );
      const { outcome, next } = anyOf(steps);
      if (outcome.truth === true) return inWords(PROVED);
      soFar = weightier(soFar, outcome);
      level = next;
    }
    // No chain from any of these proves it, which the next search for the same row need not find again.
    for (const key of visited) failed.set(key, NOT_PROVED);
    seen.set(action.coordinate, failed);
    // What a record along the chain lacks is nothing that the first one's fetcher could supply.
    const { doubt } = soFar;
    return doubt ? doubted(condition, { ...doubt, lacking: undefined }) : inWords(NOT_PROVED);
  };
  return { kind: 'again', condition, grants, test };
}

/** Whether a part of an action's grants holds its reference to itself. */
export function leadsOn(residual: Residual): boolean {
  if ('parts' in residual) return residual.parts.some(leadsOn);
  return residual.kind === 'again' || (residual.kind === 'elements' && leadsOn(residual.part));
}

const trees = new WeakMap<Residual, readonly Again[]>();

/** Each reference of an action to itself within a residual, however many actions lie on the way. */
export function treesIn(residual: Residual): readonly Again[] {
  let found = trees.get(residual);
  if (found) return found;
  found = residual.kind === 'again' ? [residual] : [...new Set(partsOf(residual).flatMap(treesIn))];
  trees.set(residual, found);
  return found;
}

async function stepOf(part: Residual, record: unknown, known: Known, seen: Seen): Promise<Step> {
  if (part.kind === 'again') return { outcome: NOT_PROVED, next: [record] };
  if (part.kind === 'elements' && leadsOn(part)) {
    const { path } = part.condition;
    const notLoaded = (): Step => ({
      outcome: doubted(part.condition, missingPath(path, known, true)),
      next: [],
    });
    const onElement = async (each: unknown): Promise<Step> =>
      each === MISSING ? notLoaded() : stepOf(part.part, each, known, seen);
    return anyOf(await Promise.all(readElements(record, path).map(onElement)));
  }
  if (!('parts' in part) || !leadsOn(part))
    return { outcome: await part.test(record, undefined, seen), next: [] };

  const steps: Step[] = [];
  // The clause that leads on comes last, as it counts only where the others beside it hold.
  for (const each of part.parts.toSorted(
    (left, right) => Number(leadsOn(left)) - Number(leadsOn(right)),
  )) {
    const step = await stepOf(each, record, known, seen);
    if (part.kind === 'any' ? step.outcome.truth === true : step.outcome.truth !== true)
      return step;
    steps.push(step);
  }
  return anyOf(steps);
}

function anyOf(steps: readonly Step[]): Step {
  const outcomes = steps.map(({ outcome }) => outcome);
  const outcome =
    outcomes.find(({ truth }) => truth === true) ?? outcomes.reduce(weightier, NOT_PROVED);
  return { outcome, next: steps.flatMap(({ next }) => next) };
}
