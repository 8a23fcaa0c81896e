// What an app's hooks, Mongoose's casts and its own transactions may do to a check.
import { afterAll, beforeEach, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { mongooseFetchers, mongooseWhere } from 'nestjs-absinthe-permission/mongoose';
import { start } from '../support/app.js';
import type { Json } from '../support/model.js';
import { openMongoose } from '../support/mongodb.js';
import { schemaFirst } from '../support/schema-first.js';

const { mongoose, connection, model, close } = await openMongoose();
mongoose.set('transactionAsyncLocalStorage', true);
afterAll(close);

let hooks: { pre?: (query: Json) => unknown; post?: (documents: Json[]) => unknown } = {};
beforeEach(() => void (hooks = {}));

const ANN = 'abcdefabcdefabcdefabcdef';
const me = currentUser('id');
const bans = await model(
  'Ban',
  { room: { type: Number, select: false }, user: String, active: Boolean },
  (schema) => {
    schema.method('isActive', function (this: Json) {
      return this.active;
    });
    schema.pre('find', function (this: Json) {
      hooks.pre?.(this);
    });
    schema.post('find', (documents: Json[]) => void hooks.post?.(documents));
  },
);
const teams = await model('Team', { _id: Number, lead: String });
const rooms = await model(
  'Room',
  {
    _id: Number,
    size: Number,
    due: Date,
    locked: Boolean,
    sizes: [Number],
    team: { type: Number, ref: 'Team' },
    reviewer: { type: 'ObjectId', ref: 'Ban' },
    box: { size: Number },
  },
  (schema) => schema.virtual('bans', { ref: 'Ban', localField: '_id', foreignField: 'room' }),
);
await teams.create({ _id: 1, lead: 'ann' });
await rooms.create(
  [1, 2, 3].map((_id) => ({
    _id,
    team: 1,
    size: 1,
    due: new Date(),
    locked: false,
    sizes: [1],
    box: { size: 1 },
  })),
);
await bans.create([
  { room: 1, user: 'bob', active: true },
  { room: 1, user: 'ann', active: true },
  { room: 2, user: 'ann', active: false },
]);

const notBanned = { bans: { $none: { user: me } } };
const { service } = await start(
  schemaFirst('type Room { id: ID } type Query { room: Room }', {
    fetchers: mongooseFetchers(connection),
    rules: {
      Room: {
        actions: {
          enter: [notBanned],
          lead: [{ ...notBanned, 'team.lead': me }],
          size: [{ size: { neq: null } }],
          due: [{ due: { neq: null } }],
          locked: [{ locked: { neq: true } }],
          team: [{ team: { neq: null } }],
          box: [{ 'box.size': { neq: null } }],
          reviewer: [{ reviewer: null }, { reviewer: { neq: ANN } }],
        },
      },
    },
  }),
);
const ann = () => ({ user: { id: 'ann' } });
const filtered = async (action = 'Room#enter') => {
  const where = await mongooseWhere(rooms, await service.filterFor(ann(), action));
  return rooms.distinct('_id', where);
};

async function expectRooms(ids: number[]) {
  expect(await filtered()).toEqual(ids);
  for (const key of [1, 2, 3]) {
    expect(await service.can(ann(), 'Room#enter', { key })).toBe(ids.includes(key));
    expect((await service.explain(ann(), 'Room#enter', { key })).allowed).toBe(ids.includes(key));
  }
}

test.each<[string, (query: Json) => unknown]>([
  ['limit', (query) => query.limit(1)],
  ['skip', (query) => query.setOptions({ skip: 2 })],
  ['select', (query) => query.select('active')],
  ['projection', (query) => query.projection({ user: 0, room: 0 })],
])("a pre hook's %s hides no ban", async (_, pre) => {
  hooks = { pre };
  await expectRooms([3]);
});

test("a pre hook's condition holds", async () => {
  hooks = { pre: (query) => query.where({ active: true }) };
  await expectRooms([2, 3]);
});

test('a path that a pre hook deselects, and no rule reads, stays out', async () => {
  hooks = { pre: (query) => query.select('-active') };
  const fetcher: Json = mongooseFetchers(connection).Ban;
  const found = await fetcher.fetchMany({ key: 'user', values: ['bob'] }, {});
  expect(found.map(({ user, active }: Json) => [user, active])).toEqual([['bob', undefined]]);
});

test('a post hook gets whole documents with their methods', async () => {
  hooks = {
    pre: (query) => query.where({ active: true }),
    post: (found) => found.splice(0, Infinity, ...found.filter((ban) => ban.isActive())),
  };
  await expectRooms([2, 3]);
});

test('a post hook that cuts a list is refused', async () => {
  hooks = { post: (found) => found.pop() };
  await expect(filtered()).rejects.toThrow('The find middleware of Ban dropped');
  for (const method of ['can', 'explain'] as const)
    await expect(service[method](ann(), 'Room#enter', { key: 1 })).rejects.toThrow(
      'Internal server error',
    );
});

test("look-ups take turns in Mongoose's own transaction, and see its writes", async () => {
  for (let round = 0; round < 20; round++)
    expect(await connection.transaction(() => filtered('Room#lead'))).toEqual([3]);
  const banning = connection.transaction(async () => {
    await bans.create({ room: 3, user: 'ann' });
    throw new Error(`${(await filtered('Room#lead')).length} rooms`);
  });
  await expect(banning).rejects.toThrow('0 rooms');
});

test.each([
  ['size', '', '2'],
  ['due', '', '2030-01-01'],
  ['locked', 'yes', false],
  ['team', '', 1],
  ['reviewer', ANN.toUpperCase(), '1'.repeat(24)],
])('a new %s of %j is judged as it is cast', async (path, refused, allowed) => {
  const may = (value: unknown) =>
    service.can(ann(), `Room#${path}`, { key: 1, changes: { [path]: value } });
  expect([await may(refused), await may(allowed)]).toEqual([false, true]);
});

test('a value within a nested path does not pass uncast', async () => {
  expect(await service.can(ann(), 'Room#box', { key: 1 })).toBe(true);
  expect(await service.can(ann(), 'Room#box', { key: 1, changes: { box: { size: '' } } })).toBe(
    false,
  );
});
