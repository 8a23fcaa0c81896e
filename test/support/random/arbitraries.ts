import fc from 'fast-check';
import { allOf, anyOf } from 'nestjs-absinthe-permission';
import { SEED } from '../cases.js';
import type { Json } from '../model.js';

export { SEED };
export const PERMISSIONS = ['a', 'b', 'c'];
export const ACTIONS = ['read', 'edit', 'manage'];

const YEAR = 365 * 24 * 60 * 60 * 1000;
/** `now()`, and times so far from it that no date in the tests comes close. */
export const NOW = [0, -100 * YEAR, 300 * YEAR].map(($now) => ({ $now }));

export const oneOf = (...values: Json[]) => fc.constantFrom<Json>(...values);

/** The same `count` values for the same seed. */
export const sample = <T>(arbitrary: fc.Arbitrary<T>, count: number, seed = SEED) =>
  fc.sample(arbitrary, { seed, numRuns: count, unbiased: true });

export interface Operands {
  /** For `eq` and `neq`, and inside lists. */
  literal: fc.Arbitrary<Json>;
  /** For orderings. */
  bound?: fc.Arbitrary<Json>;
  reference: fc.Arbitrary<Json>;
  listReference: fc.Arbitrary<Json>;
}

/** What clauses can be written about: a record, a user or some arguments. */
export interface Shape {
  /** A clause on one of its own properties. */
  match: fc.Arbitrary<Json>;
  /** The properties that hold one object. */
  objects?: Record<string, Shape>;
  /** The properties that hold a list of objects. */
  lists?: Record<string, Shape>;
  /** The type whose actions `$may` can name for it. */
  type?: string;
}

/** Where a set of clauses stands, which decides the forms that it may take. */
export interface Place {
  depth?: number;
  /** Only the forms of the first release, and no two paths of a set through one list. */
  released?: boolean;
  /** The contexts that may be read, by their keys. */
  contexts?: Record<string, Shape>;
  /** More clauses, which stand neither in a context nor in an element. */
  extra?: fc.Arbitrary<Json>;
  /** The subject's actions that `$may` can name. Without it, no type has actions. */
  actions?: string[];
  takesUnless?: boolean;
  inGrant?: boolean;
  negated?: boolean;
}

/** `{ path: { operator: operand } }`, with one or two operators. */
export function matchOn(paths: string[], { literal, bound, reference, listReference }: Operands) {
  const equality = fc.tuple(oneOf('eq', 'neq'), fc.oneof(literal, literal, reference));
  const comparison = fc.oneof(
    equality,
    equality,
    fc.tuple(oneOf('in', 'notIn'), fc.oneof(fc.array(literal, { maxLength: 3 }), listReference)),
    fc.tuple(oneOf('gt', 'gte', 'lt', 'lte'), bound ? fc.oneof(bound, reference) : reference),
  );
  const matcher = fc.oneof(
    { weight: 4, arbitrary: fc.tuple(comparison) },
    { weight: 1, arbitrary: fc.tuple(comparison, comparison) },
  );
  return fc
    .tuple(oneOf(...paths), matcher)
    .map(([path, entries]): Json => ({ [path]: Object.fromEntries(entries) }));
}

/** A weight, which is 0 or false for a form that cannot stand here, and how to make the form. */
type Choice = [weight: number | false | undefined, make: () => fc.Arbitrary<Json>];

// Only the form that is drawn is built, since the grammar is recursive.
const choose = (...choices: Choice[]): fc.Arbitrary<Json> =>
  oneOf(...choices.flatMap(([weight, make]) => Array(weight || 0).fill(make))).chain((make) =>
    make(),
  );
const under = (key: string, operand: fc.Arbitrary<Json>) =>
  operand.map((each): Json => ({ [key]: each }));
const merged = (...parts: fc.Arbitrary<Json>[]) =>
  fc.tuple(...parts).map((all): Json => Object.assign({}, ...all));
const oneOrTwo = (each: fc.Arbitrary<Json>) => fc.array(each, { minLength: 1, maxLength: 2 });
const deeper = (place: Place): Place => ({ ...place, depth: (place.depth ?? 0) + 1 });
const mayNest = (place: Place) => (place.depth ?? 0) < 3;
const mayGrant = (place: Place) => place.inGrant && !place.negated;
const actionsOf = ({ type }: Shape) => (type ? ACTIONS.map((name) => `${type}#${name}`) : []);

/** The objects and lists of a shape, by name. */
export const relationsOf = ({ objects, lists }: Shape) => Object.entries({ ...objects, ...lists });

/** `$some`, `$every` or `$none` over elements of this shape. */
function quantifier(element: Shape, place: Place) {
  const { userContext } = place.contexts ?? {};
  return oneOf('$some', '$some', '$every', '$none').chain((name) =>
    under(
      name,
      clausesOn(element, {
        depth: deeper(place).depth,
        inGrant: place.inGrant,
        actions: place.actions && actionsOf(element),
        negated: place.negated || name === '$none',
        contexts: userContext && { userContext },
      }),
    ),
  );
}

/** One clause whose path starts with the relation `name`. */
function through(name: string, related: Shape, place: Place): fc.Arbitrary<Json> {
  const quantifies = !place.released && mayNest(place);
  const takesMay = mayGrant(place) && place.actions && related.type !== undefined;
  const may = () => under('$may', oneOf(...actionsOf(related)));
  const prefixed = (clause: Json) =>
    Object.fromEntries(Object.entries(clause).map(([path, each]) => [`${name}.${path}`, each]));
  return choose(
    [6, () => pathClause(related, place).map(prefixed)],
    [quantifies && 3, () => under(name, quantifier(related, place))],
    [
      quantifies && 1,
      () => under(name, merged(quantifier(related, place), quantifier(related, place))),
    ],
    [takesMay && 3, () => under(name, may())],
    [takesMay && quantifies && 1, () => under(name, merged(may(), quantifier(related, place)))],
  );
}

function pathClause(shape: Shape, place: Place): fc.Arbitrary<Json> {
  const relations = relationsOf(shape);
  return choose(
    [1, () => shape.match],
    [
      relations.length > 0 && 1,
      () => oneOf(...relations).chain(([name, related]) => through(name, related, place)),
    ],
  );
}

/** Two or three paths that start with the same relation. */
export function sharingPaths(shape: Shape, place: Place) {
  return oneOf(...relationsOf(shape)).chain(([name, related]) => {
    const path = through(name, related, place);
    return fc.oneof(merged(path, path), merged(path, path), merged(path, path, path));
  });
}

/** Whether two of the paths pass through one list. */
function shareList(paths: string[], shape: Shape): boolean {
  return relationsOf(shape).some(([name, related]) => {
    const sharing = paths.filter((path) => path.split('.')[0] === name);
    const rests = sharing.map((path) => path.slice(name.length + 1));
    return sharing.length > 1 && (name in (shape.lists ?? {}) || shareList(rests, related));
  });
}

function inContext(place: Place) {
  const { released, inGrant, contexts } = place;
  // Neither `$has` nor `$may` stands in a context, as under a negation.
  const inner = { released, inGrant, negated: true, depth: released ? 3 : 2 };
  return oneOf(...Object.entries(contexts!)).chain(([key, shape]) =>
    under(key, clausesOn(shape, inner)),
  );
}

/** One set of clauses, in any form that may stand in this place. */
function clausesOn(shape: Shape, place: Place): fc.Arbitrary<Json> {
  const inner = (more?: Place) => clausesOn(shape, { ...deeper(place), ...more });
  const nests = mayNest(place);
  const permission = oneOf(...PERMISSIONS, anyOf('a', 'b'), allOf('b', anyOf('a', 'c')));
  return choose(
    [8, () => pathClause(shape, place)],
    [relationsOf(shape).length > 0 && 3, () => sharingPaths(shape, place)],
    [place.contexts && 2, () => inContext(place)],
    [place.extra && 2, () => place.extra!],
    [nests && 2, () => merged(inner(), inner())],
    [nests && 3, () => under('$not', inner({ negated: true }))],
    [nests && 2, () => under('$or', oneOrTwo(inner()))],
    [nests && !place.released && 1, () => under('$and', oneOrTwo(inner()))],
    [nests && place.takesUnless && 1, () => unless(shape, place)],
    [mayGrant(place) && 1, () => under('$has', permission)],
    [
      mayGrant(place) && !!place.actions?.length && 2,
      () => under('$may', oneOf(...place.actions!)),
    ],
  ).filter((clauses) => !place.released || !shareList(Object.keys(clauses), shape));
}

const grantOn = (shape: Shape, place: Place) =>
  clausesOn(shape, { ...deeper(place), inGrant: true, takesUnless: false });

function unless(shape: Shape, place: Place) {
  const grant = grantOn(shape, place);
  return under('$unless', fc.oneof(grant, oneOrTwo(grant)));
}

/** The clauses of a `remoteContext`'s `fields`. */
export const fieldsOn = (shape: Shape) => clausesOn(shape, { depth: 2 });

/** The grants of one action. */
export function grantsOn(shape: Shape, place: Place) {
  return choose(
    [1, () => oneOf([], [{}])],
    [15, () => fc.array(grantOn(shape, place), { minLength: 1, maxLength: 3 })],
  );
}

/** One or two policies. */
export function policiesOn(shape: Shape, place: Place): fc.Arbitrary<Json[]> {
  const clauses = clausesOn(shape, { ...place, takesUnless: !place.released });
  const permission = under('requiredPermission', oneOf(...PERMISSIONS));
  return oneOrTwo(
    choose(
      [6, () => merged(clauses, permission)],
      [!place.released && 1, () => unless(shape, place)],
      [!place.released && 1, () => merged(clauses, unless(shape, place))],
    ),
  );
}
