// Puts conditions into words, for reasons and for the audit.
import {
  ALWAYS,
  type Comparison,
  type Condition,
  type Elements,
  type Operand,
  type Operator,
  type Remote,
  type Write,
} from '../condition.js';
import { quote } from '../messages.js';
import type { Path, PathSource } from '../path.js';
import { describePermission } from '../permission.js';

const OWNERS: Record<PathSource, string> = {
  args: 'argument ',
  parent: "the parent's ",
  value: "the value's ",
  user: "the caller's ",
  context: "the context's ",
  record: 'its ',
  clock: '',
};

const VERBS: Record<Exclude<Operator, 'provided'>, string> = {
  eq: 'is',
  neq: 'is not',
  gt: 'is greater than',
  gte: 'is at least',
  lt: 'is less than',
  lte: 'is at most',
  in: 'is one of',
  notIn: 'is none of',
};

const OPPOSITE_VERBS: typeof VERBS = {
  eq: VERBS.neq,
  neq: VERBS.eq,
  gt: 'is not greater than',
  gte: 'is not at least',
  lt: 'is not less than',
  lte: 'is not at most',
  in: VERBS.notIn,
  notIn: VERBS.in,
};

/** A path in words, such as `the caller's id`. */
export function describePath(path: Path): string {
  if (path.source === 'clock') return describeNow(path.offset ?? 0);
  return (path.inSubject ? '' : OWNERS[path.source]) + path.keys.join('.');
}

/** The record that a clause looks up, in words. */
export function describeLookup({ fetcherKey, remoteKey, inputs }: Remote): string {
  const parts = inputs.map(
    (input, index) =>
      `${[remoteKey].flat()[index]} is ${describePath({ ...input, inSubject: false })}`,
  );
  return `the ${quote(fetcherKey)} record whose ${parts.join(' and ')}`;
}

/** A condition in words. It quotes the policy and nothing else. */
export function describeCondition(condition: Condition): string {
  switch (condition.kind) {
    case 'match': {
      const comparisons = condition.comparisons.map(describeComparison).join(' and ');
      return `${describePath(condition.path)} ${comparisons}`;
    }
    case 'all':
    case 'any':
      if (condition.parts.length === 0) return condition.kind === 'all' ? 'always' : 'never';
      if (condition.parts.length === 1) return describeCondition(condition.parts[0] as Condition);
      return condition.parts.map(asPart).join(condition.kind === 'all' ? ' and ' : ' or ');
    case 'not':
      return opposite(condition.part) ?? `not (${describeCondition(condition.part)})`;
    case 'elements':
      return describeElements(condition, true);
    case 'correlated':
      return describeCondition(condition.loose);
    case 'withSelf':
      return describeCondition(condition.part);
    case 'changesOnly':
      return `the write changes ${condition.names.length > 0 ? `only ${condition.names.join(', ')}` : 'nothing'}`;
    case 'may':
      return `${condition.action.coordinate} is allowed`;
    case 'has':
      return condition.permission === undefined
        ? 'the caller is signed in'
        : `the caller has ${describePermission(condition.permission)}`;
    case 'remote':
      if (condition.write) return describeWrite(condition, condition.write);
      if (condition.fields.kind === 'may')
        return `${describeCondition(condition.fields)} on ${describeLookup(condition)}`;
      if (condition.fields === ALWAYS) return `${describeLookup(condition)} exists`;
      return `in ${describeLookup(condition)}, ${describeCondition(condition.fields)}`;
    case 'when':
      return 'the $when function says so';
    case 'sent':
      return `${condition.inputField} is sent`;
  }
}

/** That a clause is false, in words. */
export function describeFailure(clause: Condition): string {
  return opposite(clause) ?? `it is not so that ${describeCondition(clause)}`;
}

/** The negation of a clause in plain words, if it has one. Grants are mostly quoted when they fail. */
function opposite(clause: Condition): string | undefined {
  switch (clause.kind) {
    case 'match': {
      const [only, ...others] = clause.comparisons;
      if (!clause.isInGrant || !only || only.operator === 'provided' || others.length > 0)
        return undefined;
      return `${describePath(clause.path)} ${OPPOSITE_VERBS[only.operator]} ${describeOperand(only.operand)}`;
    }
    case 'any': {
      const [only, ...others] = clause.parts;
      return clause.areGrants && only && others.length === 0 ? opposite(only) : undefined;
    }
    case 'elements':
      return describeElements(clause, false);
    case 'may':
      return `${clause.action.coordinate} is not allowed`;
    case 'withSelf':
      return opposite(clause.part);
    case 'changesOnly':
      return `the write changes ${clause.names.length > 0 ? `more than ${clause.names.join(', ')}` : 'something'}`;
    case 'has':
      return clause.permission === undefined
        ? 'the caller is not signed in'
        : `the caller lacks ${describePermission(clause.permission)}`;
    case 'remote':
      if (clause.fields.kind !== 'may' || clause.write) return undefined;
      return `${describeFailure(clause.fields)} on ${describeLookup(clause)}`;
    default:
      return undefined;
  }
}

function describeWrite(remote: Remote, { kind, layers, afterwards }: Write): string {
  const values = layers.map((layer) =>
    layer.kind === 'object' ? describePath({ ...layer.path, inSubject: false }) : layer.name,
  );
  const second = describeCondition(afterwards);
  if (kind === 'creates') return `${second} on a new record with ${values.join(', ')}`;
  const first = describeCondition({ ...remote, write: undefined });
  return `${first}, and ${second} once it is changed by ${values.join(', ')}`;
}

function describeElements({ quantifier, path, part, sentIn }: Elements, isTrue: boolean): string {
  const list = describePath(path);
  if (part.kind === 'may' && quantifier === 'some')
    return `${isTrue ? describeCondition(part) : describeFailure(part)} on ${list}`;
  const [yes, no] = quantifier === 'some' ? ['some', 'no'] : ['every', 'not every'];
  const elements = `${isTrue ? yes : no} ${sentIn ? `${list} sent` : `element of ${list}`}`;
  return part === ALWAYS ? `there is ${elements}` : `for ${elements}, ${asPart(part)}`;
}

function asPart(part: Condition): string {
  if (part.kind === 'withSelf') return asPart(part.part);
  const text = describeCondition(part);
  const isSimple = ['match', 'not', 'may', 'has', 'when', 'sent', 'changesOnly'].includes(
    part.kind,
  );
  return isSimple || ('part' in part && part.part.kind === 'may') ? text : `(${text})`;
}

function describeComparison({ operator, operand }: Comparison): string {
  if (operator !== 'provided') return `${VERBS[operator]} ${describeOperand(operand)}`;
  return operand.kind === 'literal' && operand.value ? 'is provided' : 'is not provided';
}

function describeOperand(operand: Operand): string {
  if (operand.kind === 'list') return `[${operand.items.map(describeOperand).join(', ')}]`;
  if (operand.kind !== 'reference') return operand.label;
  const { path } = operand;
  return path.source === 'value' ? `the record's own ${path.keys.join('.')}` : describePath(path);
}

/** `now()` in words. */
export function describeNow(offset: number): string {
  return offset === 0 ? 'now' : `now ${offset > 0 ? 'plus' : 'minus'} ${Math.abs(offset)} ms`;
}
