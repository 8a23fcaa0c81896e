import { afterAll, beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { applyFilter } from 'nestjs-absinthe-permission/typeorm';
import { Brackets, NotBrackets, type DataSource, type SelectQueryBuilder } from 'typeorm';
import { someOf } from '../../support/cases.js';
import { DATABASES, openDatabase } from '../../support/databases.js';
import { hiding, type Hiding } from '../../support/apps/hiding.js';
import { Doc, entities, reset } from '../../support/stores/shared-docs.js';

type Query = SelectQueryBuilder<Doc>;

const list = currentUser('list');
let app: Hiding;
beforeAll(async () => {
  app = await hiding({
    own: { $not: { ownerId: currentUser('id') } },
    titled: { $not: { title: currentUser('title') } },
    ownerNotIn: { $not: { ownerId: { notIn: list } } },
    titleIn: { $not: { title: { in: list } } },
    titleNotIn: { $not: { title: { notIn: list } } },
    seatIn: { $not: { 'team.seats.userId': { in: list } } },
  });
});
const ownedBy = (id: number) => app.filterFor('own', { id });
const everything = () => app.filterFor('own', { permissions: ['all'] });

describe.each(DATABASES)('on %s', (kind) => {
  let database: DataSource;
  beforeAll(async () => {
    database = await openDatabase(kind, entities, { cache: true });
  });
  beforeEach(async () => {
    await reset(database);
    // On TypeORM 0.3.20, the cache's own `clear` keeps a connection for good.
    await database.createQueryBuilder().delete().from('query-result-cache').execute();
  });
  afterAll(() => database.destroy());
  const docs = () => database.getRepository(Doc);
  const query = () => docs().createQueryBuilder('d').orderBy('d.id');
  const ids = async (builder: Query) => (await builder.getMany()).map(({ id }) => id);

  test.each([Brackets, NotBrackets])(
    'a filter inside %p is refused for any caller',
    async (Kind) => {
      for (const filter of [await ownedBy(1), await everything()]) {
        const brackets = new Kind((inner) => applyFilter(inner as Query, filter));
        for (const builder of [query(), query().delete()]) {
          expect(() => builder.where(brackets)).toThrow('inside Brackets');
          expect(() => builder.where(new Brackets((outer) => outer.where(brackets)))).toThrow(
            'inside Brackets',
          );
        }
      }
    },
  );

  test('a filter holds in a subquery, a clone, a count and a test of existence', async () => {
    const filter = await ownedBy(2);
    const outer = query();
    const inner = applyFilter(outer.subQuery().select('s.id').from(Doc, 's'), filter);
    expect(await ids(outer.where(`d.id IN ${inner.getQuery()}`))).toEqual([3, 4]);
    const filtered = applyFilter(query(), filter);
    expect([await ids(filtered.clone()), await filtered.getCount()]).toEqual([[3, 4], 2]);
    expect(await filtered.where('d.id = 1').getExists()).toBe(false);
  });

  describe.each<[string, (builder: Query) => Query]>([
    ['under an id', (builder) => builder.cache('docs', 60_000)],
    ['under its SQL', (builder) => builder.cache(60_000)],
    ['as a page', (builder) => builder.leftJoin('d.team', 't').take(2).cache('docs', 60_000)],
  ])('a result that is cached %s', (how, cached) => {
    test('goes to no caller with another filter', async () => {
      const all = how === 'as a page' ? [1, 2] : [1, 2, 3, 4];
      const callers = [
        [await everything(), all, 4],
        [await ownedBy(2), [3, 4], 2],
        [await ownedBy(1), [1, 2], 2],
        [await ownedBy(9), [], 0],
        [await app.filterFor('titled', { title: 'a' }), [1, 3], 2],
        [await app.filterFor('titled', { title: 'A' }), [2, 4], 2],
        [await everything(), all, 4],
      ] as const;
      for (const [filter, rows, count] of callers) {
        const [found, total] = await cached(applyFilter(query(), filter)).getManyAndCount();
        expect([found.map(({ id }) => id), total]).toEqual([rows, count]);
      }
    });

    test('serves the same filter again', async () => {
      const read = async () => applyFilter(cached(query()), await ownedBy(1)).getMany();
      const first = await read();
      await docs().update(1, { title: 'new' });
      expect(await read()).toEqual(first);
    });
  });

  test('a cached result is still removed by its id', async () => {
    const read = async () => ids(applyFilter(query(), await ownedBy(1)).cache('docs', 60_000));
    await read();
    await docs().delete(1);
    await database.queryResultCache!.remove(['docs']);
    expect(await read()).toEqual([2]);
  });

  test('queries without a filter still share an id', async () => {
    applyFilter(query(), await ownedBy(1));
    await ids(query().where('d.id = 1').cache('plain', 60_000));
    expect(await ids(query().where('d.id = 2').cache('plain', 60_000))).toEqual([1]);
  });

  const numbers = Array.from({ length: 70_000 }, (_, index) => index + 2);
  const titles = [...numbers.map((number) => `"{${number}}',\\`), 'A'];
  const longLists: [string, number[], unknown[]][] = [
    ['ownerNotIn', [1, 2], numbers],
    ['seatIn', [2, 4], numbers.map(String)],
    ['titleIn', [2, 4], titles],
    ['titleNotIn', [1, 3], titles],
  ];
  test.each(someOf(longLists, kind))(
    '%s with 70,000 values reads and deletes %j',
    async (rule, expected, list) => {
      const filter = await app.filterFor(rule, { list });
      expect(await ids(applyFilter(query(), filter))).toEqual(expected);
      await applyFilter(query().orderBy().delete(), filter).execute();
      expect(await ids(query())).toEqual([1, 2, 3, 4].filter((id) => !expected.includes(id)));
    },
  );

  test('two copies of the library, as with ESM and CommonJS, keep their parameters apart', async () => {
    const builder = query();
    for (const filter of [await ownedBy(1), await ownedBy(2)]) {
      await jest.isolateModulesAsync(async () => {
        const copy = await import('nestjs-absinthe-permission/typeorm');
        expect(copy.applyFilter).not.toBe(applyFilter);
        copy.applyFilter(builder, filter);
      });
    }
    expect(await ids(builder)).toEqual([]);
  });
});

test('a filter that needs more parameters than the database takes names the limit', async () => {
  const database = await openDatabase('SQLite', entities);
  // SQLite's JSON cannot carry a NUL, so each of these takes a parameter.
  const list = Array.from({ length: 40_000 }, (_, index) => `${index}\0`);
  const filter = await app.filterFor('titleIn', { list });
  expect(() => applyFilter(database.createQueryBuilder(Doc, 'd'), filter)).toThrow(
    /Query.titleIn.*more than the 32766 parameters/,
  );
  await database.destroy();
});
