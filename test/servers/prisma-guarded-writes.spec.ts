// Guarded writes while other connections and other callers are at work.
import { AsyncLocalStorage } from 'node:async_hooks';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { Controller, Inject, Param, Post } from '@nestjs/common';
import { AbsinthePermissionService, currentUser } from 'nestjs-absinthe-permission';
import { guardedPrisma } from 'nestjs-absinthe-permission/prisma';
// The package's index requires Nest, which Jest cannot do for an ES module.
import { ClsService } from 'nestjs-cls/dist/src/lib/cls.service.js';
import { quotedFor } from '../support/handles/prisma-write-driver.js';
import type { Json } from '../support/model.js';
import { openPrisma, PROVIDERS } from '../support/prisma.js';
import { startTracker } from '../support/stores/prisma-tracker.js';
import { racing } from '../support/stores/race.js';

const models = `
  model Page {
    id       Int     @id
    ownerId  Int
    mark     Int     @default(0)
    parentId Int?
    parent   Page?   @relation("tree", fields: [parentId], references: [id], onDelete: Restrict, onUpdate: Restrict)
    children Page[]  @relation("tree")
    notes    Note[]
    labels   Label[]
  }
  model Note {
    id     Int  @id
    pageId Int
    page   Page @relation(fields: [pageId], references: [id], onDelete: Cascade)
  }
  model Label {
    id    Int @id
    pages Page[]
  }`;
const TABLES = [
  '"Page" (id integer PRIMARY KEY, "ownerId" integer NOT NULL, mark integer NOT NULL, "parentId" integer)',
  '"Note" (id integer PRIMARY KEY, "pageId" integer NOT NULL)',
  '"Label" (id integer PRIMARY KEY)',
  '"_LabelToPage" ("A" integer NOT NULL, "B" integer NOT NULL, PRIMARY KEY ("A", "B"))',
].map((table) => `CREATE TABLE ${table}`);

const me = currentUser('id');
const own = [{ ownerId: me }];
const rules = {
  Page: {
    actions: {
      read: [{ mark: { gte: 0 } }],
      update: own,
      delete: own,
      adopt: [...own, { 'parent.ownerId': me }],
    },
  },
};

describe.each(PROVIDERS)('a guarded Prisma client on %s', (provider) => {
  describe.each(['foreignKeys', 'prisma'])('with relationMode = "%s"', (relationMode) => {
    let prisma: Json, as: Json, db: Json;
    let store: Awaited<ReturnType<typeof openPrisma>>;
    beforeAll(async () => {
      const tables = quotedFor(provider, TABLES);
      store = await openPrisma(provider, {}, { models, tables, relationMode });
      ({ prisma } = store);
      ({ as } = await startTracker(prisma, { rules }));
      db = as({ id: 1 });
      await prisma.label.create({ data: { id: 1 } });
    }, 120_000);
    const fill = async (data: object[]) => {
      for (const table of quotedFor(provider, ['"_LabelToPage"', '"Note"', '"Page"']))
        await prisma.$executeRawUnsafe(`DELETE FROM ${table}`);
      await prisma.page.createMany({ data });
    };
    // A chain of five, of which the caller owns the first.
    beforeEach(() =>
      fill(
        [1, 2, 3, 4, 5].map((id) => ({ id, parentId: id - 1 || null, ownerId: id === 1 ? 1 : 0 })),
      ),
    );
    afterAll(() => store.close());

    const race = racing<Json>({
      isPostgres: provider === 'postgresql',
      query: (sql) => prisma.$queryRawUnsafe(sql),
      transaction: (run) => prisma.$transaction(run, { maxWait: 30_000, timeout: 30_000 }),
    });
    const where = { id: 1 };
    const data = { mark: 1 };
    const include = { notes: true, labels: true };
    const adopting = () => as({ id: 1 }, { actions: { update: 'adopt' } });

    test.each<[string, () => Json]>([
      ['update', () => db.page.update({ where, data })],
      ['updateMany', () => db.page.updateMany({ where, data })],
      ['upsert', () => db.page.upsert({ where, create: { id: 1, ownerId: 1 }, update: data })],
      [
        'a link',
        () => db.page.update({ where, data: { ...data, labels: { connect: { id: 1 } } } }),
      ],
      ['a rule that leads back', () => adopting().page.update({ where, data })],
      ['delete', () => db.page.delete({ where })],
      ['deleteMany', () => db.page.deleteMany({ where })],
    ])('%s does not write a row that changes hands after its check', async (_, write) => {
      await fill([{ id: 1, ownerId: 1 }]);
      await prisma.note.create({ data: { id: 1, pageId: 1 } });
      const before = await prisma.page.findUnique({ where, include });
      const { waited, written } = await race(
        ({ page }) => page.update({ where, data: { ownerId: 2 } }),
        async () => write(),
      );
      expect(waited).toBe(true);
      expect(await prisma.page.findUnique({ where, include })).toEqual({ ...before, ownerId: 2 });
      if (typeof written === 'string')
        expect(written).toMatch(
          /record was found|write conflict|could not serialize|WriteConflict/,
        );
      // On MySQL, Prisma's update and delete give the row as they found it, though they wrote nothing.
      else if (provider !== 'postgresql' && 'id' in (written as Json))
        expect(written).toMatchObject({ ownerId: 1, mark: 0 });
      else expect(written).toEqual({ count: 0 });
    });

    test('a rule that leads back to its own model writes the checked rows, and no others', async () => {
      const where = { OR: [{ ownerId: 1 }, { id: 2 }] };
      const { page } = as({ id: 1 }, { actions: { update: 'adopt', afterwards: 'read' } });
      await expect(page.updateMany({ data: { ownerId: 1 } })).rejects.toMatchObject({
        status: 403,
      });
      // Once the first is written, the rule no longer holds for the second.
      expect(await page.updateMany({ where, data: { ownerId: 7 } })).toEqual({ count: 2 });
      const rows = await prisma.page.findMany({ orderBy: { id: 'asc' } });
      expect(rows.map(({ ownerId }: Json) => ownerId)).toEqual([7, 7, 0, 0, 0]);
    });

    test('a transaction sees its own writes, and a refusal undoes them', async () => {
      const work = async ({ page }: Json) => {
        await page.update({ where: { id: 2 }, data: { ownerId: 1 } });
        await page.update({ where: { id: 3 }, data });
        await page.update({ where: { id: 5 }, data });
      };
      await expect(adopting().$transaction(work)).rejects.toMatchObject({ status: 403 });
      expect(await prisma.page.count({ where: { OR: [{ ownerId: 1 }, data] } })).toBe(1);
      const allowed = async (tx: Json) => {
        await tx.page.update({ where: { id: 2 }, data: { ownerId: 1 } });
        return tx.page.update({ where: { id: 3 }, data });
      };
      expect(await adopting().$transaction(allowed)).toMatchObject({ id: 3, mark: 1 });
    });

    if (relationMode === 'prisma') return;

    test('an update of one row makes at most two queries first', async () => {
      const calls: string[] = [];
      const $allOperations = ({ operation, args, query }: Json) => (
        calls.push(operation),
        query(args)
      );
      const counted = prisma.$extends({ query: { $allOperations } });
      await as({ id: 1 }, {}, counted).page.update({ where, data: { ownerId: 1, ...data } });
      expect(calls).toEqual([expect.stringMatching(/^find/), 'findMany', 'update']);
    });

    test('200 callers at once on one provider each write only their own row', async () => {
      const ids = Array.from({ length: 200 }, (_, index) => index + 1);
      await fill(ids.map((id) => ({ id, ownerId: id })));
      @Controller()
      class Pages {
        constructor(@Inject('DB') private readonly db: Json) {}
        @Post(':id')
        mark(@Param('id') id: string) {
          return this.db.page.update({ where: { id: Number(id) }, data });
        }
      }
      const cls: Json = new ClsService(new AsyncLocalStorage());
      const enter = ({ headers }: Json, _: unknown, next: () => void) =>
        cls.runWith({ context: { user: { id: Number(headers['x-id']) } } }, next);
      const handle = {
        provide: 'DB',
        inject: [AbsinthePermissionService],
        useFactory: (permissions: Json) =>
          guardedPrisma(prisma, { permissions, context: () => cls.get('context') }),
      };
      const before = (app: Json) => app.use(enter);
      const { app } = await startTracker(
        prisma,
        { rules },
        { before, providers: [handle], controllers: [Pages] },
      );

      // Each even caller asks for the row of the caller before them.
      const answers = ids.map(async (id) => {
        const headers = { 'x-id': String(id) };
        const response = await fetch(`${app.url}/${id % 2 ? id : id - 1}`, {
          method: 'POST',
          headers,
        });
        return ((await response.json()) as Json).ownerId ?? `status ${response.status}`;
      });
      await Promise.all(answers);
      expect(app.logs).toEqual([]);
      expect(await Promise.all(answers)).toEqual(ids.map((id) => (id % 2 ? id : 'status 403')));
      const rows = await prisma.page.findMany({ orderBy: { id: 'asc' } });
      expect(rows.map(({ mark }: Json) => mark)).toEqual(ids.map((id) => id % 2));
    }, 60_000);
  });
});
