// Filters that compare two columns of a row, and filters of an action that limits its changes.
import 'reflect-metadata';
import { afterAll, beforeAll, describe, expect, jest, test } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { self } from 'nestjs-absinthe-permission';
import { mongooseFetchers, mongooseWhere } from 'nestjs-absinthe-permission/mongoose';
import { prismaFetchers, prismaWhere } from 'nestjs-absinthe-permission/prisma';
import {
  applyFilter,
  filteredRepository,
  typeormFetchers,
} from 'nestjs-absinthe-permission/typeorm';
import { EntitySchema } from 'typeorm';
import { start } from '../../support/app.js';
import { DATABASES, openDatabase, type DatabaseKind } from '../../support/databases.js';
import type { Json } from '../../support/model.js';
import { MONGODB, openMongoose } from '../../support/mongodb.js';
import { openPrisma, PROVIDERS, usesMySqlProvider, type Provider } from '../../support/prisma.js';
import { idsOf } from './harness.js';

/** For each pair of columns, such as `n1` and `n2`: its values, and its type in TypeORM, Prisma, SQL and Mongoose. */
const TYPES: Record<string, [values: unknown[], Json, string, string, Json]> = {
  n: [[-1, 0, 2], 'integer', 'Int', 'integer', Number],
  ratio: [[0.1, 0.5, 2], 'double precision', 'Float', 'double precision', Number],
  price: [['-0.25', '9.5', '10'], 'decimal', 'Decimal', 'decimal(6, 2)', 'Decimal128'],
  text: [['a', 'A', 'a '], 'text', 'String', 'text', String],
  at: [[1, 2, 3].map((day) => new Date(2026, 0, day)), Date, 'DateTime', 'timestamp(3)', Date],
  flag: [[true, false, true], 'boolean', 'Boolean', 'boolean', Boolean],
};
const COLUMNS = Object.entries(TYPES).flatMap(([name, types]) =>
  [1, 2].map((side) => ({ name: name + side, side, types })),
);
const byColumn = (get: (column: (typeof COLUMNS)[number]) => unknown): Json =>
  Object.fromEntries(COLUMNS.map((column) => [column.name, get(column)]));
/** Each pair of values and null. A row's parent is the row before it. */
const ROWS: Json[] = Array.from({ length: 16 }, (_, index) => ({
  id: index + 1,
  parentId: index || null,
  ...byColumn(({ side, types }) => types[0][side === 1 ? index % 4 : index >> 2] ?? null),
}));

async function inTypeorm(kind: DatabaseKind) {
  const columns = byColumn(({ types: [, type] }) => ({
    type,
    nullable: true,
    ...(type === 'decimal' && { precision: 6, scale: 2 }),
  }));
  const entity = new EntitySchema<Json>({
    name: 'Pair',
    columns: {
      id: { type: 'integer', primary: true },
      parentId: { type: 'integer', nullable: true },
      ...columns,
    },
    relations: { parent: { type: 'many-to-one', target: 'Pair' } },
  });
  const source = await openDatabase(kind, [entity as Json]);
  const pairs = source.getRepository(entity);
  await pairs.insert(ROWS.map((row) => ({ ...row })));
  return {
    pairs,
    fetchers: typeormFetchers(source),
    all: () => pairs.find(),
    read: (filter: Json) => filteredRepository(pairs, filter).find(),
    close: () => source.destroy(),
  };
}

async function inPrisma(provider: Provider) {
  const isMySql = usesMySqlProvider(provider);
  const models = `model Pair {
    id Int @id
    parentId Int?
    parent Pair? @relation("tree", fields: [parentId], references: [id])
    children Pair[] @relation("tree")
    ${COLUMNS.map(({ name, types }) => `${name} ${types[2]}?`).join('\n')}
  }`;
  let table = `CREATE TABLE "Pair" (id integer PRIMARY KEY, "parentId" integer, ${COLUMNS.map(({ name, types }) => `${name} ${types[3]}`).join()})`;
  if (isMySql) table = table.replaceAll('"', '`').replaceAll('timestamp', 'datetime');
  if (provider === 'sqlite')
    table = table
      .replaceAll('timestamp(3)', 'datetime')
      .replaceAll('(6, 2)', '')
      .replaceAll('double precision', 'real');
  const { prisma, close } = await openPrisma(provider, {}, { models, tables: [table] });
  await prisma.pair.createMany({ data: ROWS });
  return {
    fetchers: prismaFetchers(prisma),
    all: () => prisma.pair.findMany(),
    read: async (filter: Json) => prisma.pair.findMany({ where: prismaWhere(prisma.pair, filter) }),
    close,
  };
}

async function inMongoose(hasDefaults: boolean) {
  const { connection, model, close } = await openMongoose({ sanitizeFilter: true });
  const paths = byColumn(({ side, types }) => ({
    type: types[4],
    ...(hasDefaults && { default: types[0][side] }),
  }));
  const pairs = await model('Pair', {
    _id: Number,
    id: { type: Number, unique: true },
    parent: { type: Number, ref: 'Pair' },
    ...paths,
  });
  await pairs.insertMany(ROWS.map((row) => ({ ...row, _id: row.id, parent: row.parentId })));
  for (const { name } of hasDefaults ? COLUMNS : [])
    await pairs.collection.updateMany({ [name]: null }, { $unset: { [name]: 1 } });
  return {
    fetchers: mongooseFetchers(connection),
    all: () => pairs.find(),
    read: async (filter: Json) =>
      pairs.find(await mongooseWhere(pairs, filter)).collation({ locale: 'en', strength: 1 }),
    close,
  };
}

const STORES = [
  ...DATABASES.map((on) => ({ orm: 'TypeORM', on, open: () => inTypeorm(on) })),
  ...PROVIDERS.map((on) => ({ orm: 'Prisma', on, open: () => inPrisma(on) })),
  ...MONGODB.map((on) => ({ orm: 'Mongoose', on, open: () => inMongoose(false) })),
  ...MONGODB.map((on) => ({
    orm: 'Mongoose',
    on: `${on}, with defaults`,
    open: () => inMongoose(true),
  })),
];
const OPERATORS = ['eq', 'neq', 'gt', 'gte', 'lt', 'lte'];
const CONTEXT = { user: { id: 1 } };
const sorted = (rows: unknown[]) => idsOf(rows).toSorted((a, b) => a - b);

async function serve(actions: object, fetchers?: Json) {
  const typeDefs = 'type Pair { id: Int parent: Pair } type Query { pairs: [Pair] }';
  const options: Json = { rules: { Pair: { actions } }, fetchers };
  return (await start({ graphql: { autoSchemaFile: undefined, typeDefs }, options })).service;
}

describe.each(STORES)('$orm on $on', ({ orm, on, open }) => {
  let store: Json;
  beforeAll(async () => void (store = await open()));
  afterAll(() => store.close());

  test.each(Object.keys(TYPES))('a filter on two columns of %s agrees with can', async (name) => {
    const grants = OPERATORS.flatMap((operator) => {
      const grant = { [`${name}1`]: { [operator]: self(`${name}2`) } };
      return [
        [operator, [grant]],
        [`${operator}Negated`, [{ $not: grant }]],
      ];
    });
    const actions = Object.fromEntries(grants);
    const service = await serve(actions);
    const rows = await store.all();
    for (const action of Object.keys(actions)) {
      const filter = await service.filterFor(CONTEXT, `Pair#${action}`);
      const isOrdering = /^[gl]t/.test(action);
      const isRefused =
        name === 'text'
          ? isOrdering || (orm === 'Prisma' && usesMySqlProvider(on))
          : name === 'flag' && isOrdering && orm !== 'TypeORM';
      if (isRefused) {
        await expect(store.read(filter)).rejects.toThrow('is compared with self()');
        continue;
      }
      const allowed = [];
      for (const row of rows)
        if (await service.can(CONTEXT, `Pair#${action}`, { value: row })) allowed.push(row);
      expect([action, sorted(await store.read(filter))]).toEqual([action, sorted(allowed)]);
      if (!isOrdering) expect(allowed).not.toEqual([]);
    }
  });

  test('below a relation and in a tree', async () => {
    const service = await serve(
      {
        less: [{ n1: { lt: self('n2') } }],
        child: [{ parent: { $may: 'less' } }],
        element: [{ parent: { $some: { $may: 'less', id: { gt: 5 } } } }],
        tree: [{ id: 5 }, { n1: { gte: self('n2') }, parent: { $may: 'tree' } }],
      },
      store.fetchers,
    );
    const read = async (action: string) =>
      sorted(await store.read(await service.filterFor(CONTEXT, `Pair#${action}`)));
    const children = (await read('less')).map((id) => id + 1).filter((id) => id <= ROWS.length);
    expect(children).toEqual(expect.arrayContaining([6, 10, 11]));
    expect(await read('child')).toEqual(children);
    expect(await read('element')).toEqual(children.filter((id) => id > 6));
    expect(await read('tree')).toEqual(on.endsWith('defaults') ? [5, 6, 7, 8] : [5, 6, 7]);
  });

  test.each(['text2', 'flag2', 'nonsense', ...(orm === 'Mongoose' ? [] : ['parent'])])(
    'a number and %s are refused',
    async (column) => {
      const service = await serve({ same: [{ n1: self(column) }] });
      const filter = await service.filterFor(CONTEXT, 'Pair#same');
      await expect(store.read(filter)).rejects.toThrow('cannot become');
    },
  );

  test('an adapter that ignores compare shows no row too many', async () => {
    const service = await serve({ other: [{ n1: { neq: self('n2') } }] });
    const filter = await service.filterFor(CONTEXT, 'Pair#other');
    const older = JSON.parse(
      JSON.stringify(filter, (key, value) => (key === 'compare' ? undefined : value)),
    );
    const [shown, allowed] = [sorted(await store.read(older)), sorted(await store.read(filter))];
    expect(allowed).toEqual(expect.arrayContaining(shown));
    expect(shown.length).toBeLessThan(allowed.length);
  });

  test.each([{}, { id: 1 }])(
    'no update rests silently on a filter with $changesOnly: %j',
    async (grant) => {
      const action = `rename${STORES.findIndex((each) => each.open === open)}x${Object.keys(grant).length}`;
      const service = await serve({ [action]: [{ ...grant, $changesOnly: ['id'] }] });
      const filter = await service.filterFor(CONTEXT, `Pair#${action}`);
      const advice = new RegExp(`Pair#${action} has \\$changesOnly.*authorize`);
      const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => undefined);
      await store.read(filter);
      expect(await store.read(filter)).not.toEqual([]);
      const warnings = warn.mock.calls
        .map(([message]) => message)
        .filter((each) => advice.test(each));
      warn.mockRestore();
      expect(warnings).toHaveLength(orm === 'TypeORM' ? 0 : 1);
      if (orm !== 'TypeORM') return;

      const filtered = filteredRepository(store.pairs, filter);
      expect(() => applyFilter(store.pairs.createQueryBuilder().update({ n1: 9 }), filter)).toThrow(
        advice,
      );
      await expect(filtered.update(1, { n1: 9 })).rejects.toThrow(advice);
      expect(() => filtered.createQueryBuilder().update({ n1: 9 })).toThrow();
    },
  );
});
