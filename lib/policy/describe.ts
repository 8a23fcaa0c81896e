import { ALWAYS } from './condition.js';
import type {
  Comparison,
  Condition,
  Operand,
  Operator,
  Path,
  Remote,
  Source,
} from './condition.js';
import type { Trace } from './facts.js';
import { quote } from './wording.js';

const OWNERS: Record<Source, string> = {
  args: 'argument ',
  parent: "the parent's ",
  value: "the value's ",
  user: "the caller's ",
  record: 'its ',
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

/** A path in words, such as `the caller's id`. */
export function describePath(path: Path): string {
  return (path.inSubject ? '' : OWNERS[path.source]) + path.keys.join('.');
}

/** The record that a clause looks up, in words. */
export function describeLookup({ fetcherKey, remoteKey, input }: Remote): string {
  const from = describePath({ ...input, inSubject: false });
  return `the ${quote(fetcherKey)} record whose ${remoteKey} is ${from}`;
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
      if (condition === ALWAYS) return 'always';
      return condition.parts.map(asPart).join(condition.kind === 'all' ? ' and ' : ' or ');
    case 'not':
      return `not (${describeCondition(condition.part)})`;
    case 'remote':
      if (condition.fields === ALWAYS) return `${describeLookup(condition)} exists`;
      return `in ${describeLookup(condition)}, ${describeCondition(condition.fields)}`;
    case 'when':
      return 'the $when function says so';
    case 'sent':
      return `${condition.inputField} is sent`;
  }
}

/** The clauses that gave a traced condition its outcome, in words. */
export function describeOutcome(condition: Condition, trace: Trace): string {
  const truth = trace.truths.get(condition);
  if (condition.kind === 'not') return describeOutcome(condition.part, trace);
  if (condition.kind === 'all' || condition.kind === 'any') {
    const deciding = condition.parts.filter((part) => trace.truths.get(part) === truth);
    return deciding.map((part) => describeOutcome(part, trace)).join(' and ');
  }
  const clause = describeCondition(condition);
  if (truth !== 'unknown') return truth ? clause : `it is not so that ${clause}`;
  const doubt = doubtAbout(condition, trace);
  // A record that was not found has no clauses worth quoting.
  if (condition.kind === 'remote' && trace.doubts.has(condition)) return doubt;
  return `it is unknown whether ${clause}: ${doubt}`;
}

function doubtAbout(condition: Condition, trace: Trace): string {
  const doubt = trace.doubts.get(condition);
  if (doubt !== undefined) return doubt;
  if (condition.kind !== 'remote') return 'the values cannot be compared';
  const { fields } = condition;
  const unknown = (fields.kind === 'all' ? fields.parts : [fields]).find(
    (part) => trace.doubts.has(part) || trace.truths.get(part) === 'unknown',
  );
  return unknown ? doubtAbout(unknown, trace) : 'the records disagree';
}

function asPart(part: Condition): string {
  const text = describeCondition(part);
  return part.kind === 'all' || part.kind === 'any' || part.kind === 'remote' ? `(${text})` : text;
}

function describeComparison({ operator, operand }: Comparison): string {
  if (operator !== 'provided') return `${VERBS[operator]} ${describeOperand(operand)}`;
  return operand.kind === 'literal' && operand.value ? 'is provided' : 'is not provided';
}

function describeOperand(operand: Operand): string {
  if (operand.kind === 'list') return `[${operand.items.map(describeOperand).join(', ')}]`;
  return operand.kind === 'literal' ? operand.label : describePath(operand.path);
}
