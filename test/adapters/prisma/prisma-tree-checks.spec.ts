import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { start, type App } from '../../support/app.js';
import { IS_FULL_RUN } from '../../support/cases.js';
import { user } from '../../support/client.js';
import { upTo } from '../../support/databases.js';
import type { Json } from '../../support/model.js';
import { PROVIDERS, usesMySqlProvider } from '../../support/prisma.js';
import { schemaFirst } from '../../support/schema-first.js';
import { inPrisma } from '../../support/stores/tree-stores.js';

const SCHEMA = `
  type Folder { id: Int, parent: Folder }
  type Query { page(after: Int): [Folder] }
  type Mutation { prune(id: Int): Folder }`;
const me = currentUser('id');
const read = [
  { ownerId: me },
  { 'team.ownerId': me },
  { 'team.parent.ownerId': me },
  { 'links.to.ownerId': me },
  { rank: 1, parent: { $may: 'read' } },
];
const manage = [{ 'team.rank': me }, { $may: 'read' }, { parent: { $may: 'manage' } }];
const rules = {
  Folder: { actions: { read, manage } },
  'Mutation.prune': { requireAction: 'Folder#read' },
};
const range = (count: number, first = 1) => Array.from({ length: count }, (_, at) => first + at);

describe.each(PROVIDERS)('checking a tree with Prisma on %s', (provider) => {
  let store: Awaited<ReturnType<typeof inPrisma>>;
  let app: App;

  /** As in docs/filters.md. */
  async function page(_: unknown, { after = 0 }: Json, context: object) {
    const found: Json[] = [];
    for (let round = 0; round < 10 && found.length < 20; round++) {
      const where = { id: { gt: after } };
      const batch = await store.prisma.folder.findMany({
        where,
        orderBy: { id: 'asc' },
        take: 200,
      });
      if (batch.length === 0) break;
      const allowed = await Promise.all(
        batch.map((value: Json) => app.service.can(context, 'Folder#read', { value })),
      );
      found.push(...batch.filter((_: Json, index: number) => allowed[index]));
      after = batch.at(-1).id;
    }
    return found.slice(0, 20);
  }
  async function prune(_: unknown, { id }: Json) {
    const folder = await store.prisma.folder.findUnique({ where: { id } });
    await store.prisma.folder.deleteMany();
    return folder;
  }
  beforeAll(async () => {
    store = await inPrisma(provider);
    const options = { rules, fetchers: store.fetchers };
    app = await start(schemaFirst(SCHEMA, options, { Query: { page }, Mutation: { prune } }));
  });
  afterAll(() => store.close());

  /** Only the first folder's team is the first user's. Each folder has every relation to load. */
  const fillChain = (depth: number) =>
    store.fill({
      Team: [{ id: 1, ownerId: 1 }, { id: 2, parentId: 3 }, { id: 3 }],
      Folder: range(depth).map((id) => ({
        id,
        rank: 1,
        parentId: id - 1 || null,
        teamId: Math.min(id, 2),
      })),
      Link: range(depth).map((id) => ({ id, fromId: id, toId: id })),
    });
  async function countQueries(action: string, key: number, id: number) {
    store.rowCounts.length = 0;
    expect(await app.service.can({ user: user(id) }, `Folder#${action}`, { key })).toBe(id === 1);
    return store.rowCounts.length;
  }

  test.each([1, 2])('a level takes two statements, for user %i', async (id) => {
    await fillChain(16);
    const [shallow, deep] = [await countQueries('read', 8, id), await countQueries('read', 16, id)];
    expect(deep - shallow).toBe(2 * 8);
    // The record itself is loaded with its five relations.
    expect(shallow).toBeLessThanOrEqual(6 + 2 * 7);
  });

  test('a tree within another adds one statement to a level', async () => {
    await fillChain(16);
    const shallow = await countQueries('manage', 8, 2);
    expect((await countQueries('manage', 16, 2)) - shallow).toBe(3 * 8);
  });

  test('a mutation may return a record whose ancestors it has deleted', async () => {
    await fillChain(4);
    expect((await app.ask('mutation { prune(id: 4) { id } }', user(2))).codes).toEqual([
      'FORBIDDEN',
    ]);
    const { data } = await app.ask('mutation { prune(id: 4) { id } }', user(1));
    expect(data).toEqual({ prune: { id: 4 } });
  });

  const size = IS_FULL_RUN ? 100_000 : 25_000;
  test(`a wiki of ${size} pages lists 20 without reading the rest`, async () => {
    await store.fill({ Team: [{ id: 1, ownerId: 1 }] });
    const [quote, divide] = usesMySqlProvider(provider) ? ['`', 'DIV'] : ['"', '/'];
    // Each page has four children. Those with an odd key do not inherit on the last levels.
    const insert = `INSERT INTO "Folder" (id, "parentId", "rank")
      SELECT i, NULLIF((i + 2) ${divide} 4, 0), CASE WHEN i > 20000 THEN 1 - i % 2 ELSE 1 END
      FROM ${upTo(size)}`;
    await store.prisma.$executeRawUnsafe(insert.replaceAll('"', quote));
    await store.prisma.folder.update({ where: { id: 1 }, data: { teamId: 1 } });
    const list = async (after: number) => {
      store.rowCounts.length = 0;
      const { data } = await app.ask(`{ page(after: ${after}) { id } }`, user(1));
      expect(store.rowCounts.length).toBeLessThan(40);
      expect(store.rowCounts.reduce((sum, rows) => sum + rows)).toBeLessThan(1000);
      return data.page.map(({ id }: Json) => id);
    };
    expect(await list(0)).toEqual(range(20));
    expect(await list(24_000)).toEqual(range(20).map((at) => 24_000 + 2 * at));
  }, 60_000);
});
