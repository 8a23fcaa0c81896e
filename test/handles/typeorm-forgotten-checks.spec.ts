import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { guardedRepository } from 'nestjs-absinthe-permission/typeorm';
import { And, In, IsNull, MoreThan, Not, Raw } from 'typeorm';
import { DATABASES, ON_SERVERS, speaksMySql } from '../support/databases.js';
import type { Json } from '../support/model.js';
import { ANN, Board, Issue, openTracker } from '../support/stores/typeorm-tracker.js';

type Case = (db: Json) => unknown;

const order = { id: 'ASC' };
const all = { id: Not(IsNull()) };
const ids = (rows: Json[]) => rows.map(({ id }) => id).sort((a, b) => a - b);
const issue = { id: 9, title: 'new', boardId: 1, authorId: 1 };
const change = (data: object) => (db: Json) => db.issue.update(1, data);
const edit =
  (model: string, relations: object, work: (record: Json) => unknown) => async (db: Json) => {
    const record = await db[model].findOne({ where: { id: 1 }, relations });
    work(record);
    return db[model].save(record);
  };

describe.each(DATABASES)('a guarded repository on %s', (kind) => {
  let store: Awaited<ReturnType<typeof openTracker>>;
  let db: Json;
  const links = async () =>
    (await store.dump()).issue_tags_tag.map((row: Json) => `${row.issueId}-${row.tagId}`);
  beforeAll(async () => {
    store = await openTracker(kind, { cache: true });
    db = store.as(ANN);
  });
  beforeEach(() => store.reset());
  afterAll(() => store.source.destroy());

  describe('reads', () => {
    test('lists, counts and sums see only readable rows', async () => {
      expect(ids(await db.issue.find())).toEqual([1, 2, 3]);
      const [page, total] = await db.issue.findAndCount({
        order,
        skip: 1,
        take: 1,
        relations: { tags: true },
      });
      expect([ids(page), total]).toEqual([[2], 3]);
      expect(await db.issue.countBy([{ id: 1 }, { id: 4 }])).toBe(1);
      expect([await db.issue.sum('points'), await db.issue.maximum('points')]).toEqual([7, 4]);
    });

    test('a hidden row is not found', async () => {
      expect(await db.issue.findOneBy({ id: 4 })).toBeNull();
      expect(await db.issue.existsBy({ id: 4 })).toBe(false);
      expect(await db.issue.preload({ id: 4, title: 'x' })).toBeUndefined();
      await expect(db.issue.findOneByOrFail({ id: 4 })).rejects.toThrow(
        /Could not find any entity/,
      );
    });

    test.each(['join', 'query'])(
      'related rows are filtered, with the strategy %s',
      async (relationLoadStrategy) => {
        const relations = { issues: { tags: true, reviewer: true } };
        const ann = await db.account.findOne({ where: { id: 1 }, relations, relationLoadStrategy });
        expect(ann).toMatchObject({
          issueIds: [1],
          issues: [{ id: 1, tags: [{ id: 1 }], reviewer: null }],
        });
        expect(await db.note.find({ relationLoadStrategy })).toMatchObject([{ board: null }]);
      },
    );

    test('a condition or an order through a relation tells nothing of a hidden row', async () => {
      expect(await db.issue.countBy({ author: { name: 'Eve' } })).toBe(0);
      expect(ids(await db.issue.findBy({ tags: { id: IsNull() } }))).toEqual([2, 3]);
      expect(await db.issue.sum('points', [{ id: 1 }, { tags: { id: 9 } }])).toBe(1);
      const byAuthor = async () =>
        (await db.issue.find({ order: { author: { name: 'ASC' } } })).map(({ id }: Json) => id);
      const before = await byAuthor();
      await store.source.manager.update('Account', 3, { name: 'Axel' });
      expect(await byAuthor()).toEqual(before);
    });

    test('withDeleted and the result cache give no hidden row', async () => {
      await store.source.manager.softDelete(Issue, [1, 5]);
      const options = { withDeleted: true, cache: { id: 'issues', milliseconds: 60_000 } };
      await store.source.manager.find(Issue, options);
      expect(ids(await db.issue.find(options))).toEqual([1, 2, 3]);
      await store.source.manager.update(Board, 1, { orgId: 2 });
      expect(await db.issue.find(options)).toEqual([]);
    });

    test('a lazy relation is there once it is loaded, and an active record cannot save itself', async () => {
      const [note] = await db.note.find();
      expect(() => note.owner).toThrow(/lazy relation Note.owner/);
      for (const record of [note, db.note.create({ text: 'x' })])
        for (const method of ['save', 'remove', 'softRemove', 'recover', 'reload'])
          expect(() => record[method]()).toThrow(`Note's own ${method}()`);
      const [loaded] = await db.note.find({ relations: { owner: true } });
      expect(await loaded.owner).toMatchObject({ name: 'Ann', issueIds: [1] });
    });

    test("a child entity's repository has its rules", async () => {
      expect(ids(await db.scan.find())).toEqual([1]);
      await db.scan.save([
        { id: 3, orgId: 1 },
        { id: 1, orgId: 1 },
      ]);
      expect(ids(await db.scan.find())).toEqual([1, 3]);
    });

    test.each<[string, Case, RegExp]>([
      ['an entity with no rule', (db) => db.secret.find(), /Secret has no rule.*read: \[\{\}\]/],
      [
        'a join of one',
        (db) => db.account.find({ relations: { secrets: true } }),
        /Secret has no rule/,
      ],
      ['a parent whose child has rules', (db) => db.upload.find(), /child entity Scan/],
      [
        'a count of related rows',
        (db) => db.account.findBy({ issues: MoreThan(1) }),
        /count hidden rows/,
      ],
      [
        'SQL in a condition',
        (db) => db.issue.findBy({ board: { id: And(Not(Raw('1')), In([1])) } }),
        /"raw"/,
      ],
      [
        'the keys of relations',
        (db) => db.account.find({ loadRelationIds: true }),
        /"loadRelationIds"/,
      ],
      ['a raw query', (db) => db.issue.query('SELECT 1'), /query\(\)/],
      ['a query builder', (db) => db.issue.createQueryBuilder(), /Use applyFilter/],
      [
        'no caller',
        () => store.as(ANN, { context: () => undefined }).issue.find(),
        /who is calling/,
      ],
    ])('throws for %s', async (_, query, message) => {
      await expect((async () => query(db))()).rejects.toThrow(message);
    });

    test('an override throws, and the manager is out of reach', async () => {
      const custom = store.source.getRepository(Issue).extend({ find: () => Promise.resolve([]) });
      const handle = guardedRepository(custom, {
        permissions: store.permissions,
        context: { user: ANN },
      });
      await expect(handle.find()).rejects.toThrow(/overrides find\(\)/);
      expect('manager' in handle).toBe(false);
    });
  });

  describe('writes', () => {
    test('allowed ones are written', async () => {
      await db.issue.insert({ id: 9, title: 'new', board: { id: 1 }, author: 1 });
      await db.issue.increment({ id: 9 }, 'points', 3);
      await db.issue.decrement({ id: 9 }, 'points', 1);
      await db.issue.save(db.issue.create({ ...issue, id: 10, tags: [{ id: 3 }] }));
      await db.issue.save(await db.issue.preload({ id: 10, title: 'again', reviewer: { id: 2 } }));
      await db.account.update(1, { name: 'Anna', isAdmin: false, address: { city: 'Oslo' } });
      expect(await db.issue.remove(await db.issue.findOneBy({ id: 1 }))).toMatchObject({
        id: undefined,
      });

      const rows = await store.dump();
      expect(ids(rows.issue)).toEqual([2, 3, 4, 5, 9, 10]);
      expect(rows.issue.slice(-2)).toMatchObject([
        { ...issue, points: 2 },
        { title: 'again', reviewerId: 2 },
      ]);
      expect(rows.account[0]).toMatchObject({ name: 'Anna', addressCity: 'Oslo' });
      expect(await links()).toEqual(['10-3']);
    });

    test('save runs listeners and transformers, and gives generated values back', async () => {
      const note = db.note.create({ text: 'Hello', words: ['a', 'b'] });
      note.owner = Promise.resolve({ id: 1 });
      expect(await db.note.save(note)).toBe(note);
      expect(note).toMatchObject({ id: expect.any(Number), slug: 'hello', version: 1 });
      note.words.push('c');
      expect(await db.note.save(note)).toMatchObject({ version: 2 });
      expect((await store.dump()).note[1]).toMatchObject({ words: 'a,b,c', ownerId: 1 });
    });

    test('a plain object may give a lazy relation', async () => {
      await db.note.insert({ text: 'plain', owner: { id: 1 } });
      await db.note.update(all, { text: 'changed', owner: { id: 1 } });
      await expect(db.note.update(all, { owner: { id: 2 } })).rejects.toMatchObject({
        status: 403,
      });
      expect((await store.dump()).note[1]).toMatchObject({ text: 'changed', ownerId: 1 });
    });

    test('a hidden row is not matched', async () => {
      await db.issue.update(5, { title: 'x' });
      await db.issue.delete({ authorId: 1 });
      expect((await store.dump()).issue).toMatchObject([
        { id: 2 },
        {},
        {},
        { title: 'hidden, of Ann' },
      ]);
    });

    test('soft deletion and restoring work in both forms', async () => {
      await db.issue.softDelete({ authorId: 1 });
      expect(ids(await store.source.manager.find(Issue))).toEqual([2, 3, 4, 5]);
      await db.issue.restore(1);
      const removed = await db.issue.softRemove(await db.issue.findOneByOrFail({ id: 1 }));
      expect([removed.deletedAt === null, await db.issue.count()]).toEqual([false, 2]);
      await db.issue.recover(removed);
      expect([await db.issue.count(), await links()]).toEqual([3, ['1-1', '1-2', '1-4']]);
    });

    test('load, change and save leaves hidden rows linked', async () => {
      const before = await store.dump();
      const relations = { board: true, author: true, reviewer: true, tags: true };
      const saved = await edit('issue', relations, (record) => (record.title = 'x'))(db);
      await db.issue.save({ ...saved });
      await edit('account', { issues: relations }, (record) => (record.name = 'Anna'))(db);
      await db.note.save(await db.note.find());
      before.issue[0].title = 'x';
      before.account[0].name = 'Anna';
      expect(await store.dump()).toEqual(before);
    });

    test('a list of links changes only those that the caller sees', async () => {
      await edit('issue', { tags: true }, (record) => (record.tags = [{ id: 3 }]))(db);
      expect(await links()).toEqual(['1-2', '1-3', '1-4']);
    });

    test('a visible to-one is set and cleared', async () => {
      const reviewerId = async () => (await store.dump()).issue[0].reviewerId;
      await db.issue.save({ id: 1, reviewer: 2 });
      expect(await reviewerId()).toBe(2);
      await edit('issue', { reviewer: true }, (record) => (record.reviewer = null))(db);
      expect(await reviewerId()).toBeNull();
    });

    test('a new relation counts for more than the loaded key, which follows it', async () => {
      await store.source.manager.insert(Board, { id: 3, orgId: 1, name: 'new' });
      const saved = await edit(
        'issue',
        { board: true },
        (record) => (record.board = { id: 3 }),
      )(db);
      expect([saved.boardId, (await store.dump()).issue[0].boardId]).toEqual([3, 3]);
    });

    test.each<[string, Case]>([
      ["another's row", (db) => db.issue.update(2, { title: 'x' })],
      ["another's row, taken over", (db) => db.issue.save({ id: 2, authorId: 1 })],
      [
        'the same without listeners',
        (db) => db.issue.save({ id: '2', title: 'x' }, { listeners: false }),
      ],
      ['many rows, of which one is refused', (db) => db.issue.update(all, { title: 'x' })],
      [
        'many records, of which one is refused',
        (db) => db.issue.save([issue, { id: 1, title: 'x' }, { id: 2, title: 'x' }]),
      ],
      ['a deletion of all', (db) => db.issue.delete(all)],
      ['a soft deletion', (db) => db.issue.softDelete([1, 2])],
      ['a restore', (db) => db.issue.restore(2)],
      ['a removal that claims to be the author', (db) => db.issue.remove({ id: 2, authorId: 1 })],
      ['a removal of a hidden row', (db) => db.issue.softRemove({ id: 5 })],
      ['a move to another tenant', change({ boardId: 2 })],
      ['the same by the relation', change({ board: { id: 2 } })],
      ['the same by a bare id', change({ board: 2 })],
      ['the same by SQL', change({ boardId: () => '2' })],
      ['the same by increment', (db) => db.issue.increment({ id: 1 }, 'boardId', 1)],
      ['the same by save', edit('issue', { board: true }, (record) => (record.board = { id: 2 }))],
      ['a row given away', change({ author: null })],
      [
        'the same by a lazy relation',
        async (db) => db.note.save(Object.assign((await db.note.find())[0], { owner: { id: 2 } })),
      ],
      ['a link to a hidden row', (db) => db.issue.save({ ...issue, tags: [{ id: 1 }, { id: 2 }] })],
      ['a column outside $changesOnly', edit('account', {}, (record) => (record.isAdmin = true))],
      ['a new row of another', (db) => db.issue.insert([issue, { ...issue, id: 10, authorId: 2 }])],
      ['a save over a hidden row', (db) => db.issue.save({ ...issue, id: 5 })],
      ['a child entity of another tenant', (db) => db.scan.update(1, { orgId: 2 })],
      [
        'a transaction with one refused write',
        () =>
          store.source.transaction(async (manager) => {
            await store.as(ANN, {}, manager).issue.save({ ...issue });
            await store.as(ANN, {}, manager).issue.delete(2);
          }),
      ],
    ])('refuses %s, and writes nothing', async (_, write) => {
      const before = await store.dump();
      await expect((async () => write(db))()).rejects.toMatchObject({ status: 403 });
      expect(await store.dump()).toEqual(before);
    });

    test.each<[string, Case, RegExp]>([
      [
        'a cascade',
        (db) => db.issue.save({ id: 1, reviewer: { id: 1, isAdmin: true } }),
        /through Issue.reviewer/,
      ],
      [
        'a cascade to a hidden row',
        (db) => db.issue.save({ id: 1, reviewer: { id: 3, name: 'Eve' } }),
        /through Issue.reviewer/,
      ],
      [
        'a cascade two relations deep',
        edit(
          'account',
          { issues: { tags: true } },
          (record) => (record.issues[0].tags[0].orgId = 2),
        ),
        /through Issue.tags/,
      ],
      [
        'a cascade that inserts',
        (db) => db.issue.save({ id: 1, tags: [{ id: 9, orgId: 1 }] }),
        /through Issue.tags/,
      ],
      [
        'a cascade that removes',
        (db) => db.issue.remove({ id: 1, tags: [{ id: 1 }] }),
        /through Issue.tags/,
      ],
      [
        'a row added to a one-to-many list',
        (db) => db.account.save({ id: 1, issues: [{ id: 1 }, { id: 4 }] }),
        /through Account.issues/,
      ],
      [
        'a row taken from one',
        (db) => db.account.save({ id: 1, issues: [] }),
        /through Account.issues/,
      ],
      [
        'a relation and a key that disagree',
        change({ boardId: 1, board: { id: 2 } }),
        /two different values/,
      ],
      [
        'a new key beside the loaded relation',
        edit('issue', { board: true }, (record) => (record.boardId = 2)),
        /two different values/,
      ],
      ['one key twice', (db) => db.issue.save([{ id: 1 }, { id: '1' }]), /with one key/],
      ['a soft deletion by update', change({ deletedAt: new Date() }), /Use softDelete/],
      ['a dotted name', change({ 'board.id': 2 }), /no column "board.id"/],
      [
        'an amount that is no number',
        (db) => db.issue.increment({ id: 1 }, 'points', '1, x = 2'),
        /not a number/,
      ],
      ...[undefined, '', [], {}, { id: undefined }, [{ id: 1 }, {}], { board: {} }].map(
        (criteria): [string, Case, RegExp] => [
          `the criteria ${JSON.stringify(criteria)}`,
          (db) => db.issue.delete(criteria),
          /criteria that are empty/,
        ],
      ),
      ['an upsert', (db) => db.issue.upsert(issue, ['id']), /upsert\(\)/],
      ['clear', (db) => db.issue.clear(), /clear\(\)/],
      ['a parent entity', (db) => db.upload.update(2, { orgId: 1 }), /child entity's repository/],
      [
        'an action that is not declared',
        (db) => db.board.delete(1),
        /Board has no action "delete"/,
      ],
    ])('throws for %s, and writes nothing', async (_, write, message) => {
      const before = await store.dump();
      await expect((async () => write(db))()).rejects.toThrow(message);
      expect(await store.dump()).toEqual(before);
    });

    test('a list does not pass for one of its values', async () => {
      const expected =
        speaksMySql(kind) || kind === 'SQLite'
          ? { message: expect.stringMatching(/Give a value/) }
          : { status: 403 };
      await expect(change({ authorId: [1, 2] })(db)).rejects.toMatchObject(expected);
    });

    test('the checks see the rows of their transaction', async () => {
      await store.source.transaction(async (manager) => {
        await manager.insert(Board, { id: 3, orgId: 1, name: 'new' });
        await store.as(ANN, {}, manager).issue.save({ ...issue, boardId: 3 });
        await store.as(ANN, {}, manager).issue.update(9, { title: 'x' });
      });
      expect(await db.issue.countBy({ boardId: 3, title: 'x' })).toBe(1);
    });

    test('a refused save undoes none that runs beside it', async () => {
      const saves = [2, 1].map((id) => db.issue.save({ id, title: 'x' }));
      expect(await Promise.allSettled(saves)).toMatchObject([
        { status: 'rejected' },
        { status: 'fulfilled' },
      ]);
      expect(ids(await db.issue.findBy({ title: 'x' }))).toEqual([1]);
    });

    /** Lets someone else act just before a write sends its UPDATE. */
    const beforeUpdate = async (other: () => Promise<unknown>, write: () => Promise<unknown>) => {
      const prototype = Object.getPrototypeOf(store.source.createQueryRunner());
      const { query } = prototype;
      prototype.query = async function (sql: string, ...rest: unknown[]) {
        if (sql.startsWith('UPDATE')) {
          prototype.query = query;
          await other();
        }
        return query.call(this, sql, ...rest);
      };
      await write().finally(() => (prototype.query = query));
    };
    const handOver = () => store.source.manager.update(Issue, 1, { authorId: 2 });

    test('a row that changes hands after the check is not written', async () => {
      await beforeUpdate(handOver, () => change({ title: 'x' })(db));
      expect((await store.dump()).issue[0]).toMatchObject({ title: 'of Ann', authorId: 2 });
    });

    if (ON_SERVERS) {
      test('save holds its row from the check to the write', async () => {
        const lock = { mode: 'pessimistic_write', onLocked: 'nowait' } as const;
        let outcome;
        const tryLock = async () => {
          [outcome] = await Promise.allSettled([
            store.source.transaction((manager) =>
              manager.findOne(Issue, { where: { id: 1 }, lock }),
            ),
          ]);
        };
        await beforeUpdate(tryLock, () => db.issue.save({ id: 1, title: 'x' }));
        expect(outcome).toMatchObject({
          status: 'rejected',
          reason: { message: expect.stringMatching(/lock/i) },
        });
      });

      test('save refuses a row that has changed hands since its transaction began', async () => {
        const saving = store.source.transaction(async (manager) => {
          const { issue } = store.as(ANN, {}, manager);
          const record = await issue.findOneBy({ id: 1 });
          await handOver();
          await issue.save({ id: record.id, title: 'x' });
        });
        await expect(saving).rejects.toMatchObject({ status: 403 });
      });
    }

    test('another action can be named, and another for afterwards', async () => {
      const lock = (actions: object) =>
        store.as(ANN, { actions }).issue.save({ id: 1, isLocked: true });
      await expect(lock({ update: 'lock' })).rejects.toMatchObject({ status: 403 });
      await lock({ update: 'lock', afterwards: 'read' });
      expect(ids(await db.issue.findBy({ isLocked: true }))).toEqual([1]);
    });

    test('a caller who is not signed in gets 401', async () => {
      await expect(store.as(undefined).issue.save({ ...issue })).rejects.toMatchObject({
        status: 401,
      });
    });

    test('onDecision hears of each write', async () => {
      store.decisions.length = 0;
      await db.issue.save({ id: 1, title: 'x' });
      await expect(db.issue.delete(2)).rejects.toThrow();
      expect(store.decisions).toMatchObject([
        { coordinate: 'Issue#update', allowed: true },
        { coordinate: 'Issue#delete', allowed: false },
      ]);
    });

    test('arguments that change after the call do not change the write', async () => {
      const data: Json = { title: 'x', author: { id: 1 } };
      const pending = change(data)(db);
      data.author.id = 2;
      await pending;
      expect((await store.dump()).issue[0]).toMatchObject({ title: 'x', authorId: 1 });
    });
  });
});
