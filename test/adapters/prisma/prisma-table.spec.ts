import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { prismaFetchers } from 'nestjs-absinthe-permission/prisma';
import type { Json } from '../../support/model.js';
import { openPrisma, PROVIDERS } from '../../support/prisma.js';

const TABLE = Symbol.for('absinthe-permission:table');
const tableOf = (client: object, model: string, options?: object): Json =>
  (prismaFetchers(client, options)[model] as Json)[TABLE];
const by = (key: string[], values: unknown[][], connection?: unknown) => ({
  key,
  values,
  withDeleted: false,
  connection,
});
const filterOn = (path: string, ...values: unknown[]): Json => ({
  kind: 'condition',
  condition: { kind: 'some', path: path.split('.'), test: { kind: 'in', values }, declaredAt: '' },
  relations: [],
});
const upTo = (count: number) => [...Array(count).keys()];
const PAIR = ['projectId', 'userId'];

describe.each(PROVIDERS)("Prisma's tables on %s", (provider) => {
  let prisma: Json;
  let close: () => Promise<void>;

  beforeAll(async () => {
    const omit = { row: { ownerId: true }, person: { rank: true } };
    ({ prisma, close } = await openPrisma(provider, { omit }));
    await prisma.project.createMany({ data: [{ id: 0 }, { id: 1 }] });
    await prisma.member.createMany({
      data: upTo(6).map((userId) => ({ projectId: userId % 2, userId, role: 'VIEWER' })),
    });
    await prisma.person.create({ data: { id: 1, rank: 3 } });
    await prisma.row.create({ data: { id: 1, ownerId: 1 } });
  });
  afterAll(() => close());

  test('a table describes its model, and is not serialized', () => {
    const client = () => undefined;
    const fetchers: Json = prismaFetchers(prisma, { client });
    const member = fetchers.Member[TABLE];
    expect(member).toMatchObject({ name: 'Member', primaryKey: PAIR, connectionOf: client });
    const { target, foreignKey } = member.properties.get('project');
    expect(target).toBe(fetchers.Project[TABLE]);
    expect(foreignKey).toEqual([{ references: 'id', holders: ['projectId'] }]);
    expect(target.properties.get('members').isList).toBe(true);
    expect(target.properties.get('members').foreignKey).toBeUndefined();
    expect(JSON.stringify(fetchers.Member)).toBe('{}');
  });

  test('an omitted column holds no key, and is loaded on a path or as the key', async () => {
    const rows = tableOf(prisma, 'Row');
    expect(rows.properties.get('ownerId').isSelected).toBe(false);
    expect(rows.properties.get('owner').foreignKey).toEqual([{ references: 'id', holders: [] }]);
    const [bare] = await rows.find(by(['id'], [[1]]), ['owner']);
    expect([bare.ownerId, bare.owner.rank]).toEqual([undefined, undefined]);
    const found = await rows.find(by(['ownerId'], [[1]]), ['owner.rank', 'nonsense.x']);
    expect(found).toMatchObject([{ ownerId: 1, owner: { rank: 3 } }]);
  });

  test('composite keys past the limit give each record once', async () => {
    const values = upTo(40_000).map((index) => [Math.floor(index / 6), String(index % 6)]);
    const again = upTo(6).map((userId) => [userId % 2, 100 + userId]);
    const keys = [['x', 1], ...values, ...again];
    expect(await tableOf(prisma, 'Member').find(by(PAIR, keys), [])).toHaveLength(6);
  });

  test('match answers each filter, if the key has all of a unique one', async () => {
    const members = tableOf(prisma, 'Member');
    const filters = [filterOn('project.id', 1), filterOn('project.id', 0), filterOn('nothing', 1)];
    expect(await members.match(by(PAIR, [[1, 3]]), filters)).toEqual([
      [{ projectId: 1, userId: 3, role: 'VIEWER' }],
      [],
      undefined,
    ]);
    const [wider] = await members.match(by([...PAIR, 'role'], [[1, 3, 'VIEWER']]), filters);
    expect(wider).toHaveLength(1);
    expect(await members.match(by(['userId'], [[3]]), filters)).toEqual(
      filters.map(() => undefined),
    );
  });

  test('a default take cuts nothing short', async () => {
    const findMany = ({ args, query }: Json) => query({ ...args, take: args.take ?? 1 });
    const members = tableOf(prisma.$extends({ query: { $allModels: { findMany } } }), 'Member');
    expect(await members.find(by(['projectId'], [[0]]), [])).toHaveLength(3);
    const pairs = upTo(6).map((userId) => [userId % 2, userId]);
    expect(await members.find(by(PAIR, pairs), [])).toHaveLength(6);
  });

  test('a model with a query extension is not asked by a foreign key', () => {
    const findMany = ({ args, query }: Json) => query(args);
    const { properties } = tableOf(prisma.$extends({ query: { person: { findMany } } }), 'Row');
    expect(properties.get('owner').foreignKey).toBeUndefined();
    expect(properties.get('label').foreignKey).toHaveLength(1);
  });

  test('the primary is read, and a transaction is not left for it', async () => {
    const findMany = ({ args, query, __internalParams }: Json) =>
      __internalParams.transaction ? query(args) : [];
    const replicated = prisma.$extends({
      client: { $primary: () => prisma },
      query: { $allModels: { findMany } },
    });
    const { Project } = prismaFetchers(replicated, { client: async ({ tx }: Json) => tx });
    const fetch = (id: number, tx?: object) =>
      Project!.fetchMany({ key: 'id', values: [id] }, { tx }, {});
    expect(await fetch(1)).toEqual([{ id: 1 }]);
    await replicated.$transaction(async (tx: Json) => {
      await tx.project.create({ data: { id: 9 } });
      expect(await fetch(9, tx)).toEqual([{ id: 9 }]);
    });
  });

  test("concurrent lookups each read their own tenant's database", async () => {
    const other = await openPrisma(provider);
    await other.prisma.project.create({ data: { id: 5 } });
    const projects = tableOf(prisma, 'Project');
    const find = (client?: object) => projects.find(by(['id'], [[1], [5]], client), []);
    expect(await Promise.all([find(other.prisma), find()])).toEqual([[{ id: 5 }], [{ id: 1 }]]);
    await other.close();
  });

  test('bad options and clients get a clear error', async () => {
    expect(() => tableOf(prisma, 'Row', { client: prisma })).toThrow('a function of the context');
    expect(() => tableOf(prisma, 'Row', { clients: () => prisma })).toThrow('mean "client"?');
    expect(() => tableOf(prisma, 'Row', () => prisma)).toThrow('to be an object');
    for (const client of [null, {}, prisma.row]) {
      const found = tableOf(prisma, 'Row').find(by(['id'], [[1]], client), []);
      await expect(found).rejects.toThrow('to give a Prisma client with the model Row');
    }
  });
});

describe("keys in Prisma's schema", () => {
  const inlineSchema = `
    model Team {
      alias String? @unique
      org   Int
      slug  String
      @@unique(name: "key", fields: [org(sort: Desc), slug(length: 10, sort: Asc)])
    }
    model Seat {
      code String @unique
      id   Int    @id
      o    Int
      s    String
      team Team   @relation("a, b", references: [org, slug], fields: [o, s])
    }`;
  const clientOf = (activeProvider: string) => ({
    _engineConfig: { activeProvider, inlineSchema: `// ${activeProvider}\n${inlineSchema}` },
    _extensions: { getAllQueryCallbacks: () => [] },
  });
  const foreignKey = (provider: string, exactText?: string[]) =>
    tableOf(clientOf(provider), 'Seat', { exactText }).properties.get('team').foreignKey;

  test('the primary key is the id, or else the first unique key that is required', () => {
    expect(tableOf(clientOf('sqlite'), 'Seat').primaryKey).toEqual(['id']);
    expect(tableOf(clientOf('sqlite'), 'Team').primaryKey).toEqual(['org', 'slug']);
  });

  test('a foreign key of text is given only where it is compared exactly', () => {
    const parts = [
      { references: 'org', holders: ['o'] },
      { references: 'slug', holders: ['s'] },
    ];
    expect(foreignKey('sqlite')).toEqual(parts);
    expect(foreignKey('mysql')).toBeUndefined();
    expect(foreignKey('mysql', ['Team.slug', 'Seat.s'])).toEqual(parts);
  });
});
