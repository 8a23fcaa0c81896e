import { afterAll, describe, expect, test } from '@jest/globals';
import type { RowFilter, ValueTest } from 'nestjs-absinthe-permission';
import { mongooseFetchers, mongooseWhere } from 'nestjs-absinthe-permission/mongoose';
import type { Json } from '../support/model.js';
import { openMongoose } from '../support/mongodb.js';

const { mongoose, connection, model, reads, close } = await openMongoose();
afterAll(close);

const among = (...values: Json[]): ValueTest => ({ kind: 'in', values });
const outside = (values: Json[], anySpelling = false): ValueTest => ({
  kind: 'notIn',
  values,
  anySpelling,
});
const on = (path: string, test: ValueTest, kind: 'some' | 'every' = 'some') =>
  ({
    kind: 'condition',
    condition: { kind, path: path.split('.'), test, declaredAt: 'The rule' },
    relations: [],
  }) satisfies RowFilter;
const hex = (n: number) => `abc${n}`.padStart(24, '0');

const owners = await model('Owner', { _id: Number, rank: Number, isDeleted: Boolean }, (schema) =>
  schema.pre('find', function (this: Json) {
    this.or([{ isDeleted: { $ne: true } }]);
  }),
);
const owner = { ref: 'Owner', localField: 'n', foreignField: 'rank' };
const things = await model(
  'Thing',
  {
    n: Number,
    name: String,
    owner: { type: Number, ref: 'Owner' },
    banned: ['ObjectId'],
    seen: { type: Date, default: Date.now },
    hidden: { type: 'ObjectId', get: (id: Json) => id?.toString() },
    masked: { type: String, get: () => '***' },
    rounded: { type: Number, set: Math.round },
    copy: {
      type: Number,
      default(this: Json) {
        return this.n;
      },
    },
    heir: { type: Number, ref: 'Owner', default: (thing: Json) => thing.n },
    anything: {},
    map: { type: Map, of: Number },
    nested: { n: Number },
    seats: { type: [{ n: Number }], default: [{ n: 1 }] },
    subject: { type: Number, refPath: 'name' },
    elsewhere: { type: Number, ref: 'NotRegistered' },
    mood: { type: String, default: 'calm' },
  },
  (schema) => {
    schema.virtual('peers', owner);
    schema.virtual('peer', { ...owner, justOne: true });
    schema.virtual('best', { ...owner, match: { rank: 1 } });
    schema.virtual('twice').get(() => 2);
  },
);
const special = things.discriminator(
  'Special',
  new mongoose.Schema({ extra: Number, mood: { type: String, default: 'wild' } }),
);
const NAMES = ['a.c', 'abc', 'ABC', 'a|b', '$ne', 'é\u2028😀', '\\'];
await owners.create([1, 2, 3].map((_id) => ({ _id, rank: _id, isDeleted: _id === 3 })));
await things.collection.insertMany(
  NAMES.map((name, n) => ({
    _id: new mongoose.Types.ObjectId(hex(n)),
    n,
    name,
    owner: n || null,
    elsewhere: n,
  })),
);
await things.collection.updateOne({ n: 0 }, { $set: { banned: [hex(9)] } });
await special.create({ n: 9, extra: 1, seen: 0, owner: 9 });

const numbersOf = (found: Json[]) => found.map(({ n }) => n);
const found = async (filter: RowFilter, of = things) =>
  numbersOf(await of.find(await mongooseWhere(of, filter)).sort('n'));

describe('text stays text', () => {
  test.each(NAMES.map((name, n) => [name, n] as const))(
    '%j, under any collation',
    async (name, n) => {
      const loosely = async (test: ValueTest) =>
        numbersOf(
          await things
            .find(await mongooseWhere(things, on('name', test)))
            .collation({ locale: 'en', strength: 1 }),
        );
      expect(await loosely(among(name))).toEqual([n]);
      expect(await loosely(outside([name]))).toEqual(
        [...NAMES.keys()].filter((each) => each !== n),
      );
    },
  );

  test('with exactText too, which spares the pattern unless a setter or the schema needs it', async () => {
    const paths = { name: String, lower: { type: String, lowercase: true } };
    const plain = await model('Plain', paths);
    const loose = await model('Loose', paths, (schema) =>
      schema.set('collation', { locale: 'en', strength: 1 }),
    );
    const where = (of: Json, path: string) =>
      mongooseWhere(of, on(path, among('A')), { exactText: true });
    expect(JSON.stringify(await where(plain, 'name'))).toBe('{"$and":[{"name":{"$in":["A"]}}]}');
    for (const each of [plain, loose]) {
      await each.create({ name: 'a', lower: 'a' });
      for (const path of ['name', 'lower'])
        expect(await each.find(await where(each, path))).toEqual([]);
    }
  });

  test('in a long list too', async () => {
    const many = Array.from({ length: 5000 }, (_, n) => `name-${n}`);
    expect(await found(on('name', among(...many, 'abc')))).toEqual([1]);
    expect(await found(on('name', outside([...many, ...NAMES.slice(1)])))).toEqual([0]);
  });
});

test('a later `or` does not widen the filter, and nothing stays nothing', async () => {
  const either = on('n', { kind: 'or', tests: [among(1), { kind: 'gt', value: 6 }] });
  const mine = [{ n: 1 }, { n: 2 }];
  expect(numbersOf(await things.find(await mongooseWhere(things, either)).or(mine))).toEqual([1]);
  const nothing = await mongooseWhere(things, { kind: 'nothing', relations: [] });
  expect(await things.find({ $or: mine, ...nothing })).toEqual([]);
});

test('`id` is the text of `_id`, and an argument may spell it in capitals', async () => {
  expect(await found(on('id', among(hex(1), hex(2).toUpperCase(), 'x')))).toEqual([1]);
  expect(await found(on('_id', outside([hex(0).toUpperCase(), hex(1)], true)))).toEqual([
    2, 3, 4, 5, 6, 9,
  ]);
  const ranks = async (test: ValueTest) =>
    (await owners.find(await mongooseWhere(owners, on('id', test)))).map(({ rank }: Json) => rank);
  expect([await ranks(among('1', '02')), await ranks(outside(['01'], true))]).toEqual([[1], [2]]);
});

test('an id that is stored as text is not known to differ', async () => {
  const notBanned = on(
    'banned',
    { kind: 'or', tests: [{ kind: 'isNull' }, outside([hex(9)])] },
    'every',
  );
  expect(await found(notBanned)).toEqual([1, 2, 3, 4, 5, 6, 9]);
});

test('a default of now, a getter that keeps an id and an unknown ref are no obstacle', async () => {
  expect(await found(on('seen', { kind: 'lt', value: new Date(1) }))).toEqual([9]);
  expect(await found(on('hidden', { kind: 'isNotNull' }))).toEqual([]);
  expect(await found(on('elsewhere', among(2)))).toEqual([2]);
});

test("middleware hides a related document, which then proves nothing, and a virtual's is absent", async () => {
  expect(await found(on('owner.rank', { kind: 'gt', value: 1 }))).toEqual([2]);
  expect(await found(on('owner.rank', { kind: 'isNull' }))).toEqual([0]);
  expect(await found(on('peers', { kind: 'isNotNull' }))).toEqual([1, 2]);
});

test("a discriminator's own model has its paths", async () => {
  expect(await found(on('extra', among(1)), special)).toEqual([9]);
  expect(await found(on('mood', among('wild')), special)).toEqual([9]);
  expect(await found(on('__t', among('Special')))).toEqual([9]);
});

test.each([
  ['masked', 'has a getter'],
  ['rounded', 'has a setter'],
  ['copy', 'has a default that depends on the document'],
  ['heir.rank', 'has a default that depends on the document'],
  ['anything', 'is of the type Mixed'],
  ['anything.n', 'goes on below anything'],
  ['map', 'is of the type Map'],
  ['nested', 'is a nested path'],
  ['seats.n', 'goes through subdocuments whose default is not empty'],
  ['subject.rank', 'goes on below subject'],
  ['peer.rank', 'is a populate virtual with justOne'],
  ['best.rank', 'is a populate virtual with count, match'],
  ['twice', 'is no stored path of Thing'],
  ['extra', 'is declared by the discriminator Special'],
  ['mood', 'is declared by the discriminator Special'],
  ['name', 'is text, which Mongoose cannot compare as a number'],
])('%s is refused by name, and left to the check in memory', async (path, reason) => {
  const filter = on(path, among(1.5));
  await expect(mongooseWhere(things, filter)).rejects.toThrow(
    `The rule cannot become a MongoDB filter: the path "${path}" ${reason}`,
  );
  expect(
    await mongooseFetchers(connection).Thing!.fetchMatching(
      { key: 'id', values: [hex(1)], filter },
      {},
      {},
    ),
  ).toBeUndefined();
});

test('past maxIds a filter throws, and a check lists only what its own documents name', async () => {
  const filter = on('owner.rank', { kind: 'gt', value: 0 });
  await expect(mongooseWhere(things, filter, { maxIds: 1 })).rejects.toThrow(
    'more than 1 documents of Owner (maxIds)',
  );
  reads.length = 0;
  await mongooseWhere(things, filter, { maxIds: 2 });
  expect(reads).toEqual(['Owner']);
  const { Thing } = mongooseFetchers(connection, { maxIds: 1 });
  expect(await Thing!.fetchMatching({ key: 'id', values: [hex(2)], filter }, {}, {})).toMatchObject(
    [{ n: 2 }],
  );
});

test('a check reads the keys of a ref once, however many clauses go through it', async () => {
  const conditions = [0, 1].map((value) => on('owner.rank', { kind: 'gt', value }).condition);
  const filter = { ...on('n', among(1)), condition: { kind: 'and', conditions } } as const;
  reads.length = 0;
  const lookup = { key: 'id', values: [hex(2)], filter };
  expect(await mongooseFetchers(connection).Thing!.fetchMatching(lookup, {}, {})).toMatchObject([
    { n: 2 },
  ]);
  expect(reads).toEqual(['Thing', 'Owner', 'Owner', 'Thing']);
});

test('a filter that is not awaited fails the query, and does not match everything', async () => {
  const where: Json = mongooseWhere(things, on('n', among(1)));
  const uses = [
    () => things.updateMany({ $and: [{ n: 2 }, where] }, { name: 'changed' }),
    () => things.countDocuments({ n: 2, ...where }),
    () => things.find(where),
    () => things.deleteMany(where),
    () => things.aggregate([{ $match: where }]),
  ];
  for (const use of uses) await expect((async () => use())()).rejects.toThrow(/Await it|Promise/);
  expect(await things.countDocuments({ name: NAMES[2] })).toBe(1);
});

test('bad arguments get a clear error', async () => {
  const filter = on('n', among(1));
  await expect(mongooseWhere({} as Json, filter)).rejects.toThrow('to get a model, got an object');
  await expect(mongooseWhere(things, filter, { sesion: 1 } as Json)).rejects.toThrow(
    'Did you mean "session"?',
  );
  await expect(mongooseWhere(things, filter, { maxIds: 0 })).rejects.toThrow('at least 1');
  expect(() => mongooseFetchers(mongoose)).toThrow('to get a connection');
  expect(() => mongooseFetchers(connection, { session: {} as Json })).toThrow(
    'a function of the context',
  );
  const { Thing } = mongooseFetchers(connection, { session: () => null as Json });
  await expect(Thing!.fetchMany({ key: 'id', values: [] }, {}, {})).rejects.toThrow(
    'a session or undefined, got null',
  );
});
