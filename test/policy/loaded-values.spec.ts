import { describe, expect, test } from '@jest/globals';
import { Decimal } from '@prisma/client/runtime/client';
import mongoose from 'mongoose';
import { arg, currentUser, Fetcher } from 'nestjs-absinthe-permission';
import { byId } from '../support/apps/policies.js';
import { judging, truths } from '../support/apps/rows.js';

const UNKNOWN = 'unknown';
const me = currentUser('id');

describe('iterables', () => {
  test('a Set is a list, in a row and in the user', async () => {
    const rows = [[1, 2], [2], []].map((ids) => ({ ids: new Set(ids) }));
    expect(await truths({ ids: me }, rows)).toEqual([true, false, false]);
    expect(await truths({ ids: null }, rows)).toEqual([false, false, true]);
    const clauses = { n: { in: currentUser('teams') } };
    expect(await truths(clauses, [{ n: 1 }, { n: 2 }], { teams: new Set([1]) })).toEqual([
      true,
      false,
    ]);
  });

  test('a Map is read by key, and bytes are no list', async () => {
    const rows = [new Map([['size', 1]]), new Map([['size', 2]]), new Map([['other', 1]])];
    expect(
      await truths(
        { 'm.size': 1 },
        rows.map((m) => ({ m })),
      ),
    ).toEqual([true, false, UNKNOWN]);
    expect(await truths({ b: 1 }, [{ b: Buffer.from([1]) }])).toEqual([UNKNOWN]);
  });

  test('an iterator is unknown, and is not used up', async () => {
    const ids = [1].values();
    const rows = [{ ids }, { ids: { [Symbol.iterator]: () => ids } }];
    expect(await truths({ ids: null }, rows)).toEqual([UNKNOWN, UNKNOWN]);
    expect([...ids]).toEqual([1]);
  });
});

describe.each([
  ['Prisma', (text: string) => new Decimal(text)],
  ['BSON', (text: string) => mongoose.Types.Decimal128.fromString(text)],
])('decimals of %s', (_, decimal) => {
  const rows = (...texts: string[]) => texts.map((text) => ({ n: decimal(text) }));
  const long = '1000.00000000000000000001';

  test('are ordered exactly', async () => {
    expect(
      await truths(
        { n: { gt: 1000 } },
        rows(long, '1.5e30', 'Infinity', '1e3', '1e-30', '-1e400', 'NaN'),
      ),
    ).toEqual([true, true, true, false, false, false, UNKNOWN]);
  });

  test('are numbers as literals, in the user and in lists', async () => {
    const given = [{ n: '1.50' }, { n: `${long}0` }, { n: 1000 }, ...rows(long)];
    expect(await truths({ n: decimal(long) }, given)).toEqual([false, true, false, true]);
    expect(await truths({ n: me }, given, { id: decimal('1.5') })).toEqual([
      true,
      false,
      false,
      false,
    ]);
    const list = [long, '15e-1', ...'12345678'].map(decimal);
    expect(await truths({ n: { in: list } }, given)).toEqual([true, true, false, true]);
  });

  test('are fetch keys', async () => {
    class Prices {
      fetchMany = () => [
        { id: decimal(long), open: true },
        { id: '1.50', open: false },
      ];
    }
    Fetcher('prices')(Prices);
    const remoteContext = byId('prices', { open: true }, {}, 'n');
    const { truthOf } = await judging({ remoteContext }, { providers: [Prices] });
    expect(await truthOf({ n: decimal(long) })).toBe(true);
    expect(await truthOf({ n: decimal('1.5') })).toBe(false);
  });
});

test('a decimal too large to spell out is unknown', async () => {
  expect(await truths({ n: { gt: 1 } }, [{ n: new Decimal('1e9000000000') }])).toEqual([UNKNOWN]);
});

describe('Mongoose documents', () => {
  const part = new mongoose.Schema({ a: Number, b: Number, inner: { c: Number } });
  const schema = new mongoose.Schema({
    title: String,
    deletedAt: Date,
    secret: { type: String, select: false },
    address: { city: String, lines: [String], geo: { lat: Number } },
    part,
    parts: [part],
    byName: { type: Map, of: part },
    tags: [String],
  });
  schema.virtual('comments', { ref: 'Post', localField: '_id', foreignField: 'post' });
  const Post = mongoose.model('Post', schema);
  const stored = { part: { a: 1 }, parts: [{ a: 1 }], byName: { k: { a: 1 } }, tags: ['x'] };
  const load = (...projections: (object | undefined)[]) =>
    projections.map((projection) => Post.hydrate(structuredClone(stored), projection as never));

  test.each([
    'deletedAt',
    'address.city',
    'address.geo.lat',
    'part.b',
    'part.inner.c',
    'parts.b',
    'byName.k.b',
  ])('an unset %s is null only if it was selected', async (path) => {
    const others = { title: 1, 'part.a': 1, 'parts.a': 1, 'byName.k.a': 1 };
    const rows = load(undefined, { [path]: 1 }, { title: 0 }, { [path]: 0 }, others, { _id: 1 });
    expect(await truths({ [path]: null }, rows)).toEqual([
      true,
      true,
      true,
      UNKNOWN,
      UNKNOWN,
      UNKNOWN,
    ]);
  });

  test.each(['deletedat', 'address.title', 'comments', 'secret', 'address', 'byName.other'])(
    'nothing is known of %s',
    async (path) => expect(await truths({ [path]: null }, load(undefined))).toEqual([UNKNOWN]),
  );

  test('a nested path that holds a value is not null', async () => {
    const addresses = [{ city: 'x' }, { lines: ['x'] }, { geo: { lat: 0 } }];
    const rows = addresses.map((address) => Post.hydrate({ address }));
    expect(await truths({ address: null }, rows)).toEqual([false, false, false]);
  });

  test('an array that a projection cut may hold more', async () => {
    const rows = load(undefined, { tags: { $slice: 1 } }, { 'tags.$': 1 }, { tags: 0 });
    expect(await truths({ tags: 'y' }, rows)).toEqual([false, UNKNOWN, UNKNOWN, UNKNOWN]);
    expect(await truths({ tags: 'x' }, rows.slice(0, 2))).toEqual([true, true]);
    const unmatched = Post.hydrate({}, { parts: { $elemMatch: { a: 2 } } });
    expect(await truths({ parts: null }, [unmatched])).toEqual([UNKNOWN]);
  });
});

describe('a pair that cannot be compared', () => {
  test.each([me, { in: [me] }, { gt: me }])('is logged once for each rule: %j', async (owner) => {
    const { app, truthOf } = await judging({ owner });
    for (const id of ['hush1', 'hush2'])
      expect(await truthOf({ owner: { id } }, { id })).toBe(UNKNOWN);
    const line = expect.stringContaining(
      'owner on the value is an object, which cannot be compared with a string',
    );
    expect(app.logs).toEqual([line, line]);
    expect(app.logs.join()).not.toContain('hush');
  });

  test.each([
    { n: arg('text') },
    { n: { in: [2, arg('text')] } },
    { inputContext: { text: { gt: me } } },
    { n: { in: currentUser('teams') } },
  ])('is not logged for an argument or a null: %j', async (clauses) => {
    const { app, truthOf } = await judging(clauses);
    expect(await truthOf({ n: 1 }, { id: 1, teams: [null] })).toBe(UNKNOWN);
    expect(app.logs).toEqual([]);
  });
});
