// Prisma's writes on MySQL under a rule that reads the table that is written.
import { afterAll, beforeAll, beforeEach, expect, test } from '@jest/globals';
import { prismaWhere } from 'nestjs-absinthe-permission/prisma';
import { hiding, type Hiding } from '../support/apps/hiding.js';
import type { Json } from '../support/model.js';
import { inPrisma } from '../support/stores/tree-stores.js';

let app: Hiding;
let store: Awaited<ReturnType<typeof inPrisma>>;
let folder: Json;
beforeAll(async () => {
  app = await hiding({
    ownOrChild: { $not: { $or: [{ ownerId: 1 }, { 'parent.ownerId': 1 }] } },
    linked: { $not: { 'links.to.ownerId': 1 } },
  });
  store = await inPrisma('mysql');
  ({ folder } = store.prisma);
});
// A chain of five, of which only the first has the owner 1.
beforeEach(() =>
  store.fill({
    Folder: [1, 2, 3, 4, 5].map((id) => ({ id, parentId: id - 1, ownerId: id === 1 ? 1 : 0 })),
  }),
);
afterAll(() => store.close());

const whereFor = async (rule: string) => prismaWhere(folder, await app.filterFor(rule, {}));
const data = { ownerId: 1 };

test('a write of a column that the rule does not read is exact', async () => {
  const where = await whereFor('ownOrChild');
  expect(await folder.updateMany({ where, data: { mark: 1 } })).toEqual({ count: 2 });
});

test('a write sees the rows that it has changed, and so reaches rows that were not allowed', async () => {
  const where = await whereFor('ownOrChild');
  expect(await folder.count({ where })).toBe(2);
  expect(await folder.updateMany({ where, data })).toEqual({ count: 5 });
});

test('selecting the ids first makes it exact', async () => {
  const rows = await folder.findMany({ where: await whereFor('ownOrChild'), select: { id: true } });
  const where = { id: { in: rows.map(({ id }: Json) => id) } };
  expect(await folder.updateMany({ where, data })).toEqual({ count: 2 });
});

test('the server refuses a rule that leads back through another model', async () => {
  await expect(folder.updateMany({ where: await whereFor('linked'), data })).rejects.toThrow(
    "You can't specify target table",
  );
});
