import { join, type Condition, type Elements, type Match } from '../condition.js';
import { pathBelow } from '../path.js';

type OnPath = Match | Elements;

/**
 * Ties together the clauses of one set whose paths pass through the same list. Read apart,
 * `'members.userId': me` and `'members.role': 'ADMIN'` would hold for a viewer beside any admin.
 */
export function correlate(clauses: readonly Condition[], depth = 0): Condition[] {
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

/** Where a clause's path is after its key at `depth`; undefined if it cannot pass through a list there. */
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
