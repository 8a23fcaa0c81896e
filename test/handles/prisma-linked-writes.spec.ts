// Guarded writes that name related records, or that need several statements.
import { afterAll, beforeAll, beforeEach, expect, test } from '@jest/globals';
import type { Json } from '../support/model.js';
import { ANN, openTracker, startTracker, TRACKER_RULES } from '../support/stores/prisma-tracker.js';

let store: Awaited<ReturnType<typeof openTracker>>;
let db: Json;
/** It may not read the board of its issues, and reads tags by their issues. */
let strict: Json;
beforeAll(async () => {
  store = await openTracker('sqlite');
  const Tag = { actions: { read: [{ orgId: 1 }, { 'issues.authorId': 7 }] } };
  const Board = { actions: { read: [{ orgId: 2 }] } };
  db = (await startTracker(store.prisma, { maxLookups: 2000 })).as(ANN);
  strict = (await startTracker(store.prisma, { rules: { ...TRACKER_RULES, Tag, Board } })).as(ANN);
});
beforeEach(() => store.reset());
afterAll(() => store.close());

const where = { id: 1 };

test('a connect by foreign key goes with many-to-many links', async () => {
  const connect = { connect: { id: 1 } };
  const data = { board: connect, author: connect, tags: connect };
  const include = { tags: true };
  const created = await db.issue.create({ data: { id: 9, title: 'new', ...data }, include });
  for (const row of [created, await db.issue.update({ where, data, include })])
    expect(row).toMatchObject({ boardId: 1, authorId: 1, tags: [{ id: 1 }] });
});

test('a required relation cannot be disconnected', async () => {
  const data = { board: { disconnect: true } };
  await expect(db.issue.update({ where, data })).rejects.toThrow(/this form of Issue.board/);
});

test('a link that a rule reads from its other end throws', async () => {
  const data = { tags: { connect: { id: 1 } } };
  await expect(strict.issue.update({ where, data })).rejects.toThrow(/A rule reads Tag.issues/);
});

test('a write whose result would show a hidden record is undone', async () => {
  const before = await store.dump();
  await expect(
    strict.issue.update({ where, data: { title: 'x' }, include: { board: true } }),
  ).rejects.toMatchObject({ status: 403 });
  expect(await store.dump()).toEqual(before);
});

test('more rows than one statement takes give one result', async () => {
  const row = { title: 'many', boardId: 1, authorId: 1 };
  const data = Array.from({ length: 1000 }, (_, index) => ({ id: 10 + index, ...row }));
  await store.prisma.issue.createMany({ data });
  const where = { title: 'many' };
  expect(await db.issue.updateManyAndReturn({ where, data: { points: 1 } })).toHaveLength(1000);
  expect(await db.issue.deleteMany({ where })).toEqual({ count: 1000 });
});
