import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { start } from '../support/app.js';
import { matchOn, oneOf, sample, sharingPaths, type Shape } from '../support/random/arbitraries.js';
import { cases } from '../support/cases.js';
import { modelShows, type Json } from '../support/model.js';
import { checkUnder, isPart } from '../support/random/properties.js';
import { nullable } from '../support/random/random-records.js';
import { truths } from '../support/apps/rows.js';

test('$some on a list and a path through it are true only for one and the same element', async () => {
  const clauses = { members: { $some: { userId: 1 } }, 'members.role': 'ADMIN' };
  const admin = { userId: 2, role: 'ADMIN' };
  const rows = [
    { members: [{ userId: 1, role: 'ADMIN' }, admin] },
    { members: [{ userId: 1, role: 'VIEWER' }, admin] },
    { members: [admin] },
  ];
  expect(await truths(clauses, rows)).toEqual([true, 'unknown', false]);
});

// With so few values, different elements often satisfy the paths. Among all forms that is rare.
const bit = nullable(oneOf(0, 1));
const listOf = (element: fc.Arbitrary<Json>) =>
  nullable(fc.array(nullable(element), { maxLength: 4, size: 'max' }));
const member = fc.record({ x: bit, y: bit, teams: listOf(fc.record({ x: bit, y: bit })) });
const holder = fc.record({ members: listOf(member), owner: nullable(member) });

const match = matchOn(['x', 'y'], {
  literal: bit,
  reference: oneOf({ $context: 'one' }),
  listReference: oneOf({ $context: 'ones' }),
});
const person: Shape = { match, lists: { teams: { match } } };
const paths = sharingPaths(
  { match, lists: { members: person }, objects: { owner: person } },
  { depth: 2 },
);

/** The same paths, over each thing that can hold a list. */
const placings: Record<string, (clauses: Json) => Json> = {
  'the value': (clauses) => clauses,
  'the value, partly in valueContext': (clauses) => {
    const [first, ...others] = Object.entries(clauses);
    return { ...Object.fromEntries(others), valueContext: Object.fromEntries([first!]) };
  },
  'the parent': (parentContext) => ({ parentContext }),
  'the user': (userContext) => ({ userContext }),
  'a fetched record': (fields) => ({
    remoteContext: { config: { fetcherKey: 'holder', remoteKey: 'id', inputKey: 'id' }, fields },
  }),
};

test.each(Object.keys(placings))(
  'paths through one list of %s agree with a naive model',
  async (name) => {
    const policies = sample(fc.tuple(oneOf('$not', '$unless', '$and'), paths), cases(150)).map(
      ([key, each]) => {
        const clauses = placings[name]!(each);
        return { [key]: key === '$and' ? [clauses] : clauses, requiredPermission: 'a' };
      },
    );
    const { service } = await start({
      graphql: {
        autoSchemaFile: undefined,
        typeDefs: `type Row { id: Int } type Query { parent: Parent }
        type Parent { ${policies.map((_, index) => `row${index}: Row`).join(' ')} }`,
      },
      options: {
        rules: Object.fromEntries(
          policies.map((policy, index) => [`Parent.row${index}`, { postOpPolicies: [policy] }]),
        ),
        fetchers: { holder: (_lookup, _policy, _args, context: Json) => context.user },
      },
    });
    const holders = fc.array(holder, { minLength: 10, maxLength: 10 });
    await checkUnder(policies, holders, 250, async (index, given) => {
      const shown = [];
      for (const each of given) {
        const value = { ...each, id: 1 };
        const context = { user: value, one: 1, ones: [1] };
        const world = { held: [], user: value, parent: value, records: [value], context };
        const { allowed } = await service.explain(context, `Parent.row${index}`, {
          parent: value,
          value,
        });
        expect({ value, allowed }).toEqual({
          value,
          allowed: modelShows([policies[index]], value, world),
        });
        if (allowed) shown.push(value);
      }
      return isPart(shown, given);
    });
  },
);
