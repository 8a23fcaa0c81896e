import { beforeAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { start, type App } from '../support/app.js';
import {
  fieldsOn,
  matchOn,
  oneOf,
  PERMISSIONS,
  policiesOn,
  sample,
  SEED,
  type Operands,
  type Shape,
} from '../support/random/arbitraries.js';
import { cases, IS_FULL_RUN } from '../support/cases.js';
import { modelAccepts, modelShows, type Json } from '../support/model.js';
import {
  context,
  few,
  nullable,
  operandsWith,
  partial,
  partialRecord,
  shapesOf,
  small,
  user,
  withIds,
} from '../support/random/random-records.js';

const operands = operandsWith([{ $arg: 'n' }], [{ $arg: 'ns' }]);
const shapes = shapesOf(operands);

/** The arguments, and an `Item` too, are `n`, `ns` and more `items`. */
function inputShape(given: Operands, depth: number): Shape {
  return {
    match: matchOn(['n', 'n', 'ns'], { ...given, literal: nullable(small) }),
    lists: depth > 0 ? { items: inputShape(given, depth - 1) } : {},
  };
}
const input = (depth: number): fc.Arbitrary<Json> =>
  partial({
    n: nullable(small),
    ns: nullable(few(nullable(small))),
    ...(depth > 0 && { items: nullable(few(nullable(input(depth - 1)))) }),
  });
const itemsIn = (object: Json): Json[] =>
  (object.items ?? []).filter(Boolean).flatMap((item: Json) => [item, ...itemsIn(item)]);

const remote = (...keys: string[]) =>
  fc
    .tuple(oneOf('one', 'many'), oneOf(...keys), fieldsOn(shapes.row), fc.boolean())
    .map(([fetcherKey, inputKey, fields, skip]) => ({
      remoteContext: {
        config: { fetcherKey, remoteKey: 'id', inputKey },
        fields,
        ...(skip && { ifNotFound: 'skip' }),
      },
    }));
const argumentShape = inputShape(operands, 2);
const contexts = { userContext: shapes.user, parentContext: shapes.row };
const onItems = policiesOn(inputShape(operandsWith(), 1), {
  contexts: { userContext: shapesOf(operandsWith()).user },
});
const onArguments = policiesOn(argumentShape, { contexts, extra: remote('n', 'ns') });
const onRows = policiesOn(shapes.row, {
  contexts: { ...contexts, inputContext: argumentShape, valueContext: shapes.row },
  extra: remote('key'),
});
// A refusal hides what the later policies would do, so each kind is often left out.
const none = fc.constant<Json[]>([]);
const fields = sample(
  fc.record({
    itemPolicies: fc.oneof(onItems, none, none, none),
    preOpPolicies: fc.oneof(onArguments, none),
    postOpPolicies: onRows,
  }),
  cases(300),
);

const world = fc.record({
  field: fc.nat(fields.length - 1),
  args: input(2),
  parent: partialRecord,
  user,
  context,
  held: fc.subarray(PERMISSIONS, { maxLength: 2 }),
  rows: fc.array(partialRecord, { minLength: 4, maxLength: 8 }).map(withIds),
  records: fc.tuple(partialRecord, partialRecord).map(withIds),
});

let app: App;
let current: Json;
beforeAll(async () => {
  const rules = Object.fromEntries(
    fields.flatMap(({ itemPolicies, preOpPolicies, postOpPolicies }, index) => [
      ...(itemPolicies.length > 0 ? [[`Item${index}`, { preOpPolicies: itemPolicies }]] : []),
      [`Parent.forward${index}`, { preOpPolicies, postOpPolicies }],
      [
        `Parent.reversed${index}`,
        { preOpPolicies: preOpPolicies.toReversed(), postOpPolicies: postOpPolicies.toReversed() },
      ],
    ]),
  );
  const inputs = fields.map((_, index) => `n: Int, ns: [Int], items: [Item${index}]`);
  const lists = inputs.flatMap((args, index) =>
    ['forward', 'reversed'].map((order) => ({ name: `${order}${index}`, args })),
  );
  const find = (id: unknown) => current.records.find((record: Json) => record.id === id);
  class Many {
    fetchMany({ values }: { values: unknown[] }) {
      return values.map(find);
    }
  }
  app = await start({
    graphql: {
      autoSchemaFile: undefined,
      typeDefs: `
        ${inputs.map((args, index) => `input Item${index} { ${args} }`).join(' ')}
        type Row { id: Int }
        type Parent { ${lists.map(({ name, args }) => `${name}(${args}): [Row]`).join(' ')} }
        type Query { parent: Parent }`,
      resolvers: {
        Query: { parent: () => current.parent },
        Parent: Object.fromEntries(lists.map(({ name }) => [name, () => current.rows])),
      },
      context: () => ({ ...current.context }),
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
async function execute(given: Json, order = 'forward'): Promise<number[] | null> {
  current = given;
  const { data, codes } = await app.ask(
    `query($n: Int, $ns: [Int], $items: [Item${given.field}]) {
      parent { rows: ${order}${given.field}(n: $n, ns: $ns, items: $items) { id } }
    }`,
    undefined,
    given.args,
  );
  const { rows } = data.parent;
  expect(codes).toEqual(rows ? [] : [given.user ? 'FORBIDDEN' : 'UNAUTHENTICATED']);
  return rows?.map(({ id }: Json) => id) ?? null;
}

async function check(
  fullRuns: number,
  property: (given: Json, shown: number[] | null) => Promise<void>,
) {
  const outcomes = new Set<string>();
  await fc.assert(
    fc.asyncProperty(world, async (given) => {
      const shown = await execute(given);
      outcomes.add(
        !shown
          ? 'refused'
          : shown.length === 0
            ? 'none'
            : shown.length < given.rows.length
              ? 'some'
              : 'all',
      );
      await property(given, shown).catch((cause) => {
        throw new Error(`Under ${fc.stringify(fields[given.field])}`, { cause });
      });
    }),
    { seed: SEED, numRuns: cases(fullRuns), unbiased: true },
  );
  if (IS_FULL_RUN) expect([...outcomes].sort()).toEqual(['all', 'none', 'refused', 'some']);
}

test('execution agrees with a naive model of the docs', () =>
  check(900, async (given, shown) => {
    const { itemPolicies, preOpPolicies, postOpPolicies } = fields[given.field]!;
    const accepted =
      modelAccepts(preOpPolicies, given.args, given) &&
      itemsIn(given.args).every((item) => modelAccepts(itemPolicies, item, given));
    const visible = given.rows.filter((row: Json) => modelShows(postOpPolicies, row, given));
    expect(shown).toEqual(accepted ? visible.map(({ id }: Json) => id) : null);
  }));

test('the order of policies never matters, and more permissions never show less', () =>
  check(200, async (given, shown) => {
    expect(await execute(given, 'reversed')).toEqual(shown);
    const more = await execute({
      ...given,
      held: [...given.held, PERMISSIONS.find((each) => !given.held.includes(each))],
    });
    if (shown) expect(more).toEqual(expect.arrayContaining(shown));
  }));

test('can and explain agree with execution', () =>
  check(300, async ({ field, args, parent, context, rows }, shown) => {
    const ask = [{ ...context }, `Parent.forward${field}`] as const;
    const alwaysNamesPermission = Object.values(fields[field]!)
      .flat()
      .every((policy) => policy.requiredPermission);
    expect(await app.service.can(...ask, { args, parent })).toBe(shown !== null);
    expect((await app.service.explain(...ask, { args, parent })).allowed).toBe(shown !== null);
    for (const value of rows) {
      const decision = await app.service.explain(...ask, { args, parent, value });
      expect(decision.allowed).toBe(shown?.includes(value.id) ?? false);
      if (decision.allowed || alwaysNamesPermission) {
        expect(decision.missingPermissions.length === 0).toBe(decision.allowed);
      }
    }
  }));
