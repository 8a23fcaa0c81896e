import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { prismaFetchers, prismaWhere } from 'nestjs-absinthe-permission/prisma';
import { start } from '../../support/app.js';
import type { Json } from '../../support/model.js';
import { PROVIDERS } from '../../support/prisma.js';
import { inPrisma } from '../../support/stores/tree-stores.js';

const edit = [{ ownerId: currentUser('id') }, { parent: { $may: 'edit' } }];
const serve = (options: object) =>
  start({
    graphql: {
      autoSchemaFile: undefined,
      typeDefs: 'type Folder { id: Int parent: Folder } type Query { folders: [Folder] }',
    },
    options: { rules: { Folder: { actions: { edit } } }, ...options },
  });
const filterWith = async (options: object, context = {}) =>
  (await serve(options)).service.filterFor({ user: { id: 1 }, ...context }, 'Folder#edit');
const upTo = (count: number) => Array.from({ length: count }, (_, index) => index + 1);

const SHAPES: Record<string, (id: number) => object> = {
  'a chain': (id) => (id === 1 ? { ownerId: 1 } : { parentId: id - 1 }),
  'one level': (id) => (id === 1 ? { ownerId: 1 } : { parentId: 1 }),
  'roots alone': () => ({ ownerId: 1 }),
};

describe.each(PROVIDERS)('a tree with Prisma on %s', (provider) => {
  let store: Awaited<ReturnType<typeof inPrisma>>;
  beforeAll(async () => void (store = await inPrisma(provider)));
  afterAll(() => store.close());
  const fill = (count: number, shape: (id: number) => object) =>
    store.fill({ Folder: upTo(count).map((id) => ({ id, ...shape(id) })) });

  test.each(Object.keys(SHAPES))(
    '%s is listed up to maxLookups, and then throws',
    async (shape) => {
      const options = { fetchers: store.fetchers, maxLookups: 5 };
      await fill(5, SHAPES[shape]!);
      expect((await store.filtered(await filterWith(options))).filter).toEqual(upTo(5));
      await fill(6, SHAPES[shape]!);
      await expect(filterWith(options)).rejects.toThrow(
        'Folder#edit allows more than 5 records (maxLookups)',
      );
    },
  );

  test.each([Infinity, 3.5])('maxLookups may be %d', async (maxLookups) => {
    await fill(3, SHAPES['a chain']!);
    const filter = await filterWith({ fetchers: store.fetchers, maxLookups });
    expect((await store.filtered(filter)).filter).toEqual(upTo(3));
  });

  test('a level of more keys than one query takes is followed whole', async () => {
    // The last level comes in only through its parents' keys.
    await fill(3000, (id) => (id <= 1000 ? { ownerId: 1 } : { parentId: id - 1000 }));
    const filter = await filterWith({ fetchers: store.fetchers });
    const filtered = store.filtered(filter);
    if (provider === 'sqlite') await expect(filtered).rejects.toThrow('past 900 values');
    else expect((await filtered).filter).toHaveLength(3000);
  });

  test("the keys come from the request's own client, with a query for each level", async () => {
    await fill(3, SHAPES['a chain']!);
    let queries = 0;
    const findMany = ({ args, query }: Json) => (queries++, query(args));
    const own = store.prisma.$extends({ query: { folder: { findMany } } });
    const fetchers = prismaFetchers(store.prisma, { client: (context: Json) => context.own });
    await filterWith({ fetchers }, { own });
    expect(queries).toBe(4);
  });

  test("without Prisma's fetchers, prismaWhere throws and a fetcher declines", async () => {
    const filter = await filterWith({});
    expect(() => prismaWhere(store.prisma.folder, filter)).toThrow(
      'needs a recursive query, for Folder#edit',
    );
    const lookup = { key: 'id', values: [1], filter };
    expect(await store.fetchers.Folder.fetchMatching(lookup, {})).toBeUndefined();
  });
});
