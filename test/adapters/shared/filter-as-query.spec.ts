// A filter, or its promise, that is handed to an ORM without the adapter.
import 'reflect-metadata';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { Actions, currentUser } from 'nestjs-absinthe-permission';
import { Entity, PrimaryColumn } from 'typeorm';
import { start, type App } from '../../support/app.js';
import { DATABASES, openDatabase } from '../../support/databases.js';
import type { Json } from '../../support/model.js';
import { MONGODB, openMongoose } from '../../support/mongodb.js';
import { openPrisma, PROVIDERS } from '../../support/prisma.js';

@Actions<Item>({ read: [{ id: currentUser('id') }] })
@Entity()
@ObjectType()
class Item {
  @PrimaryColumn('integer') @Field(() => Int) id!: number;
}
@Resolver()
class Items {
  @Query(() => [Item]) items() {}
}

let app: App;
beforeAll(async () => void (app = await start({ providers: [Items] })));
const promised = (): Json => app.service.filterFor({ user: { id: 1 } }, Item);

type Call = (given: Json) => unknown;
const NO_QUERY = /^A filter is no query.*applyFilter.*prismaWhere.*mongooseWhere/;
const NOT_AWAITED = /Await it first.*applyFilter/;
const fails = (call: Call, given: unknown, message: RegExp) =>
  expect((async () => call(given))()).rejects.toThrow(message);

test('a filter is still plain data', async () => {
  const filter = await app.service.filterFor({}, Item);
  const literal = { kind: 'nothing', relations: [] };
  expect(filter).toStrictEqual(literal);
  expect({ ...filter }).toStrictEqual(literal);
  expect(structuredClone(filter)).toEqual(literal);
  expect(JSON.parse(JSON.stringify(filter))).toEqual(literal);
});

describe.each(DATABASES.slice(0, 1))('TypeORM on %s', (kind) => {
  let db: Json;
  beforeAll(async () => void (db = (await openDatabase(kind, [Item])).manager));
  afterAll(() => db.connection.destroy());

  test.each(['find', 'findOne', 'count', 'findAndCount'])('as the options of %s', async (name) => {
    const call: Call = (given) => db[name](Item, given);
    await fails(call, await promised(), NO_QUERY);
    await fails(call, promised(), NOT_AWAITED);
  });

  test('a promise that is spread', () =>
    fails((given) => db.find(Item, { ...given }), promised(), NOT_AWAITED));

  test.each<Call>([
    (where) => db.find(Item, { where }),
    (where) => db.find(Item, { where: [where] }),
    (where) => db.find(Item, { where: { ...where, id: 1 } }),
    (where) => db.findBy(Item, where),
    (where) => db.createQueryBuilder(Item, 'item').where(where).getMany(),
    (where) => db.createQueryBuilder().delete().from(Item).where(where).execute(),
  ])('as a condition: %s', async (call) => {
    await fails(call, await promised(), /"kind" was not found/);
    await fails(call, promised(), NOT_AWAITED);
  });
});

describe.each(PROVIDERS.slice(0, 1))('Prisma on %s', (provider) => {
  let db: Json;
  beforeAll(async () => void (db = await openPrisma(provider)));
  afterAll(() => db.close());

  test.each<Call>([
    (given) => db.prisma.row.findMany(given),
    (given) => db.prisma.row.findMany({ ...given }),
    (where) => db.prisma.row.findMany({ where }),
    (where) => db.prisma.row.findMany({ where: { AND: [where] } }),
    (where) => db.prisma.row.deleteMany({ where: { ...where } }),
  ])('%s', async (call) => {
    await fails(call, await promised(), /A filter is no query|Unknown argument `kind`/);
    await fails(call, promised(), NOT_AWAITED);
  });
});

for (const server of MONGODB) {
  describe(`Mongoose on ${server}`, () => {
    let db: Json;
    let items: Json;
    beforeAll(async () => {
      db = await openMongoose({ strictQuery: true });
      items = await db.model('Item', { n: Number });
    });
    afterAll(() => db.close());

    test.each<Call>([
      (given) => items.find(given),
      (given) => items.findOne(given),
      (given) => items.find().where(given),
      (given) => items.updateMany(given, { n: 1 }),
      (given) => items.deleteMany(given),
    ])('%s', async (call) => {
      await fails(call, await promised(), NO_QUERY);
      await fails(call, promised(), /Await it first|must be an object/);
    });

    test('a filter in countDocuments', async () =>
      fails((given) => items.countDocuments(given), await promised(), NO_QUERY));

    test.each<Call>([
      (given) => items.find({ ...given }),
      (given) => items.find({ $and: [given] }),
    ])('a promise in %s', (call) => fails(call, promised(), NOT_AWAITED));
  });
}
