import {
  onlyExcludes,
  referencesOf,
  type Comparison,
  type Match,
  type Operand,
} from '../condition.js';
import { doubtAbout, splitList } from '../explain/doubts.js';
import { decided, doubted, type Outcome } from '../explain/outcome.js';
import type { Path } from '../path.js';
import { satisfies } from '../values/comparison.js';
import { Gap, MISSING, readList, readPath, readSingle } from '../values/read-path.js';
import { leewayOf } from '../values/spelling.js';
import { agree, and, or, type Truth } from '../values/truth.js';
import { ValueSet } from '../values/value-set.js';
import {
  always,
  isKnown,
  rootOf,
  workFor,
  type Known,
  type Residual,
  type SettledComparison,
} from './residual.js';
import { stepsOfText } from './work.js';

/** An indexed member of a list takes several times the memory of a value. */
const STEPS_PER_MEMBER = 5;

/** Settles one path and its matcher. */
export function settleMatch(match: Match, known: Known, isNegated: boolean): Residual {
  const { path } = match;
  if (!known.parent && referencesOf(match).some(({ source }) => source === 'parent'))
    return settleForEachParent(match, known, isNegated);

  const comparisons = match.comparisons.map((each) => settleComparison(each, path, known));
  if (comparisons.every(({ other }) => other === MISSING))
    return always(doubted(match, doubtAbout(null, match, comparisons, known)));

  const [yes, no] = [decided(match, true, isNegated), decided(match, false, isNegated)];
  const work = workFor(path, known);
  // A client's long text is gone through again for each value that it is compared with.
  const steps = referencesOf(match).some(({ source }) => source === 'args')
    ? comparisons
        .flatMap(({ other }) => (other instanceof ValueSet ? other.scanned : [other]))
        .reduce((sum: number, other) => sum + stepsOfText(other), 0)
    : 0;
  const truthOf = (found: unknown): Truth => {
    if (steps > 0) known.work?.spend(steps);
    let truth: Truth = true;
    for (const comparison of comparisons) truth = and(truth, satisfies(found, comparison));
    return truth;
  };
  const unknownAt = (found: unknown): Outcome =>
    doubted(match, doubtAbout(found, match, comparisons, known));
  const judgeList = (list: unknown[]): Outcome => {
    const truths = list.map(truthOf);
    const truth = truths.reduce(match.needsAgreement ? agree : or);
    const isSplit = truths.includes(true) && truths.includes(false);
    if (truth === true && isSplit && onlyExcludes(match))
      return decided(match, true, isNegated, splitList(match));
    if (truth !== 'unknown') return truth ? yes : no;
    if (isSplit) return doubted(match, splitList(match));
    return unknownAt(list.includes(MISSING) ? MISSING : list[truths.indexOf('unknown')]);
  };
  const judge = (root: unknown): Outcome => {
    const found = readPath(root, path, work);
    if (Array.isArray(found)) return judgeList(found);
    const truth = truthOf(found);
    if (truth === 'unknown') return unknownAt(found);
    return truth ? yes : no;
  };

  // A value that a pipe filled in was not provided by the client.
  if (!path.inElement && comparisons.every(({ operator }) => operator === 'provided'))
    return always(judge(known.sentArgs));
  if (isKnown(path, known)) return always(judge(rootOf(path, known)));
  const isOfParent = path.source === 'parent' && !path.inElement;
  const test = isOfParent ? (_: unknown, parent: unknown): Outcome => judge(parent) : judge;
  return { kind: 'match', condition: match, isNegated, comparisons, test };
}

function settleForEachParent(match: Match, known: Known, isNegated: boolean): Residual {
  let last: { parent: unknown; residual: Residual } | undefined;
  const test: Residual['test'] = (value, parent) => {
    if (!last || last.parent !== parent) {
      const residual = settleMatch(match, { ...known, parent: { value: parent } }, isNegated);
      last = { parent, residual };
    }
    return last.residual.test(value, parent);
  };
  return { kind: 'opaque', condition: match, test };
}

/** The lists that hold only literals, each indexed once. */
const constantLists = new WeakMap<Operand, ValueSet>();

function settleComparison(
  { operator, operand }: Comparison,
  path: Path,
  known: Known,
): SettledComparison {
  const single = (each: Operand): unknown => {
    if (each.kind === 'reference') return readSingle(rootOf(each.path, known), each.path);
    return each.kind === 'now'
      ? new Date(known.now + each.offset)
      : (each as { value?: unknown }).value;
  };
  const list = (): ValueSet | Gap => {
    if (operand.kind === 'reference') {
      const work = workFor(operand.path, known);
      const members = readList(rootOf(operand.path, known), operand.path, work);
      work?.spend(STEPS_PER_MEMBER * (members?.length ?? 0));
      return members ? new ValueSet(members) : MISSING;
    }
    const items = operand.kind === 'list' ? operand.items : [];
    const set = constantLists.get(operand) ?? new ValueSet(items.map(single));
    if (items.every(({ kind }) => kind === 'literal')) constantLists.set(operand, set);
    return set;
  };
  const other = operator === 'in' || operator === 'notIn' ? list() : single(operand);
  return { operator, other, leeway: leewayOf(path, operand) };
}
