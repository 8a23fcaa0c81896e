// Parses the clauses of a policy or a grant into a `Condition`.
import {
  anyGrant,
  join,
  listNodes,
  NO_EXTRAS,
  reads,
  readsSelf,
  type Condition,
  type Elements,
  type Match,
  type May,
  type Remote,
} from '../condition.js';
import { nearest, quote, RuleMistake, suggest } from '../messages.js';
import { pathBelow, type PathSource } from '../path.js';
import { parsePermission } from '../permission.js';
import { isKeyed } from '../values/compare.js';
import { expectKeys, reporting, type ActionWord, type Position } from './binding-context.js';
import {
  parseClockMatch,
  parseMatch,
  parsePath,
  parseReference,
  QUANTIFIERS,
  splitPath,
} from './parse-matcher.js';

const CONTEXTS = new Map<string, PathSource>([
  ['inputContext', 'args'],
  ['parentContext', 'parent'],
  ['valueContext', 'value'],
  ['userContext', 'user'],
]);
/** The keys of a policy that are no clauses. */
export const SETTINGS = ['requiredPermission', 'errorMessage', 'onDeny', 'afterPipes'];
const COMBINATORS = [
  '$and',
  '$or',
  '$not',
  '$unless',
  '$when',
  '$has',
  '$may',
  '$can',
  '$changesOnly',
  '$compare',
];
const NAMED_KEYS = [...CONTEXTS.keys(), ...SETTINGS, 'remoteContext'];

type Entries = [string, unknown][];

/** Parses one set of clauses, which are ANDed. */
export function parseClauses(entries: Entries, at: Position): Condition {
  const withSelf = (part: Condition): Condition =>
    // The clauses within `$and`, `$or` and `$not` have been through here already.
    !at.isBelow && startsAtPath(part) && readsSelf(part) ? { kind: 'withSelf', part } : part;
  return join('all', correlate(parseEach(entries, at)).map(withSelf));
}

function startsAtPath(clause: Condition): boolean {
  if (clause.kind === 'not') return startsAtPath(clause.part);
  return clause.kind === 'match' || clause.kind === 'elements' || clause.kind === 'correlated';
}

/** Parses a list of grants. An empty grant holds for anyone, and an empty list for nobody. */
export function parseGrants(grants: readonly unknown[], at: Position): Condition {
  const parse = (grant: unknown): Condition => {
    if (isKeyed(grant) && !(Symbol.iterator in grant))
      return parseClauses(Object.entries(grant), { ...at, isNested: true, isInGrant: true });
    throw new RuleMistake(`Expected a grant to be an object of clauses, got ${quote(grant)}.`);
  };
  return anyGrant(Array.from(grants, parse));
}

function parseEach(entries: Entries, at: Position): Condition[] {
  return entries.flatMap(([key, raw]) =>
    reporting(at.binding, [], () => parseClause(key, raw, at)),
  );
}

function parseClause(key: string, raw: unknown, at: Position): Condition[] {
  if (key === '$compare') return parseCompare(raw, at);
  if (key.startsWith('$')) return [parseCombinator(key, raw, at)];
  // Within a context every key is a path, which is how one named like a setting is reached.
  if (at.source !== 'subject') return parseOnPath(key, raw, at);

  const source = CONTEXTS.get(key);
  if (source === 'value' && at.binding.phase === 'pre-op')
    throw new RuleMistake('valueContext is for post-op policies only.');
  if (source === 'value' && at.prefix.length > 0)
    throw new RuleMistake(
      'valueContext cannot stand within $some, $every or $none. Put it beside.',
    );
  if (source)
    return parseEach(expectClauses(raw, key), { ...at, source, prefix: [], isNested: true });
  if (key === 'remoteContext')
    return expectList(Array.isArray(raw) ? raw : [raw], key).map((each) => parseRemote(each, at));
  if (SETTINGS.includes(key)) {
    const instead = at.isInGrant && key === 'requiredPermission' ? ' In a grant, write $has.' : '';
    throw new RuleMistake(`${key} belongs at the top of the policy.${instead}`);
  }
  const meant = key.length > 4 ? nearest(key, NAMED_KEYS, 1) : undefined;
  if (meant === undefined) return parseOnPath(key, raw, at);
  throw new RuleMistake(
    `${quote(key)} is no key of a policy. Did you mean ${quote(meant)}? A path of that name ` +
      'goes under inputContext, parentContext or valueContext.',
  );
}

function parseCombinator(key: string, raw: unknown, at: Position): Condition {
  const nested = (clauses: unknown, isNegated = at.isNegated): Condition =>
    parseClauses(expectClauses(clauses, key), { ...at, isNested: true, isNegated });
  switch (key) {
    case '$and':
    case '$or': {
      const kind = key === '$and' ? 'all' : 'any';
      const parts = expectList(raw, key).map((clauses) => nested(clauses));
      // Even one part keeps its brackets, so that it is not tied to the paths beside it.
      return parts.length === 1 ? { kind, parts } : join(kind, parts);
    }
    case '$not':
      return { kind: 'not', part: nested(raw, true) };
    case '$unless': {
      const isNegated = at.isNegated || at.isInGrant;
      return { kind: 'not', part: parseGrants([raw].flat(), { ...at, isNegated }) };
    }
    case '$when':
      if (typeof raw === 'function') return { kind: 'when', test: raw as () => unknown };
      throw new RuleMistake(`Expected $when to be a function, got ${quote(raw)}.`);
    case '$has':
      expectGrant(key, at);
      return { kind: 'has', permission: parsePermission(raw, at.binding) };
    case '$may':
    case '$can':
      return parseMay(key, raw, at);
    case '$changesOnly':
      return parseChangesOnly(raw, at);
  }
  if (QUANTIFIERS.includes(key))
    throw new RuleMistake(`${key} stands under a path, as in { members: { ${key}: { … } } }.`);
  throw new RuleMistake(`${quote(key)} is no combinator.${suggest(key, COMBINATORS)}`);
}

/** Allows a key only in a grant and not negated, so that gaining a permission never loses access. */
function expectGrant(key: string, { isInGrant, isNegated }: Position): void {
  if (isInGrant && !isNegated) return;
  throw new RuleMistake(
    isInGrant
      ? `${key} cannot stand under $not, $none or a second $unless, where gaining a permission would ` +
          'lose access. Say who is allowed, with one grant for each kind of caller.'
      : `${key} stands only in a grant: in @Actions, or as in { $unless: { ${key}: … } }.`,
  );
}

function parseMay(word: ActionWord, name: unknown, at: Position): May {
  expectGrant(word, at);
  if (typeof name !== 'string')
    throw new RuleMistake(`Expected ${word} to name an action, as in "edit", got ${quote(name)}.`);
  const { binding, source, prefix } = at;
  const { path, ...found } = binding.action(name, source, [...prefix], word);
  const record = prefix.length === 0 ? path : pathBelow(path, prefix.length);
  return { kind: 'may', ...found, path: record, showsGrants: false };
}

function parseChangesOnly(names: unknown, at: Position): Condition {
  expectGrant('$changesOnly', at);
  if (at.isBelow || (at.source !== 'subject' && at.source !== 'value'))
    throw new RuleMistake(
      '$changesOnly limits the record that is written, so it cannot stand under a path or in a context. Put it beside.',
    );
  if (!Array.isArray(names) || !names.every((name) => typeof name === 'string'))
    throw new RuleMistake(`Expected $changesOnly to be a list of properties, got ${quote(names)}.`);
  return { kind: 'changesOnly', names: [...names], allowed: at.binding.changeable(names) };
}

/** Parses `$compare: [reference, matcher]` into the clause that a path in a context would give. */
function parseCompare(raw: unknown, at: Position): Condition[] {
  const [subject, matcher] = Array.isArray(raw) && raw.length === 2 ? (raw as unknown[]) : [];
  const path = parseReference(subject, at.binding);
  let clauses: Condition[] = [];
  if (path)
    clauses = parseOnPath(path.keys.join('.'), matcher, { ...at, source: path.source, prefix: [] });
  else if (isKeyed(subject) && '$now' in subject) clauses = [parseClockMatch(subject, matcher, at)];

  const others = ['args', 'parent', 'value', 'record'] as const;
  const readsMore = (clause: Condition): boolean =>
    others.some((source) => reads(clause, source)) ||
    listNodes(clause).some(({ kind }) => kind === 'may');
  if (clauses.length > 0 && !clauses.some(readsMore)) return clauses;
  throw new RuleMistake(
    'Expected $compare to be [reference, matcher] with nothing but literals, fromContext(), ' +
      `currentUser() and now(), got ${quote(raw)}.`,
  );
}

/** Parses `path: matcher`, or `path: { $some: clauses }` and the like. */
function parseOnPath(key: string, raw: unknown, at: Position): Condition[] {
  const entries = isKeyed(raw) ? Object.entries(raw) : [];
  if (!entries.some(([name]) => QUANTIFIERS.includes(name))) return [parseMatch(key, raw, at)];
  const { path } = parsePath(key, at);
  const within = {
    ...at,
    prefix: [...at.prefix, ...splitPath(key)],
    isNested: true,
    isBelow: true,
  };
  return entries.map(([name, operand]): Condition => {
    if (!QUANTIFIERS.includes(name)) {
      throw new RuleMistake(
        `${quote(name)} cannot stand beside $some, $every, $none or $may under ${quote(key)}. Use $and.`,
      );
    }
    const isNegated = at.isNegated || name === '$none';
    const isAnyElement = name !== '$every' && isKeyed(operand) && Object.keys(operand).length === 0;
    const part =
      name === '$may' || name === '$can'
        ? parseMay(name, operand, within)
        : parseClauses(isAnyElement ? [] : expectClauses(operand, name), { ...within, isNegated });
    const quantifier = name === '$every' ? 'every' : 'some';
    const elements = {
      kind: 'elements',
      quantifier,
      path: { ...path, isObject: true },
      part,
    } as const;
    return name === '$none' ? { kind: 'not', part: elements } : elements;
  });
}

function parseRemote(raw: unknown, at: Position): Remote {
  const { binding, policy, isNested } = at;
  const keys = [
    'config',
    'fields',
    'extras',
    'ifNotFound',
    ...(isNested ? [] : ['requiredPermission']),
  ];
  const { config, fields, extras = NO_EXTRAS, ifNotFound } = expectKeys(raw, 'remoteContext', keys);
  const { fetcherKey, remoteKey, inputKey } = expectKeys(config, 'remoteContext.config', [
    'fetcherKey',
    'remoteKey',
    'inputKey',
  ]);
  const expected = (what: string, got: unknown): RuleMistake =>
    new RuleMistake(`Expected remoteContext's ${what}, got ${quote(got)}.`);
  if (typeof fetcherKey !== 'string') throw expected('fetcherKey to be a string', fetcherKey);
  if (!binding.fetcherKeys.has(fetcherKey)) {
    binding.report(
      `No fetcher has the key ${quote(fetcherKey)}.${suggest(fetcherKey, binding.fetcherKeys)}`,
    );
  }
  if (typeof remoteKey !== 'string' || !remoteKey)
    throw expected('remoteKey to be a name', remoteKey);
  if (!isKeyed(fields)) throw expected('fields to be an object', fields);
  if (!isKeyed(extras)) throw expected('extras to be an object', extras);
  if (ifNotFound !== undefined && ifNotFound !== 'skip') {
    throw expected("ifNotFound to be 'skip'", ifNotFound);
  }
  const onRecord = { ...at, source: 'record', prefix: [], isNested: true, isBelow: true } as const;
  const input = parseReference(inputKey, binding) ?? parsePath(inputKey, at).path;
  if (input.isObject) throw expected('inputKey to end in a scalar, not an object', inputKey);
  return {
    kind: 'remote',
    fetcherKey,
    remoteKey,
    inputs: [input],
    fields: parseClauses(Object.entries(fields), onRecord),
    extras,
    skipIfNotFound: ifNotFound === 'skip',
    isOptional: false,
    policy,
  };
}

function expectClauses(raw: unknown, key: string): Entries {
  const entries = isKeyed(raw) ? Object.entries(raw) : [];
  if (entries.length > 0) return entries;
  throw new RuleMistake(
    `Expected an object with at least one clause under ${key}, got ${quote(raw)}.`,
  );
}

function expectList(raw: unknown, key: string): unknown[] {
  if (Array.isArray(raw) && raw.length > 0) return Array.from(raw);
  throw new RuleMistake(`Expected ${key} to be a list with at least one entry, got ${quote(raw)}.`);
}

type OnPath = Match | Elements;

/**
 * Ties together the clauses of one set whose paths pass through the same list. Read apart,
 * `'members.userId': me` and `'members.role': 'ADMIN'` would hold for a viewer beside any admin.
 */
function correlate(clauses: readonly Condition[], depth = 0): Condition[] {
  const groups = new Map<unknown, Condition[]>();
  for (const clause of clauses) {
    const key = findListStart(clause, depth) ?? clause;
    groups.set(key, [...(groups.get(key) ?? []), clause]);
  }
  return [...groups.values()].flatMap((group) => {
    if (group.length === 1) return group;
    const { path } = group[0] as OnPath;
    return path.isSingle[depth] ? correlate(group, depth + 1) : tie(group as OnPath[], depth + 1);
  });
}

/** Names the list that a clause's path may pass through at `depth`; undefined if it cannot. */
function findListStart(clause: Condition, depth: number): string | undefined {
  const isOnPath =
    clause.kind === 'match' || (clause.kind === 'elements' && clause.quantifier === 'some');
  if (!isOnPath) return undefined;
  const { source, inElement, keys } = clause.path;
  // In the arguments, all elements must agree anyway.
  if (source === 'args') return undefined;
  // A matcher compares what its last key gives, while `$some` reads on into the elements there.
  if (depth >= (clause.kind === 'match' ? keys.length - 1 : keys.length)) return undefined;
  return `${source} ${inElement} ${keys[depth]}`;
}

function tie(group: OnPath[], length: number): Condition {
  const { path } = group[0] as OnPath;
  const list = { ...path, keys: path.keys.slice(0, length), isObject: true };
  const below = group
    .filter((clause) => clause.path.keys.length > length)
    .map((clause) => ({ ...clause, path: pathBelow(clause.path, length) }));
  const onElement = group.flatMap((clause) =>
    clause.kind === 'elements' && clause.path.keys.length === length ? clause.part : [],
  );
  const part = join('all', [...correlate(below), ...onElement]);
  const matches = group.filter((clause) => clause.kind === 'match');
  const agreeing = (needsAgreement: boolean): Condition[] =>
    group.map((clause) => (clause.kind === 'match' ? { ...clause, needsAgreement } : clause));
  const ways: Condition[] = [{ kind: 'elements', quantifier: 'some', path: list, part }];
  // Null and an empty list have no element, and yet a path through them reads as null.
  if (matches.length === group.length) ways.push(join('all', agreeing(true)));
  return {
    kind: 'correlated',
    list,
    loose: join('all', agreeing(false)),
    strict: join('any', ways),
  };
}
