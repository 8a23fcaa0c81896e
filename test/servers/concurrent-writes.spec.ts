// What a filtered write does while another connection takes the caller's access away.
import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { applyFilter } from 'nestjs-absinthe-permission/typeorm';
import type { DataSource, EntityManager } from 'typeorm';
import { DATABASES, openDatabase } from '../support/databases.js';
import { hiding, type Hiding } from '../support/apps/hiding.js';
import { racing } from '../support/stores/race.js';
import { Doc, entities, reset, Seat } from '../support/stores/shared-docs.js';

type Step = (manager: EntityManager) => Promise<unknown>;

const me = currentUser('id');
let app: Hiding;
beforeAll(async () => {
  app = await hiding({
    own: { $not: { ownerId: me } },
    seated: { $not: { 'team.seats.userId': me } },
    notWithRival: { 'team.seats': { $some: { userId: 2 } } },
  });
});

const seat = { teamId: 1, userId: 1 };
const giveAway: Step = (manager) => manager.update(Doc, 1, { ownerId: 2 });
const move: Step = (manager) => manager.update(Doc, 1, { team: { id: 2 } });
const unseat: Step = (manager) => manager.delete(Seat, seat);
const unseatAndTouch: Step = async (manager) => {
  await unseat(manager);
  await manager.update(Doc, 1, { title: 'touched' });
};

describe.each(DATABASES)('on %s', (kind) => {
  const isPostgres = kind === 'PostgreSQL';
  let database: DataSource;
  beforeAll(async () => {
    database = await openDatabase(kind, entities);
  });
  beforeEach(() => reset(database));
  afterAll(() => database.destroy());

  const race = racing<EntityManager>({
    isPostgres,
    query: (sql) => database.query(sql),
    transaction: (run) => database.transaction(run),
  });

  async function edit(rule: string, manager = database.manager) {
    const update = manager.createQueryBuilder().update(Doc, { title: 'new' }).where({ id: 1 });
    return (await applyFilter(update, await app.filterFor(rule, { id: 1 })).execute()).affected;
  }

  test.each(['own', 'seated', 'notWithRival'])(
    'left alone, "%s" allows the write',
    async (rule) => {
      expect(await edit(rule)).toBe(1);
    },
  );

  test("a condition on the row's own column holds", async () => {
    expect(await race(giveAway, () => edit('own'))).toEqual({ waited: true, written: 0 });
  });

  test('a row that moves away from the related rows that allowed it is not written', async () => {
    expect(await race(move, () => edit('seated'))).toEqual({ waited: true, written: 0 });
  });

  test('a row that moves to related rows that forbid it is written on PostgreSQL alone', async () => {
    const written = isPostgres ? 1 : 0;
    expect(await race(move, () => edit('notWithRival'))).toEqual({ waited: true, written });
  });

  test('a change to a related row is waited for, but not on PostgreSQL', async () => {
    expect(await race(unseat, () => edit('seated'))).toEqual(
      isPostgres ? { waited: false, written: 1 } : { waited: true, written: 0 },
    );
  });

  test('PostgreSQL misses that change even if it has waited for the commit', async () => {
    const written = isPostgres ? 1 : 0;
    expect(await race(unseatAndTouch, () => edit('seated'))).toEqual({ waited: true, written });
  });

  test('under READ COMMITTED, none waits for a change to a related row', async () => {
    const write = () => database.transaction('READ COMMITTED', (each) => edit('seated', each));
    expect(await race(unseat, write)).toEqual({ waited: false, written: 1 });
  });

  test.each([
    ['the related row', unseat, 'seated', Seat, seat],
    ['the row itself', move, 'notWithRival', Doc, { id: 1 }],
  ] as const)('locking %s first makes it hold', async (_, change, rule, entity, where) => {
    const write = () =>
      database.transaction(async (manager) => {
        await manager.find<object>(entity, { where, lock: { mode: 'pessimistic_write' } });
        return edit(rule, manager);
      });
    expect(await race(change, write)).toEqual({ waited: true, written: 0 });
  });
});
