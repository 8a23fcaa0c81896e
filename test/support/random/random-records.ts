// Plain records for the random tests, with values that the naive model can compare.
import fc from 'fast-check';
import { matchOn, NOW, oneOf, PERMISSIONS, type Operands, type Shape } from './arbitraries.js';
import type { Json } from '../model.js';

export const small = fc.integer({ min: 0, max: 2 });
export const nullable = <T>(arbitrary: fc.Arbitrary<T>) => fc.option(arbitrary, { freq: 6 });
export const few = <T>(arbitrary: fc.Arbitrary<T>) => fc.array(arbitrary, { maxLength: 3 });
export const anything = fc.oneof(
  { weight: 5, arbitrary: small },
  { weight: 1, arbitrary: oneOf(null, null, null, '1', '01', '2.5', 'x', true, false) },
);
const dates = [new Date('2001-01-01'), new Date('2201-01-01')];

type Properties = Record<string, fc.Arbitrary<unknown>>;
const whole = (model: Properties) => fc.record<Json>(model, { noNullPrototype: true });

/** An object that lacks a property now and then. */
export const partial = (model: Properties) =>
  fc.record<Json>(model, { requiredKeys: [], noNullPrototype: true });

function recordsOf(object: typeof whole) {
  const listOf = (element: fc.Arbitrary<Json>) => nullable(few(nullable(element)));
  const common = { x: anything, y: nullable(small) };
  const team = object(common);
  const person = object({ ...common, tags: few(anything), teams: listOf(team) });
  return object({
    ...common,
    key: nullable(small),
    at: oneOf(null, ...dates),
    tags: few(anything),
    owner: nullable(person),
    members: listOf(person),
  });
}

/** A record with every property, as a database has it. */
export const wholeRecord = recordsOf(whole);
export const partialRecord = recordsOf(partial);
/** The properties of a record, at any depth, that a database would have to join. */
export const RELATIONS = ['owner', 'members', 'teams'];

export const user = fc.option(
  partial({
    id: anything,
    plan: anything,
    teams: few(anything),
    roles: few(whole({ x: small, y: nullable(small) })),
  }),
  { nil: undefined, freq: 8 },
);
export const context = partial({ tenant: anything, tenants: few(anything) });

/** Operands that read the caller and the context, and these references. */
export const operandsWith = (single: Json[] = [], lists: Json[] = []): Operands => ({
  literal: anything,
  bound: small,
  reference: oneOf(
    ...['id', 'id', 'id', 'plan', 'teams'].map(($user) => ({ $user })),
    { $context: 'tenant' },
    ...single,
  ),
  listReference: oneOf({ $user: 'teams' }, { $user: 'plan' }, { $context: 'tenants' }, ...lists),
});

/** The shapes of the records and the user above. */
export function shapesOf(operands: Operands) {
  const team: Shape = { type: 'Team', match: matchOn(['x', 'y'], operands) };
  const person: Shape = {
    type: 'Person',
    match: matchOn(['x', 'x', 'y', 'y', 'tags'], operands),
    lists: { teams: team },
  };
  const own = matchOn(['x', 'y', 'tags'], operands);
  const row: Shape = {
    type: 'Row',
    match: fc.oneof(
      { weight: 6, arbitrary: own },
      { weight: 1, arbitrary: matchOn(['at'], { ...operands, bound: oneOf(...NOW, ...dates) }) },
      { weight: 1, arbitrary: fc.record({ at: oneOf(...NOW.map((lt) => ({ lt }))) }) },
      { weight: 1, arbitrary: oneOf({ owner: { eq: null } }, { members: { neq: null } }) },
    ),
    objects: { owner: person },
    lists: { members: person },
  };
  const user: Shape = { match: matchOn(['id', 'plan', 'teams'], operands), lists: { roles: team } };
  return { row, user };
}

/** Gives each record its place in the list as its `id`. */
export const withIds = (records: Json[]) => records.map((record, id) => ({ ...record, id }));

/** A caller, and some rows of this kind. */
export const situationOf = (record: fc.Arbitrary<Json>) =>
  fc.record({
    user,
    context,
    held: fc.subarray(PERMISSIONS, { maxLength: 2 }),
    rows: fc.array(record, { minLength: 1, maxLength: 12, size: 'max' }).map(withIds),
  });
