import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { filteredRepository } from 'nestjs-absinthe-permission/typeorm';
import { Column, Entity, In, JoinTable, ManyToMany, PrimaryColumn, type DataSource } from 'typeorm';
import { DATABASES, openDatabase } from '../../support/databases.js';
import { hiding, type Hiding } from '../../support/apps/hiding.js';
import type { Json } from '../../support/model.js';
import { Doc, entities, reset, Team } from '../../support/stores/shared-docs.js';

@Entity()
class Board {
  @PrimaryColumn('integer') id!: number;
  @Column('integer') ownerId!: number;
  @ManyToMany(() => Team, { eager: true }) @JoinTable() teams!: Team[];
}

const me = currentUser('id');
let app: Hiding;
beforeAll(async () => {
  app = await hiding({
    own: { $not: { ownerId: me } },
    seated: { $not: { 'team.seats.userId': me } },
    barred: { userContext: { id: 1 } },
    open: { userContext: { id: 2 } },
  });
});
const filterFor = (rule: string) => app.filterFor(rule, { id: 1 });
const idsOf = (rows: { id: number }[]) => rows.map(({ id }) => id);

describe.each(DATABASES)('on %s', (kind) => {
  let database: DataSource;
  beforeAll(async () => void (database = await openDatabase(kind, [...entities, Board])));
  beforeEach(async () => {
    await database.createQueryBuilder().delete().from(Board).execute();
    await reset(database);
  });
  afterAll(() => database.destroy());

  const all = () => database.getRepository(Doc);
  const docs = async (rule = 'seated') => filteredRepository(all(), await filterFor(rule));
  const order = { id: 'DESC' } as const;

  test.each([
    ['seated', [3], 2],
    ['barred', [], 0],
    ['open', [4], 4],
  ])('under "%s", a page and its count hold for a list of wheres', async (rule, page, count) => {
    for (const relationLoadStrategy of ['join', 'query'] as const) {
      const [rows, total] = await (
        await docs(rule)
      ).findAndCount({
        where: [{ ownerId: 1 }, { ownerId: 2 }],
        relations: { team: { seats: true } },
        relationLoadStrategy,
        order,
        take: 1,
      });
      expect([idsOf(rows), total]).toEqual([page, count]);
      expect(rows.every(({ team }) => team.seats.length === 1)).toBe(true);
    }
  });

  test('eager relations shorten no page', async () => {
    const teams = [{ id: 1 }, { id: 2 }];
    await database
      .getRepository(Board)
      .save([1, 2, 3, 4, 5].map((id) => ({ id, ownerId: id % 2, teams })));
    const boards = filteredRepository(database.getRepository(Board), await filterFor('own'));
    const [rows, total] = await boards.findAndCount({ order, skip: 1, take: 2 });
    expect([idsOf(rows), total, rows[0]?.teams.length]).toEqual([[3, 1], 3, 2]);
  });

  test('each way to read sees only its rows', async () => {
    const seated = await docs();
    expect(idsOf(await seated.find({ order }))).toEqual([3, 1]);
    expect(idsOf(await seated.findBy({ ownerId: 2 }))).toEqual([3]);
    expect((await seated.findAndCountBy({ ownerId: 1 }))[1]).toBe(1);
    expect(await seated.findOne({ where: { id: 2 } })).toBeNull();
    expect((await seated.findOneBy({ ownerId: 2 }))?.id).toBe(3);
    await expect(seated.findOneOrFail({ where: { id: 2 } })).rejects.toThrow('Could not find');
    await expect(seated.findOneByOrFail({ id: 2 })).rejects.toThrow('Could not find');
    expect([await seated.count(), await seated.countBy({ ownerId: 2 })]).toEqual([2, 1]);
    expect(await seated.exists({ where: { id: 4 } })).toBe(false);
    expect([await seated.existsBy({ id: 3 }), await seated.existsBy({ id: 4 })]).toEqual([
      true,
      false,
    ]);
    const aggregates = ['sum', 'average', 'minimum', 'maximum'] as const;
    expect(await Promise.all(aggregates.map((name) => seated[name]('id')))).toEqual([4, 2, 1, 3]);
    expect(await seated.createQueryBuilder('d').where('1 = 1').orWhere('2 = 2').getCount()).toBe(2);
    expect(await all().count()).toBe(4);
  });

  test('each write changes only its rows', async () => {
    const seated = await docs();
    const every = { id: In([1, 2, 3, 4]) };
    await seated.update(every, { title: 'new' });
    expect(idsOf(await all().find({ where: { title: 'new' }, order }))).toEqual([3, 1]);
    expect((await seated.softDelete([1, 2])).affected).toBe(1);
    expect(idsOf(await all().find({ order }))).toEqual([4, 3, 2]);
    await all().softDelete(2);
    await seated.restore(every);
    expect(idsOf(await all().find({ order }))).toEqual([4, 3, 1]);
    expect((await seated.delete(4)).affected).toBe(0);
    await seated.delete(every);
    expect(idsOf(await all().find({ order, withDeleted: true }))).toEqual([4, 2]);
  });

  test("it works in a transaction's manager", async () => {
    const filter = await filterFor('own');
    const failing = database.transaction(async (manager) => {
      const own = filteredRepository(manager.getRepository(Doc), filter);
      await own.delete([1, 3]);
      throw new Error(`left ${await own.count()}`);
    });
    await expect(failing).rejects.toThrow('left 1');
    expect(await all().count()).toBe(4);
  });

  test('what cannot be filtered throws', async () => {
    const custom = all().extend({ mine: () => [] });
    const filtered: Json = filteredRepository(custom, await filterFor('open'));
    for (const name of [
      'save',
      'query',
      'insert',
      'upsert',
      'clear',
      'increment',
      'remove',
      'mine',
    ])
      expect(() => filtered[name]({})).toThrow(`has no ${name}()`);
    expect(filtered.manager).toBeUndefined();
    const filter = await filterFor('own');
    expect(() => filteredRepository(database.manager as never, filter)).toThrow(
      'a TypeORM repository',
    );
  });
});
