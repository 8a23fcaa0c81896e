// A guarded write is checked on what Prisma stores, whichever way its values are spelt.
import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { currentUser, self } from 'nestjs-absinthe-permission';
import type { Json } from '../support/model.js';
import { generate, openPrisma } from '../support/prisma.js';
import { startTracker } from '../support/stores/prisma-tracker.js';

const schema = {
  models: `
  enum Level {
    LOW  @map("low")
    HIGH @map("high")
  }
  model Item {
    id       Int       @id @default(autoincrement())
    count    Int?      @default(3)
    ratio    Float?    @default(-0.5)
    big      BigInt?   @default(9007199254740993)
    price    Decimal?  @default(1.50) @db.Decimal(6, 2)
    level    Level     @default(LOW)
    name     String    @default("a, \\"b\\")")
    code     String    @default(dbgenerated("'made'"))
    uuid     String?   @db.Uuid
    at       DateTime? @default("2020-01-01T00:00:00Z")
    day      DateTime? @db.Date
    editedAt DateTime  @updatedAt
    words    String[]  @default([])
    meta     Json?
    seat     Seat?
  }
  model Seat {
    row    Int
    place  Int
    holder Int
    itemId Int?  @unique
    item   Item? @relation(fields: [itemId], references: [id])
    @@id([row, place])
  }`,
  tables: [
    `CREATE TYPE "Level" AS ENUM ('low', 'high')`,
    `CREATE TABLE "Item" (id serial PRIMARY KEY, count integer, ratio float8, big bigint, price decimal(6, 2),
      level "Level", name text, code text DEFAULT 'made', uuid uuid, at timestamp(3), day date,
      "editedAt" timestamp(3), words text[], meta jsonb)`,
    'CREATE TABLE "Seat" ("row" integer, place integer, holder integer, "itemId" integer UNIQUE, PRIMARY KEY ("row", place))',
  ],
};

const [me, value] = [currentUser('id'), currentUser('value')];
const COLUMNS = 'count ratio big price level name code uuid at day meta'.split(' ');
const byColumn = COLUMNS.flatMap((column) => [
  [`is_${column}`, [{ [column]: value }]],
  [`not_${column}`, [{ $not: { [column]: value } }]],
  [`has_${column}`, [{ $not: { [column]: null } }]],
]);
const mine = [{ holder: me }];
const rules = {
  Item: {
    actions: {
      read: [{}],
      update: [{}],
      ...Object.fromEntries(byColumn),
      rename: [{ $changesOnly: ['name'] }],
      wordless: [{ $not: { words: 'x' } }],
      stale: [{ $not: { editedAt: { gt: new Date('2001-01-01') } } }],
      below: [{ id: { lt: self('count') } }],
      odd: [{ $when: ({ value: item }: Json) => item.count % 2 === 1 }],
    },
  },
  Seat: { actions: { read: [{ holder: { lt: 9 } }], create: mine, update: mine, delete: mine } },
};

let prisma: Json, Prisma: Json, as: Json, db: Json;
let close: () => Promise<void>;
beforeAll(async () => {
  ({ prisma, close } = await openPrisma('postgresql', {}, schema));
  ({ Prisma } = await import(`${generate('postgresql', schema)}/client/client.ts`));
  ({ as } = await startTracker(prisma, { rules, maxLookups: 5 }));
  db = as({ id: 1 });
}, 120_000);
beforeEach(async () => {
  await prisma.$executeRawUnsafe('TRUNCATE "Item", "Seat" RESTART IDENTITY');
  await prisma.item.create({ data: { meta: {}, editedAt: new Date(0) } });
});
afterAll(() => close());

const outcome = (write: PromiseLike<unknown>) =>
  write.then(
    () => 'written',
    (error) => (error.status === 403 ? 'refused' : (error.code ?? error.message)),
  );
const create = (action: string, data: object, value?: unknown) =>
  outcome(as({ value }, { actions: { create: action } }).item.create({ data }));
const update = (action: string, data: object, value?: unknown) =>
  outcome(as({ value }, { actions: { update: action } }).item.update({ where: { id: 1 }, data }));

describe('defaults', () => {
  test.each(['count', 'ratio', 'big', 'price', 'level', 'name', 'at'])(
    'the constant of %s is known',
    async (column) => {
      const stored = (await prisma.item.findFirst())[column];
      expect(await create(`is_${column}`, {}, stored)).toBe('written');
      expect(await create(`not_${column}`, {}, stored)).toBe('refused');
    },
  );

  test('an empty list is known', async () => {
    expect(await create('wordless', {})).toBe('written');
  });

  test('what the database or Prisma fills in is unknown', async () => {
    expect(await create('not_code', {}, 'made')).toBe('refused');
    expect(await update('stale', { name: 'x' })).toBe('refused');
  });
});

describe('a value that is stored in another form', () => {
  test.each<[string, unknown]>([
    ['count', 1.5],
    ['count', -0.5],
    ['big', '07'],
    ['big', 7],
    ['price', 10.004],
    ['price', '1e1'],
    ['price', '10.005'],
    ['uuid', 'A0EEBC999C0B4EF8BB6D6BB9BD380A11'],
    ['at', '2021-01-01T02:00:00+02:00'],
    ['at', '2021-01-01T00:00:00.0001Z'],
    ['day', new Date('2021-01-01T12:00:00Z')],
    ['day', '2021-01-01T23:00:00-05:00'],
    ['meta', new Date(0)],
  ])('%s: %p does not pass for something else', async (column, given) => {
    const stored = (await prisma.item.create({ data: { [column]: given } }))[column];
    expect(await create(`not_${column}`, { [column]: given }, stored)).toBe('refused');
    expect(await update(`not_${column}`, { [column]: given }, stored)).toBe('refused');
  });

  test.each<[string, string, () => unknown]>([
    ['count', 'NaN', () => NaN],
    ['count', 'Infinity', () => Infinity],
    ['meta', 'DbNull', () => Prisma.DbNull],
    ['meta', 'JsonNull', () => Prisma.JsonNull],
    ['meta', 'the text DbNull', () => 'DbNull'],
    ['meta', 'the text JsonNull', () => 'JsonNull'],
  ])('%s: %s passes for a value only if it is stored as one', async (column, _, given) => {
    const data = { [column]: given() };
    const stored = await prisma.item.create({ data }).catch(() => ({ [column]: null }));
    expect((await create(`has_${column}`, data)) === 'written').toBe(stored[column] !== null);
  });

  test('text for a date is that date', async () => {
    const at = '2021-01-01T02:00:00+02:00';
    expect(await create('is_at', { at }, new Date(at))).toBe('written');
    expect(await update('rename', { at: '2020-01-01T00:00:00.000Z' })).toBe('written');
  });

  test('a value that its column holds exactly is known', async () => {
    const day = new Date('2021-01-01');
    expect(await create('is_day', { day }, day)).toBe('written');
    expect(await create('is_price', { price: '10.010' }, 10.01)).toBe('written');
  });

  test('clearing an empty JSON object is a change', async () => {
    expect(await update('rename', { meta: {} })).toBe('written');
    expect(await update('rename', { meta: Prisma.DbNull })).toBe('refused');
    expect(await update('rename', { meta: { set: {} } })).toBe('refused');
  });
});

test.each(['below', 'odd'])('the action %s is checked again with the new values', async (name) => {
  expect(await update(name, { count: 0 })).toBe('refused');
  expect(await update(name, { count: { decrement: 3 } })).toBe('refused');
  expect(await update(name, { count: 5 })).toBe('written');
  expect(await update(name, { name: 'x' })).toBe('written');
});

describe('keys', () => {
  const seat = (place: number) => ({ row_place: { row: 1, place } });
  const seats = async () =>
    (await prisma.seat.findMany({ orderBy: { place: 'asc' } })).map((each: Json) => [
      each.place,
      each.itemId,
    ]);
  const change = (data: object) => outcome(db.seat.update({ where: seat(1), data }));
  // The third is hidden.
  beforeEach(() =>
    prisma.seat.createMany({
      data: [1, 1, 9].map((holder, at) => ({
        row: 1,
        place: at + 1,
        holder,
        itemId: at === 2 ? 1 : null,
      })),
    }),
  );

  test('a primary key changes only to one that is known and free', async () => {
    expect(await change({ place: 3 })).toBe('refused');
    expect(await change({ place: { increment: 5 } })).toBe('refused');
    expect(await change({ place: 4 })).toBe('written');
    expect(await seats()).toEqual([
      [2, null],
      [3, 1],
      [4, null],
    ]);
  });

  test.each([2, 3])('a new record with the stored key %d is refused', async (place) => {
    const data = { row: 1, place, holder: 1 };
    expect(await outcome(db.seat.create({ data }))).toBe('refused');
  });

  test('a one-to-one target is not taken from the row that holds it', async () => {
    expect(await change({ item: { connect: { id: 1 } } })).toMatch(/P2002|unique constraint/);
    for (const link of [{ connect: seat(1) }, { disconnect: true }])
      expect(await update('update', { seat: link })).toMatch(/other records through Item.seat/);
    expect(await seats()).toEqual([
      [1, null],
      [2, null],
      [3, 1],
    ]);
  });

  test('limit counts readable rows, and more than maxLookups are not cut short', async () => {
    const data = [4, 5, 6, 7].map((place) => ({ row: 1, place, holder: 1 }));
    await prisma.seat.createMany({ data });
    await expect(db.seat.deleteMany()).rejects.toThrow(/more than 5 rows \(maxLookups\)/);
    expect(await db.seat.deleteMany({ limit: 0 })).toEqual({ count: 0 });
    expect(await db.seat.deleteMany({ limit: 1 })).toEqual({ count: 1 });
    expect(await db.seat.deleteMany()).toEqual({ count: 5 });
    expect(await seats()).toEqual([[3, 1]]);
  });
});
