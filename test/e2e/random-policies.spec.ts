import { beforeAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { start, type App } from '../support/app.js';
import { matchOn, PERMISSIONS, policiesOf } from '../support/arbitraries.js';
import { modelAllows, type Json } from '../support/model.js';

const seed = Number(process.env.SEED ?? 1);
const small = fc.integer({ min: 0, max: 3 });
const nullable = <T>(arbitrary: fc.Arbitrary<T>) => fc.option(arbitrary, { freq: 5 });
const partial = (model: Record<string, fc.Arbitrary<unknown>>) =>
  fc.record(model, { requiredKeys: [], noNullPrototype: true });
const anything = fc.oneof(
  small,
  small,
  fc.constantFrom<Json>(null, '1', '01', '2.5', 'x', true, false),
);
const few = <T>(arbitrary: fc.Arbitrary<T>) => fc.array(arbitrary, { maxLength: 3 });

const references = {
  reference: fc.constantFrom(
    { $user: 'id' },
    { $user: 'id' },
    { $user: 'plan' },
    { $user: 'teams' },
    { $arg: 'n' },
  ),
  listReference: fc.constantFrom({ $user: 'teams' }, { $arg: 'ns' }, { $user: 'plan' }),
};
const onArguments = matchOn(['n', 'ns', 'items.n'], {
  literal: nullable(small),
  bound: small,
  ...references,
});
const onObject = (...paths: string[]) =>
  matchOn(paths, { literal: anything, bound: small, ...references });
const remote = (...keys: string[]) =>
  fc
    .tuple(fc.constantFrom('one', 'many'), fc.constantFrom(...keys), onObject('x'), fc.boolean())
    .map(([fetcherKey, inputKey, fields, skip]) => ({
      remoteContext: {
        config: { fetcherKey, remoteKey: 'id', inputKey },
        fields,
        ...(skip && { ifNotFound: 'skip' }),
      },
    }));
const onUser = fc.record({ userContext: onObject('id', 'plan', 'teams') });
const preOp = policiesOf(fc.oneof(onArguments, onArguments, onUser, remote('n', 'ns')));
const postOp = policiesOf(
  fc.oneof(
    onObject('x', 'owner.x', 'tags'),
    onObject('x', 'members.x'),
    onUser,
    fc.record({ inputContext: onArguments }),
    remote('key'),
  ),
);
const fields = fc.sample(fc.record({ preOpPolicies: preOp, postOpPolicies: postOp }), {
  seed,
  numRuns: 150,
});

const holder = fc.record({ x: anything });
const world = fc.record({
  field: fc.nat(fields.length - 1),
  args: partial({
    n: nullable(small),
    ns: nullable(few(nullable(small))),
    items: few(partial({ n: nullable(small) })),
  }),
  user: fc.option(partial({ id: anything, plan: anything, teams: few(anything) }), {
    nil: undefined,
    freq: 8,
  }),
  held: fc.subarray(PERMISSIONS, { maxLength: 2 }),
  rows: fc.array(
    partial({
      x: anything,
      key: nullable(small),
      owner: nullable(holder),
      tags: few(anything),
      members: few(holder),
    }),
    { minLength: 3, maxLength: 6 },
  ),
  records: fc
    .tuple(holder, holder, partial({ x: anything }))
    .map((all) => all.map((each, id) => ({ ...each, id }))),
});

let app: App;
let current: Json;
beforeAll(async () => {
  const rules = Object.fromEntries(
    fields.flatMap(({ preOpPolicies, postOpPolicies }, index) => [
      [`Query.forward${index}`, { preOpPolicies, postOpPolicies }],
      [
        `Query.reversed${index}`,
        { preOpPolicies: preOpPolicies.toReversed(), postOpPolicies: postOpPolicies.toReversed() },
      ],
    ]),
  );
  const names = Object.keys(rules).map((coordinate) => coordinate.slice('Query.'.length));
  const find = (id: unknown) => current.records.find((record: Json) => record.id === id);
  class Many {
    fetchMany({ values }: { values: unknown[] }) {
      return values.map(find);
    }
  }
  app = await start({
    graphql: {
      autoSchemaFile: undefined,
      typeDefs: `input Item { n: Int } type Row { id: Int } type Query { ${names.map((name) => `${name}(n: Int, ns: [Int], items: [Item]): [Row]`).join(' ')} }`,
      resolvers: { Query: Object.fromEntries(names.map((name) => [name, () => current.rows])) },
    },
    options: {
      rules,
      currentUser: () => current.user,
      permissions: () => current.held,
      fetchers: { one: ({ value }) => find(value), many: Many },
    },
  });
});

/** The ids that the client gets, or null if it is refused. */
async function execute(name: string, given: Json): Promise<number[] | null> {
  current = given;
  const { data, codes } = await app.ask(
    `query($n: Int, $ns: [Int], $items: [Item]) { x: ${name}(n: $n, ns: $ns, items: $items) { id } }`,
    undefined,
    given.args,
  );
  expect(codes).toEqual(data.x ? [] : [given.user ? 'FORBIDDEN' : 'UNAUTHENTICATED']);
  return data.x?.map(({ id }: Json) => id) ?? null;
}

async function check(
  property: (given: Json, name: string, shown: number[] | null) => Promise<void>,
) {
  const outcomes = new Set<string>();
  await fc.assert(
    fc.asyncProperty(world, async (raw) => {
      const given = { ...raw, rows: raw.rows.map((row, id) => ({ ...row, id })) };
      const shown = await execute(`forward${given.field}`, given);
      outcomes.add(
        !shown
          ? 'refused'
          : shown.length === 0
            ? 'none'
            : shown.length < given.rows.length
              ? 'some'
              : 'all',
      );
      await property(given, `forward${given.field}`, shown);
    }),
    { seed, numRuns: 400 },
  );
  expect([...outcomes].sort()).toEqual(['all', 'none', 'refused', 'some']);
}

test('execution agrees with a naive model of the docs', () =>
  check(async ({ field, args, user, held, rows, records }, _, shown) => {
    const { preOpPolicies, postOpPolicies } = fields[field]!;
    const visible = rows.filter((value: Json) =>
      modelAllows(postOpPolicies, { args, user, records, value }, held),
    );
    expect(shown).toEqual(
      modelAllows(preOpPolicies, { args, user, records }, held)
        ? visible.map(({ id }: Json) => id)
        : null,
    );
  }));

test('the order of policies never matters, and more permissions never show less', () =>
  check(async (given, name, shown) => {
    expect(await execute(`reversed${given.field}`, given)).toEqual(shown);
    const more = await execute(name, {
      ...given,
      held: [...given.held, PERMISSIONS.find((each) => !given.held.includes(each))],
    });
    if (shown) expect(more).toEqual(expect.arrayContaining(shown));
  }));

test('can and explain agree with execution', () =>
  check(async ({ args, rows }, name, shown) => {
    const coordinate = `Query.${name}`;
    expect(await app.service.can({}, coordinate, { args })).toBe(shown !== null);
    expect((await app.service.explain({}, coordinate, { args })).allowed).toBe(shown !== null);
    for (const value of rows) {
      const decision = await app.service.explain({}, coordinate, { args, value });
      expect(decision.allowed).toBe(shown?.includes(value.id) ?? false);
      expect(decision.missingPermissions.length === 0).toBe(decision.allowed);
    }
  }));
