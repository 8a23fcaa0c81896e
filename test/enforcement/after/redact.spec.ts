import { expect, test } from '@jest/globals';
import {
  createUnionType,
  Field,
  ID,
  Int,
  ObjectType,
  Query,
  registerEnumType,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import fc from 'fast-check';
import { Actions, currentUser, PostOpPolicy, RequirePermission } from 'nestjs-absinthe-permission';
import { start } from '../../support/app.js';
import { SEED } from '../../support/random/arbitraries.js';
import { user } from '../../support/client.js';
import type { Json } from '../../support/model.js';
import { byId } from '../../support/apps/policies.js';

enum State {
  Open = 'open',
  Closed = 'closed',
}
registerEnumType(State, { name: 'State' });
const me = currentUser('id');

@ObjectType()
class Person {
  @Field(() => ID) id!: number;
  @PostOpPolicy({ $unless: { id: me }, onDeny: { replaceWith: '***' } })
  @Field({ nullable: true })
  email?: string;
  @PostOpPolicy({ remoteContext: byId('person', { shy: true }), requiredPermission: 'admin' })
  @Field({ nullable: true })
  phone?: string;
}
@Actions<Card>({ read: [{ ownerId: me }, { state: State.Open }] })
@ObjectType()
class Card {
  @Field(() => ID) id!: number;
  ownerId!: number;
  @Field(() => State) state!: State;
  @Field({ name: 'at', nullable: true }) createdAt?: Date;
  @RequirePermission('admin') @Field(() => Int, { nullable: true }) cost?: number;
  @Field(() => Person, { nullable: true }) owner?: Person;
  @Field(() => [Card], { nullable: true }) links?: Card[];
  @Field(() => [Mention], { nullable: true }) mentions?: object[];
  @Field({ nullable: true }) resolved?: string;
  @Field({ nullable: true, middleware: [async () => 'masked'] }) masked?: string;
}
const Mention = createUnionType({
  name: 'Mention',
  types: () => [Card, Person],
  resolveType: (value) => ('state' in value ? Card : Person),
});

async function serve(cards: { rows: Json[] } = { rows: [] }) {
  @Resolver(() => Card)
  class Cards {
    @Query(() => [Card]) cards() {
      return cards.rows;
    }
    @ResolveField() resolved() {
      return 'by the resolver';
    }
  }
  const batches: unknown[][] = [];
  const fetchMany = ({ values }: { values: number[] }) => {
    batches.push(values);
    return values.map((id) => ({ id, shy: id === 2 }));
  };
  const app = await start({ providers: [Cards], options: { fetchers: { person: { fetchMany } } } });
  return Object.assign(app, { batches });
}

const person = (id: number) => ({
  id,
  email: `${id}@example.com`,
  phone: `0${id}`,
  hash: 'secret',
});
const card = (id: number, more: object = {}): Json => ({
  id,
  ownerId: 1,
  state: State.Open,
  ...more,
});

test('it gives what a query for all plain fields gives, and leaves its input alone', async () => {
  const cards = { rows: [] as Json[] };
  const app = await serve(cards);
  const id = fc.integer({ min: 1, max: 3 });
  const leaf = fc.record({
    id,
    ownerId: id,
    state: fc.constantFrom(...Object.values(State)),
    createdAt: fc.constantFrom(undefined, new Date(0)),
    cost: fc.option(id),
    owner: fc.option(id.map(person)),
    resolved: fc.constant('secret'),
    masked: fc.constant('secret'),
  });
  const related = fc.record({
    links: fc.option(fc.array(leaf, { maxLength: 3 })),
    mentions: fc.array(fc.oneof(leaf, id.map(person)), { maxLength: 3 }),
  });
  const rows = fc.array(fc.tuple(leaf, related).map(([own, more]) => ({ ...own, ...more })));
  const query = `
    { cards { ...own links { ...leaf } mentions { ...leaf ...person } } }
    fragment person on Person { id email phone }
    fragment own on Card { id state at cost owner { ...person } }
    fragment leaf on Card { ...own links { id } mentions { __typename } }`;
  const callers = fc.constantFrom(undefined, user(1), user(2), user(3, 'admin'));
  await fc.assert(
    fc.asyncProperty(rows, callers, async (given, caller) => {
      cards.rows = given;
      const before = JSON.stringify(given);
      const redacted = await app.service.redact({ user: caller }, Card, given);
      expect(JSON.stringify(given)).toBe(before);
      expect(JSON.parse(JSON.stringify(redacted))).toEqual(
        (await app.ask(query, caller)).data.cards,
      );
    }),
    { seed: SEED, numRuns: 40 },
  );
});

test('one hidden object is null', async () => {
  const { service } = await serve();
  const closed = card(1, { state: State.Closed });
  expect(await service.redact({ user: user(2) }, Card, closed)).toBeNull();
  expect(await service.redact({ user: user(1) }, 'Card', closed)).toMatchObject({
    state: 'Closed',
  });
  expect(await service.redact({ user: user(1) }, Card, null)).toBeNull();
});

test('it ends on circular data, and follows no promise', async () => {
  const { service } = await serve();
  const circular = card(1, { owner: Promise.resolve(person(1)) });
  circular.links = [card(2, { links: [circular] })];
  const copy: Json = await service.redact({ user: user(1) }, Card, circular);
  expect(copy.links[0].links[0]).toBe(copy);
  expect(copy).not.toBe(circular);
  expect(copy).not.toHaveProperty('owner');
});

test('it says once that it leaves out a loaded relation with a resolver', async () => {
  @ObjectType()
  class Desk {
    @Field(() => ID) id!: number;
    @Field(() => [Person]) users!: Person[];
  }
  @Resolver(() => Desk)
  class Desks {
    @Query(() => Desk) desk() {}
    @ResolveField() users() {}
  }
  const { service, logs } = await start({
    providers: [Desks],
    options: { fetchers: { person: () => null } },
  });
  const redact = (desk: object) => service.redact({ user: user(1) }, Desk, desk);
  const warnings = () => logs.filter((line) => line.includes('redact'));
  const lazy = {
    id: 1,
    get users() {
      throw new Error('This would start a query.');
    },
  };
  for (const desk of [
    { id: 1 },
    { id: 1, users: [1] },
    { id: 1, users: Promise.resolve([]) },
    lazy,
  ])
    expect(await redact(desk)).toEqual({ id: '1' });
  expect(warnings()).toEqual([]);

  for (const id of [1, 2])
    expect(await redact({ id, users: [person(1)] })).toEqual({ id: String(id) });
  expect(warnings()).toEqual([
    expect.stringMatching(/^warn: redact leaves out Desk\.users.*a-property-is-undefined/s),
  ]);
});

test('the look-ups of all rows are one batch', async () => {
  const { service, batches } = await serve();
  const rows = [1, 2, 3].map((id) => card(id, { owner: person(id) }));
  const copies: Json[] = await service.redact({ user: user(1) }, Card, rows);
  expect(copies.map(({ owner }) => owner.phone)).toEqual(['01', null, '03']);
  expect(batches).toEqual([[1, 2, 3]]);
});

test.each([
  ['Card.cost', 1, "Expected a type's class"],
  ['Crad', {}, 'Did you mean "Card"?'],
  ['Person', 'text', 'Internal server error'],
])('redact(%s, %j) rejects', async (type, value, message) => {
  const { service } = await serve();
  await expect(service.redact({ user: user(1) }, type, value)).rejects.toThrow(message);
});
