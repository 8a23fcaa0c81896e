import { EntitySchema, MikroORM } from '@mikro-orm/libsql';
import { afterAll, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import type { Json } from '../support/model.js';
import { truths } from '../support/apps/rows.js';

const UNKNOWN = 'unknown';
const me = currentUser('id');
const id = { type: 'number', primary: true };

class Person {
  declare role: string;
  get isAdmin() {
    return this.role === 'admin';
  }
}
const entities = [
  { class: Person, properties: { id, role: { type: 'string' } } },
  {
    name: 'Team',
    properties: {
      id,
      note: { type: 'string', lazy: true, ref: true, nullable: true },
      owner: { kind: 'm:1', entity: 'Person', ref: true },
      lead: { kind: 'm:1', entity: 'Person' },
      members: { kind: 'm:n', entity: 'Person' },
      seats: { kind: '1:m', entity: 'Seat', mappedBy: 'team' },
    },
  },
  { name: 'Seat', properties: { id, team: { kind: 'm:1', entity: 'Team' } } },
].map((definition) => new EntitySchema(definition as Json));

const orm = await MikroORM.init({ entities, dbName: ':memory:' });
afterAll(() => orm.close());
await orm.schema.createSchema();
await orm.em.execute("insert into person values (1, 'admin'), (2, 'guest')");
await orm.em.execute(
  "insert into team (id, note, owner_id, lead_id) values (1, 'a', 1, 1), (2, 'b', 2, 2)",
);
await orm.em.execute('insert into team_members (team_id, person_id) values (1, 1), (1, 2)');
await orm.em.execute('insert into seat (id, team_id) values (1, 1), (2, 1)');

const teams = (options: Json = {}): Promise<Json[]> =>
  orm.em.fork().find('Team', {}, { orderBy: { id: 'asc' }, ...options });

test('a Collection is a list once it is loaded', async () => {
  const rows = [...(await teams({ populate: ['members'] })), ...(await teams())];
  expect(await truths({ members: null }, rows)).toEqual([false, true, UNKNOWN, UNKNOWN]);
  expect(await truths({ 'members.id': me }, rows)).toEqual([true, false, UNKNOWN, UNKNOWN]);
});

test('a Collection of references knows only keys', async () => {
  const [team] = await teams({ populate: ['members:ref'] });
  expect(await truths({ 'members.id': me }, [team])).toEqual([true]);
  expect(await truths({ 'members.role': 'admin' }, [team])).toEqual([UNKNOWN]);
});

test('a partly loaded Collection may hold more', async () => {
  const [team] = await teams();
  await team.seats.init({ where: { id: 2 } });
  expect(await truths({ 'seats.id': 2 }, [team])).toEqual([true]);
  expect(await truths({ 'seats.id': 1 }, [team])).toEqual([UNKNOWN]);
});

test.each(['owner', 'lead'])('the %s is its entity, and only a key until loaded', async (name) => {
  const rows = [...(await teams({ populate: [name] })), ...(await teams())];
  expect(await truths({ [`${name}.id`]: me }, rows)).toEqual([true, false, true, false]);
  expect(await truths({ [name]: null }, rows)).toEqual([false, false, false, false]);
  for (const clauses of [{ [`${name}.role`]: 'admin' }, { [`${name}.isAdmin`]: true }]) {
    expect(await truths(clauses, rows)).toEqual([true, false, UNKNOWN, UNKNOWN]);
  }
});

test('a lazy scalar is its value once it is loaded', async () => {
  const rows = [...(await teams({ populate: ['note'] })), ...(await teams())];
  expect(await truths({ note: 'a' }, rows)).toEqual([true, false, UNKNOWN, UNKNOWN]);
});
