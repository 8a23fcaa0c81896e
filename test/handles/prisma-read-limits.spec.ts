import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { Actions, currentUser, StoredAs } from 'nestjs-absinthe-permission';
import type { Json } from '../support/model.js';
import { isPrisma6, PROVIDERS } from '../support/prisma.js';
import {
  ANN,
  EVE,
  openTracker,
  startTracker,
  TRACKER_RULES,
} from '../support/stores/prisma-tracker.js';

const orderBy = { id: 'asc' };
const ids = (rows: Json[]) => rows.map(({ id }) => id);
const range = (length: number, from = 0) => Array.from({ length }, (_, index) => from + index);
const readBy = (...read: object[]) => ({ actions: { read } });

describe.each(PROVIDERS)('reads of a guarded Prisma client on %s', (provider) => {
  let store: Awaited<ReturnType<typeof openTracker>>;
  let as: Json;
  let db: Json;
  const startWith = (rules: object) =>
    startTracker(store.prisma, { rules: { ...TRACKER_RULES, ...rules } });
  beforeAll(async () => {
    store = await openTracker(provider, { omit: { board: { id: true } } });
    ({ as } = await startTracker(store.prisma));
    db = as(ANN);
  });
  beforeEach(() => store.reset());
  afterAll(() => store.close());

  describe('arguments', () => {
    test('an inherited condition counts, as in Prisma', async () => {
      const where = Object.create({ id: 2 });
      expect(ids(await store.prisma.issue.findMany({ where }))).toEqual([2]);
      expect(ids(await db.issue.findMany({ where }))).toEqual([2]);
    });

    test('they are read at the call, and not changed', async () => {
      const args = { where: { id: 1 }, include: { author: true } };
      const found = db.issue.findMany(args);
      args.where.id = 2;
      expect(ids(await found)).toEqual([1]);
      expect(args).toEqual({ where: { id: 2 }, include: { author: true } });
    });

    test.each([{}, { points: { not: {} } }, { NOT: { points: {} } }])(
      'every row passes %j, which says nothing',
      async (every) => expect(await db.account.count({ where: { issues: { every } } })).toBe(2),
    );

    test('too many values throw, wherever they stand', async () => {
      const half = { id: { in: range(provider === 'sqlite' ? 500 : 33_000) } };
      await expect(
        db.account.findMany({ where: half, include: { issues: { where: half } } }),
      ).rejects.toThrow(/more than \d+ values/);
    });

    test('an order may go through a relation that the caller may read all of', async () => {
      const open = (await startWith({ Account: readBy({}) })).as(ANN);
      const found = await open.issue.findMany({ orderBy: { author: { name: 'desc' } } });
      expect(ids(found)).toEqual([3, 2, 1]);
      await expect(
        open.account.findMany({ orderBy: { issues: { _count: 'asc' } } }),
      ).rejects.toThrow(/an order through Account.issues/);
    });
  });

  // Only SQLite's limit is low enough to reach with a few rows.
  if (provider === 'sqlite') {
    const issuesOrCode = (accounts: Promise<Json[]>) =>
      accounts.then(
        (rows) => ids(rows.flatMap(({ issues }) => issues)),
        ({ code }) => code,
      );

    test('a filtered relation is right or throws, for more parents than a query may have values', async () => {
      const data = range(1200, 10).map((id) => ({ id, orgId: 1, name: '' }));
      await store.prisma.account.createMany({ data });
      const found = db.account.findMany({ include: { issues: true } });
      expect(await issuesOrCode(found)).toEqual(isPrisma6 ? [1, 2] : 'P2029');
    });

    test("a rule's list is not split where an include adds the keys of many parents", async () => {
      const tagged = await startWith({
        Account: readBy({}),
        Issue: readBy({}),
        Board: readBy({ issues: { $some: { id: { in: currentUser('issueIds') } } } }),
      });
      await store.prisma.account.createMany({
        data: range(500, 10).map((id) => ({ id, orgId: 1, name: '' })),
      });
      const include = { issues: { where: { board: { isNot: { name: 'board 1' } } } } };
      const found = tagged.as({ issueIds: range(600) }).account.findMany({ include });
      expect(await issuesOrCode(found)).toEqual(isPrisma6 ? [5, 4] : 'P2029');
    });
  }

  test('finds of one moment, which Prisma may batch, keep their own callers', async () => {
    const found = await Promise.all(
      [ANN, EVE].flatMap((user) =>
        [1, 4].map((id) => as(user).issue.findUnique({ where: { id } })),
      ),
    );
    expect(found.map((row) => row?.id)).toEqual([1, undefined, undefined, 4]);
  });

  test('the key of a hidden record comes back whole', async () => {
    const found = await db.issue.findUnique({ where: { id: 3 }, include: { author: true } });
    expect(found).toMatchObject({ authorId: 3, author: null });
  });

  describe.each([false, true])(
    'with trustLoaded: %s, a rule does not believe a filtered',
    (trustLoaded) => {
      let started: Json;
      const can = (action: string, value: object) =>
        started.app.service.can({ user: ANN }, action, { value });
      beforeAll(async () => {
        const withActions = (name: 'Account' | 'Issue', actions: object) => ({
          storedAs: { fetcherKey: name, trustLoaded },
          actions: { ...TRACKER_RULES[name].actions, ...actions },
        });
        started = await startWith({
          Issue: withActions('Issue', { adopt: [{ $not: { 'author.orgId': 2 } }] }),
          Account: withActions('Account', {
            retire: [{ issues: { $none: { points: 16 } } }],
            merge: [{ '_count.issues': { lt: 2 } }],
          }),
        });
      });

      test('count', async () => {
        const of = (client: Json, id: number) =>
          client.account.findUnique({
            where: { id },
            include: { _count: { select: { issues: true } } },
          });
        expect(await can('Account#merge', await of(started.as(ANN), 1))).toBe(false);
        expect(await can('Account#merge', await of(store.prisma, 2))).toBe(true);
      });

      test.each(['plain', 'extended'])('relation, through the %s client', async (kind) => {
        const computed = { one: { compute: () => 1 } };
        const client =
          kind === 'plain'
            ? store.prisma
            : store.prisma.$extends({ result: { $allModels: computed } });
        const include = { issues: { orderBy, include: { author: true } } };
        const handle = started.as(ANN, {}, client);
        const [ann, bob] = await handle.account.findMany({ orderBy, include });
        expect(ids(ann.issues)).toEqual([1]);
        expect([await can('Account#retire', ann), await can('Account#retire', bob)]).toEqual([
          false,
          true,
        ]);

        const [own, , guests] = (await handle.board.findFirst({ include })).issues;
        expect(guests.author).toBeNull();
        expect([await can('Issue#adopt', guests), await can('Issue#adopt', own)]).toEqual([
          false,
          true,
        ]);
      });
    },
  );

  describe("the app's extensions", () => {
    const extended = (extension: object) => as(ANN, {}, store.prisma.$extends(extension));
    const boardOf = async (client: Json, board: unknown) =>
      (await client.issue.findUnique({ where: { id: 1 }, select: { board } })).board;

    test('a key that the global omit leaves out stays out of a required relation', async () => {
      expect(await boardOf(db, true)).toEqual({ orgId: 1, name: 'board 1' });
      expect(await boardOf(db, { omit: { id: false } })).toHaveProperty('id', 1);
    });

    test('a computed field gets the key that it needs and the query leaves out', async () => {
      const path = { needs: { id: true }, compute: ({ id }: Json) => `/boards/${id}` };
      const client = extended({ result: { board: { path } } });
      const board = await boardOf(client, { select: { path: true } });
      expect(Object.entries(board)).toEqual([['path', '/boards/1']]);
    });

    test('a computed key does not stand for the stored one', async () => {
      const id = { needs: { id: true }, compute: () => 1 };
      const open = await startWith({ Issue: readBy({}) });
      const client = open.as(ANN, {}, store.prisma.$extends({ result: { board: { id } } }));
      await expect(
        client.issue.findUnique({ where: { id: 4 }, include: { board: true } }),
      ).rejects.toThrow(/an extension computes the key of Board/);
      const issues = as(ANN, {}, store.prisma.$extends({ result: { issue: { id } } })).issue;
      await expect(issues.deleteMany()).rejects.toThrow(/an extension computes its key/);
    });

    test('a query extension narrows the guarded query', async () => {
      const findMany = ({ args, query }: Json) =>
        query({ ...args, where: { ...args.where, points: { gt: 1 } } });
      const client = extended({ query: { issue: { findMany } } });
      expect(ids(await client.issue.findMany({ orderBy }))).toEqual([2, 3]);
    });

    test('their methods throw, and nothing leads to the unguarded client', () => {
      const all = () => store.prisma.issue.findMany();
      const client = extended({ model: { issue: { all } }, client: { $all: all, all } });
      expect(() => client.issue.all()).toThrow(/does not take all\(\)/);
      expect(() => client.$all()).toThrow(/does not take \$all\(\)/);
      expect([client.all, client.issue.$parent, client._originalClient]).toEqual([
        undefined,
        undefined,
        undefined,
      ]);
    });
  });

  describe('options and rules', () => {
    test('a rule that cannot become a filter throws, also through a relation', async () => {
      const handle = (await startWith({ Account: readBy({ $when: () => true }) })).as(ANN);
      await expect(handle.account.count()).rejects.toThrow(/\$when/);
      await expect(handle.issue.findMany({ include: { author: true } })).rejects.toThrow(/\$when/);
      await expect(handle.issue.count({ where: { author: null } })).rejects.toThrow(/\$when/);
    });

    test('types says whose rules hold for a model that several types are stored as', async () => {
      @Actions({ read: [{ authorId: currentUser('id') }] })
      @StoredAs('Issue')
      class MyIssue {}
      const several = await startTracker(store.prisma, { types: [MyIssue] });
      const find = (types?: object) => several.as(ANN, { types }).issue.findMany({ orderBy });
      expect(ids(await find({ Issue: MyIssue }))).toEqual([1, 5]);
      expect(ids(await find({ Issue: 'Issue' }))).toEqual([1, 2, 3]);
      await expect(find()).rejects.toThrow(/stored as Issue are: .*MyIssue/);
      await expect(find({ Issue: 'Board' })).rejects.toThrow(/stored as Issue are/);
    });

    test('a context function is asked at each call, and must give something', async () => {
      let context: unknown = { user: EVE };
      const handle = as(undefined, { context: () => context });
      const count = handle.issue.count();
      for (context of [undefined, null, Promise.resolve({ user: ANN })])
        await expect(handle.issue.count()).rejects.toThrow(/does not know who is calling/);
      expect(await count).toBe(2);
    });
  });
});
