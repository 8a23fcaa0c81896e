import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { guardedRepository, typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  Entity,
  In,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  Tree,
  TreeChildren,
  TreeParent,
  type DataSource,
  type Relation,
} from 'typeorm';
import { start } from '../support/app.js';
import { DATABASES, openDatabase } from '../support/databases.js';
import type { Json } from '../support/model.js';

const required = { nullable: false };

@Entity()
class Town {
  @PrimaryColumn('int') id!: number;
}
@Entity()
class Shop {
  @PrimaryColumn('int') id!: number;
  @Column('boolean') isOpen!: boolean;
  @ManyToOne(() => Town, required) town!: Town;
  @OneToMany(() => Sale, (sale) => sale.shop) sales!: Sale[];
}
@Entity()
class Sale {
  @PrimaryColumn('int') id!: number;
  @Column('text') title!: string;
  @Column('text') seller!: string;
  @Column('text') remark!: string;
  @ManyToOne(() => Shop, (shop) => shop.sales, required) shop!: Relation<Shop>;
}
@Entity()
@Tree('materialized-path')
class Aisle {
  @PrimaryColumn('int') id!: number;
  @TreeParent() parent!: Aisle;
  @TreeChildren() children!: Aisle[];
}

const mine = [{ seller: currentUser('name') }];
const rules = {
  Town: { actions: { read: [{}] } },
  Aisle: { actions: { read: [{}], create: [{}] } },
  Shop: {
    storedAs: { fetcherKey: 'Shop', trustLoaded: true },
    actions: { read: [{ isOpen: true }], close: [{ sales: { $none: { seller: 'bob' } } }] },
  },
  Sale: {
    storedAs: { fetcherKey: 'Sale', trustLoaded: true },
    actions: { read: mine, create: mine, update: mine, adopt: [{ shop: null }] },
  },
};
const context = { user: { id: 1, name: 'ann' } };
const sale = { title: 'a', seller: 'ann', remark: 'b' };

describe.each(DATABASES)('the limits of a guarded repository on %s', (kind) => {
  let source: DataSource;
  let permissions: Json;
  const guard = (entity: Json): Json =>
    guardedRepository(source.getRepository(entity), { permissions, context });
  const stored = () => source.manager.find(Sale, { order: { id: 'ASC' }, cache: false });
  beforeAll(async () => {
    const cache = { alwaysEnabled: true, duration: 600_000 };
    source = await openDatabase(kind, [Town, Shop, Sale, Aisle], { cache });
    await source.manager.insert(Town, { id: 1 });
    await source.manager.insert(
      Shop,
      [1, 2].map((id) => ({ id, isOpen: id === 1, town: { id: 1 } })),
    );
  });
  beforeEach(async () => {
    const options: Json = { fetchers: typeormFetchers(source), rules, types: [] };
    permissions = (await start({ graphql: false, options })).service;
    // TypeORM 0.3.20 would take a connection for this, and never give it back.
    const runner = source.createQueryRunner();
    await source.queryResultCache?.clear(runner);
    await runner.release();
    await source.createQueryBuilder().delete().from(Sale).execute();
    await source.manager.insert(Sale, [
      { ...sale, id: 1, shop: { id: 2 } },
      { ...sale, id: 2, shop: { id: 1 }, seller: 'bob' },
    ]);
  });
  afterAll(() => source.destroy());

  test.each(['update', 'save', 'insert'])(
    'a list given to %s does not spill into the next column',
    async (method) => {
      const data = { title: ['x', 'bob'], seller: 'ann', remark: [] };
      const parameters = {
        update: [1, data],
        save: [{ ...data, id: 3, shop: 1 }],
        insert: [{ ...data, id: 3, shop: 1 }],
      }[method] as unknown[];
      const [outcome] = await Promise.allSettled([guard(Sale)[method](...parameters)]);
      expect((await stored()).filter(({ seller }) => seller !== 'ann')).toMatchObject([{ id: 2 }]);
      // PostgreSQL's driver keeps a list in its own parameter.
      if (kind !== 'PostgreSQL')
        expect(outcome).toMatchObject({
          reason: { message: expect.stringMatching(/Give a value/) },
        });
    },
  );

  if (kind !== 'PostgreSQL') {
    test("a list in a condition does not spill into the filter's parameters", async () => {
      for (const title of [['a', 'bob'], In([['a', 'bob']])])
        for (const method of ['findBy', 'countBy', 'delete'])
          await expect(guard(Sale)[method]({ title })).rejects.toThrow(/for a condition on Sale/);
    });
  }

  test('a cache that is always on does not tell of a row that has since been hidden', async () => {
    const ask = async () => [
      await guard(Sale).existsBy({ id: 1 }),
      await guard(Sale).countBy({ id: 1 }),
      await guard(Sale).sum('id'),
      (await guard(Sale).find({ relations: { shop: true }, take: 1 })).length,
    ];
    expect(await ask()).toEqual([true, 1, 1, 1]);
    await source.manager.update(Sale, 1, { seller: 'bob' });
    expect(await ask()).toEqual([false, 0, null, 0]);
  });

  test('a cache that is always on makes save throw for a stored record', async () => {
    await guard(Sale).save({ ...sale, id: 3, shop: 1 });
    await expect(guard(Sale).save({ id: 3, title: 'x' })).rejects.toThrow(/cache.alwaysEnabled/);
    expect((await stored())[2]).toMatchObject({ id: 3, title: 'a' });
  });

  test('a required relation of a hidden record does not drop the row that has it', async () => {
    expect(await guard(Sale).find({ relations: { shop: { town: true } } })).toMatchObject([
      { id: 1, shop: null },
    ]);
  });

  test('a rule does not take a filtered relation for the whole one under trustLoaded', async () => {
    const [shop] = await guard(Shop).find({ relations: { sales: true } });
    const [loaded] = await guard(Sale).find({ relations: { shop: true } });
    expect([shop.sales, loaded.shop]).toEqual([[], null]);
    expect(await permissions.can(context, 'Shop#close', { value: shop })).toBe(false);
    expect(await permissions.can(context, 'Sale#adopt', { value: loaded })).toBe(false);
    // The same values are trusted where no handle has filtered them.
    expect(await permissions.can(context, 'Shop#close', { value: { ...shop, sales: [] } })).toBe(
      true,
    );
    expect(await permissions.can(context, 'Sale#adopt', { value: { ...loaded } })).toBe(true);
  });

  test('a write to a tree entity throws', async () => {
    await expect(guard(Aisle).save({ id: 1 })).rejects.toThrow(/tree entity Aisle/);
    expect(await guard(Aisle).count()).toBe(0);
  });

  test('the returning option throws', async () => {
    await expect(guard(Sale).update(1, { title: 'x' }, { returning: '*' })).rejects.toThrow(
      /options for update/,
    );
    expect((await stored())[0].title).toBe('a');
  });
});
