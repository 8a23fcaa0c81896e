// Keys other than an ObjectId, and documents that middleware populates.
import { afterAll, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { mongooseFetchers, mongooseWhere } from 'nestjs-absinthe-permission/mongoose';
import { start } from '../support/app.js';
import type { Json } from '../support/model.js';
import { openMongoose } from '../support/mongodb.js';
import { schemaFirst } from '../support/schema-first.js';

const { connection, model, close } = await openMongoose();
afterAll(close);

const UUID = '123e4567-e89b-42d3-a456-426614174000';
const me = currentUser('id');
const teams = await model('Team', { _id: 'UUID', lead: String });
const seats = await model(
  'Seat',
  { team: { type: 'UUID', ref: 'Team' }, person: String },
  (schema) => schema.index({ team: 1, person: 1 }, { unique: true }),
);
const tasks = await model('Task', { _id: Number, team: { type: 'UUID', ref: 'Team' } }, (schema) =>
  schema.pre('find', function (this: Json) {
    this.populate({ path: 'team', match: { lead: 'nobody' } });
  }),
);
await teams.create({ _id: UUID, lead: 'ann' });
await seats.create({ team: UUID, person: 'bob' });
await tasks.create([{ _id: 1, team: UUID }, { _id: 2 }]);

const { service } = await start(
  schemaFirst(
    'type Seat { person: String } type Task { id: ID } type Query { seat: Seat task: Task }',
    {
      fetchers: mongooseFetchers(connection),
      rules: {
        Seat: {
          storedAs: { key: { team: 'team', person: 'person' } },
          actions: { leave: [{ person: me }, { 'team.lead': me }] },
        },
        Task: {
          actions: { claim: [{ team: null }], lead: [{ 'team.lead': me }], create: [{ id: me }] },
        },
      },
    },
  ),
);
const as = (id: string) => ({ user: { id } });

test('a composite key may hold a ref, which may be a UUID', async () => {
  const key = { team: UUID, person: 'bob' };
  for (const [caller, allowed] of Object.entries({ ann: true, bob: true, eve: false })) {
    expect(await service.can(as(caller), 'Seat#leave', { key })).toBe(allowed);
    expect((await service.explain(as(caller), 'Seat#leave', { key })).allowed).toBe(allowed);
    const where = await mongooseWhere(seats, await service.filterFor(as(caller), 'Seat#leave'));
    expect(await seats.countDocuments(where)).toBe(Number(allowed));
  }
  expect(await service.can(as('ann'), 'Seat#leave', { key: { ...key, person: 'eve' } })).toBe(
    false,
  );
});

test.each([
  ['claim', [false, true]],
  ['lead', [true, false]],
])('middleware that populates a ref as null does not decide %s', async (action, allowed) => {
  const rows = await tasks.find().sort('_id');
  const questions = [rows.map((value: Json) => ({ value })), [{ key: '1' }, { key: 2 }]];
  for (const each of questions) {
    const ask = (method: 'can' | 'explain') =>
      Promise.all(
        each.map((question: Json) => service[method](as('ann'), `Task#${action}`, question)),
      );
    expect(await ask('can')).toEqual(allowed);
    expect((await ask('explain')).map((decision: Json) => decision.allowed)).toEqual(allowed);
  }
});

test('new values cannot pass by their `id` and be stored under another `_id`', async () => {
  const mayCreate = (creates: object) => service.can(as('7'), 'Task#create', { creates });
  expect(await mayCreate({ id: '7', _id: 7 })).toBe(true);
  expect(await mayCreate({ id: '7', _id: 8 })).toBe(false);
});
