import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import type { Json } from '../support/model.js';
import { PROVIDERS } from '../support/prisma.js';
import { ANN, openTracker, startTracker } from '../support/stores/prisma-tracker.js';

const orderBy = { id: 'asc' };
const ids = (rows: Json[]) => rows.map(({ id }) => id);

describe.each(PROVIDERS)('a guarded Prisma client on %s', (provider) => {
  let store: Awaited<ReturnType<typeof openTracker>>;
  let as: Json;
  let db: Json;
  const decisions: Json[] = [];
  beforeAll(async () => {
    store = await openTracker(provider);
    ({ as } = await startTracker(store.prisma, {
      onDecision: (each: Json) => void decisions.push(each),
    }));
    db = as(ANN);
  });
  beforeEach(() => store.reset());
  afterAll(() => store.close());

  describe('reads', () => {
    test('lists, counts, sums and groups see only readable rows', async () => {
      expect(ids(await db.issue.findMany({ orderBy }))).toEqual([1, 2, 3]);
      expect(await db.issue.count()).toBe(3);
      expect(await db.issue.aggregate({ _sum: { points: true } })).toEqual({ _sum: { points: 7 } });
      expect(await db.issue.groupBy({ by: ['boardId'], _count: true })).toEqual([
        { boardId: 1, _count: 3 },
      ]);
    });

    test('a hidden row is not found', async () => {
      expect(await db.issue.findUnique({ where: { id: 4 } })).toBeNull();
      await expect(db.issue.findUniqueOrThrow({ where: { id: 4 } })).rejects.toMatchObject({
        code: 'P2025',
      });
      expect(await db.issue.findMany({ cursor: { id: 4 }, orderBy: { id: 'desc' } })).toEqual([]);
    });

    test('related rows are filtered, counted and tested as the caller sees them', async () => {
      const include = { issues: { orderBy }, _count: { select: { issues: true } } };
      const ann = await db.account.findUnique({ where: { id: 1 }, include });
      expect([ids(ann.issues), ann._count]).toEqual([[1], { issues: 1 }]);
      const guest = await db.issue.findUnique({
        where: { id: 3 },
        include: { author: true, board: true },
      });
      expect([guest.author, guest.board.id]).toEqual([null, 1]);
      expect(await db.issue.count({ where: { author: { name: 'Eve' } } })).toBe(0);
      expect(ids(await db.issue.findMany({ where: { author: null } }))).toEqual([3]);
    });

    test.each<[string, (db: Json) => unknown, RegExp]>([
      ['a model with no rule', (db) => db.secret.findMany(), /Secret has no rule.*read: \[\{\}\]/],
      [
        'an include of one',
        (db) => db.account.findMany({ include: { secrets: true } }),
        /Secret has no rule/,
      ],
      [
        'an order through a relation',
        (db) => db.issue.findMany({ orderBy: { author: { name: 'asc' } } }),
        /an order through Issue.author/,
      ],
      ['an unknown operator', (db) => db.issue.count({ where: { id: { near: 1 } } }), /"near"/],
      ['a raw query', (db) => db.$queryRawUnsafe('SELECT 1'), /\$queryRawUnsafe\(\)/],
      ['an extension', (db) => db.$extends({}), /\$extends\(\)/],
      [
        'a fluent call',
        (db) => db.issue.findUnique({ where: { id: 3 } }).author(),
        /fluent call author/,
      ],
      [
        'a list of queries',
        (db) => db.$transaction([db.issue.count()]),
        /a list for \$transaction/,
      ],
    ])('throws for %s', async (_, query, message) => {
      await expect((async () => query(db))()).rejects.toThrow(message);
    });
  });

  describe('writes', () => {
    const issue = { id: 9, title: 'new', boardId: 1, authorId: 1 };

    test('allowed ones are written', async () => {
      await db.issue.create({
        data: {
          id: 9,
          title: 'new',
          board: { connect: { id: 1 } },
          author: { connect: { id: 1 } },
        },
      });
      await db.issue.update({
        where: { id: 9 },
        data: { points: { increment: 2 }, tags: { connect: { id: 1 } } },
      });
      await db.issue.upsert({ where: { id: 10 }, create: { ...issue, id: 10 }, update: {} });
      await db.issue.upsert({ where: { id: 10 }, create: issue, update: { title: 'again' } });
      await db.account.update({ where: { id: 1 }, data: { name: 'Anna', isAdmin: false } });
      expect(await db.issue.delete({ where: { id: 1 } })).toMatchObject({ title: 'of Ann' });

      const rows = await store.dump();
      expect(ids(rows.issue)).toEqual([2, 3, 4, 5, 9, 10]);
      expect(rows.issue.slice(-2)).toMatchObject([
        { ...issue, points: 2, tags: [{ id: 1 }] },
        { title: 'again' },
      ]);
      expect(rows.account[0].name).toBe('Anna');
    });

    test('a hidden row is not matched', async () => {
      expect(await db.issue.deleteMany({ where: { authorId: 1 } })).toEqual({ count: 1 });
      await expect(db.issue.delete({ where: { id: 5 } })).rejects.toMatchObject({ code: 'P2025' });
      expect(ids((await store.dump()).issue)).toEqual([2, 3, 4, 5]);
    });

    const change = (data: object) => (db: Json) => db.issue.update({ where: { id: 1 }, data });
    test.each<[string, (db: Json) => unknown]>([
      ["another's row", (db) => db.issue.update({ where: { id: 2 }, data: { title: 'x' } })],
      [
        "another's row, taken over",
        (db) => db.issue.update({ where: { id: 2 }, data: { authorId: 1 } }),
      ],
      ['many rows, of which one is refused', (db) => db.issue.updateMany({ data: { title: 'x' } })],
      ['a deletion of all', (db) => db.issue.deleteMany()],
      [
        'a move to another tenant',
        (db) => db.issue.updateMany({ where: { id: 1 }, data: { boardId: 2 } }),
      ],
      ['the same with set', change({ boardId: { set: 2 } })],
      ['the same with increment', change({ boardId: { increment: 1 } })],
      ['the same with connect', change({ board: { connect: { id: 2 } } })],
      ['a row given away', change({ author: { disconnect: true } })],
      ['a link to a hidden row', change({ tags: { connect: [{ id: 1 }, { id: 2 }] } })],
      [
        'a column outside $changesOnly',
        (db) => db.account.update({ where: { id: 1 }, data: { isAdmin: true } }),
      ],
      [
        'a new row of another',
        (db) => db.issue.createMany({ data: [issue, { ...issue, id: 10, authorId: 2 }] }),
      ],
      [
        'an upsert of a hidden row',
        (db) => db.issue.upsert({ where: { id: 5 }, create: { ...issue, id: 5 }, update: {} }),
      ],
      [
        'a transaction with one refused write',
        (db) =>
          db.$transaction(async (tx: Json) => {
            await tx.issue.create({ data: issue });
            await tx.issue.delete({ where: { id: 2 } });
          }),
      ],
    ])('refuses %s, and writes nothing', async (_, write) => {
      const before = await store.dump();
      await expect((async () => write(db))()).rejects.toMatchObject({ status: 403 });
      expect(await store.dump()).toEqual(before);
    });

    test.each<[string, (db: Json) => unknown, RegExp]>([
      [
        'a nested write',
        change({ author: { update: { isAdmin: true } } }),
        /other records through Issue.author/,
      ],
      [
        'a change to a one-to-many list',
        (db) => db.account.update({ where: { id: 1 }, data: { issues: { connect: { id: 4 } } } }),
        /other records/,
      ],
      [
        'a connect with a condition',
        change({ author: { connect: { id: 3, name: 'Eve' } } }),
        /Give the key alone/,
      ],
      [
        'an action that is not declared',
        (db) => db.board.deleteMany(),
        /Board has no action "delete"/,
      ],
    ])('throws for %s, and writes nothing', async (_, write, message) => {
      const before = await store.dump();
      await expect((async () => write(db))()).rejects.toThrow(message);
      expect(await store.dump()).toEqual(before);
    });

    test('the checks see the rows of their transaction', async () => {
      await store.prisma.$transaction(async (tx: Json) => {
        await tx.board.create({ data: { id: 3, orgId: 1, name: 'new' } });
        await as(ANN, {}, tx).issue.create({ data: { ...issue, boardId: 3 } });
      });
      expect(await db.issue.count({ where: { boardId: 3 } })).toBe(1);
    });

    test('another action can be named, and another for afterwards', async () => {
      const lock = (actions: object) =>
        as(ANN, { actions }).issue.update({ where: { id: 1 }, data: { isLocked: true } });
      await expect(lock({ update: 'lock' })).rejects.toMatchObject({ status: 403 });
      expect(await lock({ update: 'lock', afterwards: 'read' })).toMatchObject({ isLocked: true });
    });

    test('a caller who is not signed in gets 401', async () => {
      await expect(as(undefined).issue.create({ data: issue })).rejects.toMatchObject({
        status: 401,
      });
    });

    test('onDecision hears of each write', async () => {
      decisions.length = 0;
      await change({ title: 'x' })(db);
      await expect(db.issue.delete({ where: { id: 2 } })).rejects.toThrow();
      expect(decisions).toMatchObject([
        { coordinate: 'Issue#update', allowed: true },
        { coordinate: 'Issue#delete', allowed: false },
      ]);
    });

    test('arguments that change after the call do not change the write', async () => {
      const data: Json = { title: 'x' };
      const pending = change(data)(db);
      data.authorId = 2;
      expect(await pending).toMatchObject({ title: 'x', authorId: 1 });
    });
  });
});
