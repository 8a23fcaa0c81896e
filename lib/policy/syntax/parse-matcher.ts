// Parses `path: matcher`, with its operators, literals and references.
import { types } from 'node:util';
import {
  onlyExcludes,
  OPERATORS,
  ORDERINGS,
  type Comparison,
  type Match,
  type Operator,
  type SingleOperand,
} from '../condition.js';
import { describeNow } from '../explain/describe.js';
import { nearest, quote, RuleMistake, suggest } from '../messages.js';
import { barePath, pathBelow, type Path, type PathSource } from '../path.js';
import { isKeyed, isScalar, plain, toInstant } from '../values/compare.js';
import { toDecimal } from '../values/decimal.js';
import {
  expectKeys,
  type BindingContext,
  type BoundPath,
  type Position,
} from './binding-context.js';
import type { UnknownObject } from './policy.types.js';

const REFERENCES = new Map<string, PathSource>([
  ['$user', 'user'],
  ['$arg', 'args'],
  ['$parent', 'parent'],
  ['$context', 'context'],
]);
const OPERANDS = [...REFERENCES.keys(), '$now', '$self'];

/** What a matcher may hold in place of operators. */
export const QUANTIFIERS = ['$some', '$every', '$none', '$may', '$can'];

const A_MINUTE = 60_000;

/** A dot, or two underscores between names: `__typename` is one name. */
const SEPARATOR = /\.|(?<=[^._])__(?=[^.])/;

/** The keys of a path as a user wrote it. */
export function splitPath(raw: unknown): string[] {
  const keys = typeof raw === 'string' ? raw.split(SEPARATOR) : [''];
  if (!keys.includes('')) return keys;
  throw new RuleMistake(`Expected a path such as "creator.id", got ${quote(raw)}.`);
}

/** Parses a path and checks it against the schema. */
export function parsePath(raw: unknown, { binding, source, prefix }: Position): BoundPath {
  const bound = binding.bind(source, [...prefix, ...splitPath(raw)]);
  return prefix.length === 0 ? bound : { ...bound, path: pathBelow(bound.path, prefix.length) };
}

/** The path of a reference; undefined if the value is not meant as one. */
export function parseReference(raw: unknown, binding: BindingContext): Path | undefined {
  const keys = isKeyed(raw) ? Object.keys(raw) : [];
  const key = keys.find((each) => REFERENCES.has(each));
  const source = REFERENCES.get(key ?? '');
  if (key === undefined || source === undefined) return undefined;
  if (keys.length > 1) throw new RuleMistake(`A reference has one key, got ${quote(raw)}.`);
  return binding.bind(source, splitPath((raw as UnknownObject)[key])).path;
}

/** Parses `now(): matcher`, for `$compare`. */
export function parseClockMatch(now: UnknownObject, raw: unknown, at: Position): Match {
  const literal: BoundPath['literal'] = (value) => {
    if (toInstant(value) !== undefined) return { kind: 'literal', value, label: quote(value) };
    throw new RuleMistake(`now() is compared with ${quote(value)}. Expected a date.`);
  };
  const { offset } = parseNow(now, { path: barePath('clock'), literal }, 'eq');
  return parseMatch('now()', raw, at, { path: { ...barePath('clock'), offset }, literal });
}

/** Parses `path: matcher`. */
export function parseMatch(key: string, raw: unknown, at: Position, given?: BoundPath): Match {
  const isOperators = isKeyed(raw) && !Object.keys(raw).some((each) => OPERANDS.includes(each));
  const entries = Object.entries(isOperators ? raw : { eq: raw }).map(
    ([name, operand]) => [parseOperator(name, key, operand), operand] as const,
  );
  if (entries.length === 0) {
    throw new RuleMistake(`${quote(key)} has an empty matcher. Expected a value or an operator.`);
  }
  const { isInGrant } = at;
  const bound = given ?? parsePath(key, at);
  const comparisons = entries.map(([name, operand]) => parseComparison(name, operand, bound, at));
  // A grant of `'banned.id': { neq: me }` must not hold because someone else is banned too.
  const needsAgreement =
    bound.path.source === 'args' || (isInGrant && onlyExcludes({ comparisons }));
  return { kind: 'match', path: bound.path, comparisons, needsAgreement, isInGrant };
}

function parseOperator(name: string, key: string, operand: unknown): Operator {
  const operator = OPERATORS.find((each) => each === name);
  if (operator) return operator;
  let dotted = `${key}.${name}`;
  for (let below = operand; isKeyed(below);) {
    const [next = ''] = Object.keys(below);
    if (next === '' || next.startsWith('$') || OPERATORS.some((each) => each === next)) break;
    dotted += `.${next}`;
    below = below[next];
  }
  const names = [...OPERATORS, ...OPERANDS, ...QUANTIFIERS];
  const guess = name !== 'id' && nearest(name, names) ? suggest(name, names) : '';
  const asPath = name.startsWith('$')
    ? ''
    : ` For a nested property, write the path ${quote(dotted)}.`;
  throw new RuleMistake(
    `${quote(name)} under ${quote(key)} is no operator (${OPERATORS.join(', ')}).${guess}${asPath}`,
  );
}

function parseComparison(
  operator: Operator,
  raw: unknown,
  bound: BoundPath,
  at: Position,
): Comparison {
  const { binding } = at;
  const subject = quote(bound.path.keys.join('.'));
  const single = (value: unknown): SingleOperand => {
    const path = parseSelf(value, at) ?? parseReference(value, binding);
    if (path) return { kind: 'reference', path };
    if (isKeyed(value) && '$now' in value) return parseNow(value, bound, operator);
    checkLiteral(value, subject);
    if (types.isDate(value) && Math.abs(value.getTime() - Date.now()) < A_MINUTE) {
      binding.warn(
        'expired-rows-stay-visible',
        `${subject} is compared with a Date that was made at start-up, and stays at that time. ` +
          'For the time of each check, write now().',
      );
    }
    const literal = bound.literal(plain(value), operator);
    const needsOrder = ORDERINGS.some((each) => each === operator);
    if (needsOrder && literal.kind === 'literal' && !hasOrder(literal.value)) {
      throw new RuleMistake(
        `${operator} on ${subject} needs a number or a date, got ${quote(value)}.`,
      );
    }
    return literal;
  };

  if (operator === 'provided') {
    if (bound.path.source !== 'args' || typeof raw !== 'boolean') {
      throw new RuleMistake(`provided takes true or false, and only on an argument (${subject}).`);
    }
    if (bound.path.hasDefault.at(-1)) {
      throw new RuleMistake(`${subject} has a default value, so it always counts as provided.`);
    }
    return { operator, operand: { kind: 'literal', value: raw, label: String(raw) } };
  }
  if (operator !== 'in' && operator !== 'notIn') return { operator, operand: single(raw) };
  if (Array.isArray(raw)) {
    return { operator, operand: { kind: 'list', items: Array.from(raw, single) } };
  }
  const path = parseSelf(raw, at) ?? parseReference(raw, binding);
  if (path) return { operator, operand: { kind: 'reference', path } };
  throw new RuleMistake(
    `${operator} on ${subject} needs a list or a reference, got ${quote(raw)}.`,
  );
}

function parseSelf(raw: unknown, { binding, source }: Position): Path | undefined {
  if (!isKeyed(raw) || !('$self' in raw)) return undefined;
  if (source === 'record')
    throw new RuleMistake('self() cannot stand in remoteContext. Go through a relation instead.');
  return binding.self(splitPath(expectKeys(raw, 'self()', ['$self']).$self));
}

function parseNow(
  raw: UnknownObject,
  bound: BoundPath,
  operator: Operator,
): SingleOperand & { kind: 'now' } {
  const { $now: offset, ...others } = raw;
  const date = new Date(typeof offset === 'number' ? Date.now() + offset : NaN);
  if (typeof offset !== 'number' || !hasOrder(date) || Object.keys(others).length > 0)
    throw new RuleMistake(`Expected now() to take a number of milliseconds, got ${quote(raw)}.`);
  // Throws if the path can hold no date.
  bound.literal(date, operator);
  return { kind: 'now', offset, label: describeNow(offset) };
}

function checkLiteral(value: unknown, subject: string): void {
  if (value === undefined) {
    throw new RuleMistake(
      `${subject} is compared with undefined, as after a circular import or a misspelt enum ` +
        'member. For "no value", write null.',
    );
  }
  if (Array.isArray(value)) {
    throw new RuleMistake(
      `${subject} is compared with an array. Did you mean { in: ${quote(value)} }?`,
    );
  }
  const invalid = typeof plain(value) === 'object' ? !hasOrder(value) : Number.isNaN(plain(value));
  if (value !== null && (!isScalar(value) || invalid)) {
    throw new RuleMistake(
      `${subject} is compared with ${quote(value)}. Expected a string, number, boolean, date, ` +
        'null or a reference.',
    );
  }
}

function hasOrder(value: unknown): boolean {
  return typeof value === 'number' || (toDecimal(value) ?? toInstant(value)) !== undefined;
}
