import 'reflect-metadata';
import { copyFileSync } from 'node:fs';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { Args, Field, ID, Int, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import {
  Actions,
  currentUser,
  Fetched,
  RequireAction,
  type RowFilter,
} from 'nestjs-absinthe-permission';
import { prismaFetchers, prismaInclude, prismaWhere } from 'nestjs-absinthe-permission/prisma';
import { start, type App } from '../../support/app.js';
import { IS_FULL_RUN } from '../../support/cases.js';
import { root, typeErrors } from '../../support/compile.js';
import { ON_SERVERS, upTo as numbersUpTo } from '../../support/databases.js';
import type { Json } from '../../support/model.js';
import {
  generate,
  openPrisma,
  PROVIDERS,
  schemaText,
  usesMySqlProvider,
} from '../../support/prisma.js';

const me = currentUser('id');
const UUID = '123e4567-e89b-42d3-a456-426614174000';
const upTo = (count: number) => [...Array(count).keys()];
const idsOf = (rows: Json[]) => rows.map(({ id }) => id).sort((a, b) => a - b);
const as = (id: number) => ({ req: { user: { id } } });

/** The filter for one test of one path. */
const filterOn = (path: string, test: object, kind = 'some'): Json => ({
  kind: 'condition',
  condition: { kind, path: path.split('.'), test, declaredAt: 'The rule' },
  relations: [],
});
const among = (...values: unknown[]) => ({ kind: 'in', values });
const NOTHING: RowFilter = { kind: 'nothing', relations: [] };
const EVERYTHING: RowFilter = { kind: 'everything', relations: [] };

let prisma: Json;
let queries: number[];

@Actions({
  read: [{ 'project.members': { $some: { userId: me } } }],
  edit: [{ 'project.members': { $some: { userId: me, role: 'ADMIN' } } }],
})
@ObjectType()
class Ticket {
  @Field(() => Int) id!: number;
  @Field() title!: string;
}

@Resolver()
class Tickets {
  @Query(() => [Ticket])
  tickets(@Args('take', { type: () => Int }) take: number) {
    return prisma.ticket.findMany({ take, orderBy: { id: 'asc' } });
  }

  @RequireAction('Ticket#edit')
  @Mutation(() => String)
  edit(@Args('id', { type: () => ID }) _id: string, @Fetched('Ticket') ticket: Ticket) {
    return ticket.title;
  }
}

describe.each(PROVIDERS)('Prisma on %s', (provider) => {
  const limit = { sqlite: 900, postgresql: 32_610, mysql: 65_410, mariadb: 65_410 }[provider];
  const options = { exactText: usesMySqlProvider(provider) ? ['Member.role'] : [] };
  let app: App;
  let close: () => Promise<void>;
  const found = async (model: string, filter: RowFilter) =>
    idsOf(await prisma[model].findMany({ where: prismaWhere(prisma[model], filter) }));
  const fetched = async (model: string, key: string, values: unknown[]) =>
    idsOf([...(await prismaFetchers(prisma)[model]!.fetchMany({ key, values }, {}, {}))]);

  // Project 0 has the even tickets and 20,000 members, of whom 7 is its admin. Project 1 has only 8.
  beforeAll(async () => {
    ({ prisma, queries, close } = await openPrisma(provider));
    await prisma.project.createMany({ data: [{ id: 0 }, { id: 1 }] });
    await prisma.$executeRawUnsafe(`
      INSERT INTO ${usesMySqlProvider(provider) ? 'Member' : '"Member"'}
      SELECT 0, i - 1, CASE i - 1 WHEN 7 THEN 'ADMIN' ELSE 'VIEWER' END FROM ${numbersUpTo(20_000)}`);
    await prisma.member.create({ data: { projectId: 1, userId: 8, role: 'ADMIN' } });
    await prisma.ticket.createMany({
      data: upTo(1000).map((id) => ({
        id,
        title: `Ticket ${id}`,
        projectId: id % 2,
        token: id === 2 ? UUID : null,
      })),
    });
    await prisma.row.createMany({
      data: [
        { id: 1, n: 1, big: 2n ** 62n, price: '1.5', level: 'HIGH', text: 'a', ownerId: 99 },
        { id: 2, n: -1, level: 'LOW', day: new Date('2026-01-02'), text: '\ufffd' },
      ],
    });
    app = await start({
      providers: [Tickets],
      options: { fetchers: prismaFetchers(prisma, options) },
    });
  });
  afterAll(() => close());
  beforeEach(() => void queries.splice(0));

  describe('fetchers', () => {
    test('one member of 20,000 is found with one query and one row, which @Fetched gives', async () => {
      const edit = (id: number) => app.ask('mutation { edit(id: 4) }', { id });
      expect((await edit(7)).data).toEqual({ edit: 'Ticket 4' });
      expect(queries.splice(0)).toEqual([1]);
      expect((await edit(8)).codes).toEqual(['FORBIDDEN']);
      expect(queries).toEqual([0]);
    });

    test('1,000 rows without their relations cost one more query, by their foreign keys', async () => {
      const { data } = await app.ask('{ tickets(take: 1000) { id } }', { id: 7 });
      expect(idsOf(data.tickets)).toEqual(upTo(500).map((half) => half * 2));
      expect(queries).toEqual([1000, 1]);
    });

    test.each(['abc', '4.5', '99999999999999999999', ''])(
      'the key %j is not found, without a query',
      async (id) => {
        const { codes } = await app.ask(`mutation { edit(id: "${id}") }`, { id: 7 });
        expect({ codes, queries }).toEqual({ codes: ['FORBIDDEN'], queries: [] });
      },
    );

    test('keys reach each type of column in its own form', async () => {
      expect(await fetched('Ticket', 'token', ['abc', 7, UUID])).toEqual([2]);
      expect(await fetched('Row', 'big', [String(2n ** 62n), String(2n ** 63n)])).toEqual([1]);
      expect(await fetched('Row', 'n', ['1', 40_000, true])).toEqual([1]);
      expect(await fetched('Row', 'price', ['1.50', 'x', '9'.repeat(200_000)])).toEqual([1]);
      expect(await fetched('Row', 'level', ['HIGH', 'low'])).toEqual([1]);
      expect(await fetched('Row', 'day', ['2026-01-02', 'x'])).toEqual([2]);
      expect(await fetched('Row', 'text', ['a', 'a\0', '\ud800'])).toEqual([1]);
    });

    // Every run has a like test, in every-adapter.spec.ts.
    if (IS_FULL_RUN) {
      test('70,000 keys work', async () => {
        expect(await fetched('Ticket', 'id', upTo(70_000).reverse())).toEqual(upTo(1000));
      });
    }

    test('a key that cannot be used gets an error that says why', async () => {
      await expect(fetched('Member', 'id', [1])).rejects.toThrow(/no column "id".*composite key/);
      await expect(fetched('Ticket', 'data', [1])).rejects.toThrow('as its type is Json');
      const omitting = await openPrisma(ON_SERVERS ? provider : 'sqlite', {
        omit: { row: { n: true } },
      });
      await omitting.prisma.row.create({ data: { id: 1, n: 1 } });
      const { Row } = prismaFetchers(omitting.prisma);
      await expect(Row!.fetchMany({ key: 'n', values: [1] }, {}, {})).rejects.toThrow('omits it');
      await omitting.close();
    });

    test('fetchMany loads those of the paths that are relations', async () => {
      const relations = ['data', 'data.owner', 'nonsense', 'project', 'project.members'];
      const lookup = { key: 'id', values: [1], relations };
      expect(await prismaFetchers(prisma).Ticket!.fetchMany(lookup, {}, {})).toMatchObject([
        { id: 1, project: { members: [{ userId: 8 }] } },
      ]);
    });

    test('fetchMatching declines a key that is not unique, and a filter that is no where', async () => {
      const matching = (model: string, key: string, value: unknown, filter: Json) =>
        prismaFetchers(prisma)[model]!.fetchMatching({ key, values: [value], filter }, {}, {});
      const inProject = filterOn('project.id', among(0));
      expect(await matching('Ticket', 'title', 'Ticket 2', inProject)).toBeUndefined();
      expect(await matching('Member', 'userId', 7, inProject)).toBeUndefined();
      expect(await matching('Ticket', 'id', 2, filterOn('data.owner', among(0)))).toBeUndefined();
      const long = filterOn('project.id', { kind: 'notIn', values: upTo(70_000) });
      expect(await matching('Ticket', 'id', 2, long)).toBeUndefined();
      expect(queries).toEqual([]);
      expect(await matching('Ticket', 'token', UUID, inProject)).toMatchObject([{ id: 2 }]);
    });

    test("an extended client's soft deletion holds", async () => {
      const findMany = ({ args, query }: Json) =>
        query({ ...args, where: { AND: [args.where, { id: { not: 1 } }] } });
      const { Ticket } = prismaFetchers(prisma.$extends({ query: { ticket: { findMany } } }));
      const records = await Ticket!.fetchMany({ key: 'id', values: [1, 2] }, {}, {});
      expect(records).toMatchObject([{ id: 2 }]);
    });
  });

  describe('prismaWhere', () => {
    test.each([
      ['an admin', 7, [0, 2, 4]],
      ["another project's admin", 8, [1, 3, 5]],
      ['a viewer', 9, []],
      ['a caller who may do nothing', NOTHING, []],
      ['a caller who may do anything', EVERYTHING, upTo(6)],
    ])('updateMany and deleteMany change only the rows of %s', async (_, caller, allowed) => {
      const filter =
        typeof caller === 'number'
          ? await app.service.filterFor(as(caller), 'Ticket#edit')
          : caller;
      const undo = new Error('Roll back');
      const write = async ({ ticket }: Json) => {
        const where = { AND: [{ id: { lt: 6 } }, prismaWhere(ticket, filter, options)] };
        await ticket.updateMany({ where, data: { title: 'Changed' } });
        expect(idsOf(await ticket.findMany({ where: { title: 'Changed' } }))).toEqual(allowed);
        expect(await ticket.deleteMany({ where })).toEqual({ count: allowed.length });
        expect(await ticket.count({ where: { title: 'Changed' } })).toBe(0);
        throw undo;
      };
      await expect(prisma.$transaction(write)).rejects.toBe(undo);
    });

    test('spread beside a key, it holds for findUnique', async () => {
      const find = (filter: RowFilter) =>
        prisma.ticket.findUnique({ where: { ...prismaWhere(prisma.ticket, filter), id: 1 } });
      expect(await find(NOTHING)).toBeNull();
      expect(await find(filterOn('id', among(2)))).toBeNull();
      expect(await find(EVERYTHING)).toMatchObject({ id: 1 });
    });

    test.each([
      ['n', { kind: 'lte', value: -0.5 }, [2]],
      ['big', { kind: 'gt', value: 2n ** 62n - 1n }, [1]],
      ['big', among(2n ** 62n + 1n), []],
      ['price', { kind: 'lt', value: '1.5000000000000000000000000000000000000001' }, [1]],
      ['day', { kind: 'lt', value: new Date('2026-01-02T00:00:01Z') }, [2]],
      ['day', { kind: 'lt', value: new Date(8e15) }, [2]],
      // Row 1 has a foreign key that leads nowhere, so its owner loads as null.
      ['owner', { kind: 'isNotNull' }, []],
    ])(
      'values that Prisma would round or refuse are exact: %s, case %#',
      async (path, test, ids) => {
        expect(await found('row', filterOn(path, test))).toEqual(ids);
      },
    );

    test('a list works up to the limit, and past it the error names the limit', async () => {
      const outside = (count: number) =>
        filterOn('id', { kind: 'notIn', values: upTo(count).map((id) => id + 2) });
      const ids = await found('ticket', outside(limit));
      expect(ids).toEqual(upTo(1000).filter((id) => id < 2 || id >= limit + 2));
      for (const count of [limit + 1, 70_000, 200_000])
        expect(() => prismaWhere(prisma.ticket, outside(count))).toThrow(`past ${limit} values`);
    });

    test("a filter's list is not split when the app's own takes the query past the limit", async () => {
      // Only the last value rules project 1 out, so a part of the list would let its tickets through.
      const values = [...upTo(limit - 1).map((id) => id + 2), 1];
      const filter = filterOn('project.id', { kind: 'notIn', values }, 'every');
      const mine = { id: { in: upTo(300).map((half) => half * 2 + 1) } };
      const where = { AND: [mine, prismaWhere(prisma.ticket, filter)] };
      const tooMany = { code: 'P2029' };
      await expect(prisma.ticket.findMany({ where })).rejects.toMatchObject(tooMany);
      const data = { title: 'Changed' };
      await expect(prisma.ticket.updateMany({ where, data })).rejects.toMatchObject(tooMany);
      await expect(prisma.ticket.deleteMany({ where })).rejects.toMatchObject(tooMany);
    });

    test.each([
      ['nonsense', among(1), 'is no column of Ticket'],
      ['project.constructor', among(1), 'is no column of Project'],
      ['data', { kind: 'isNull' }, 'is a column of lists or JSON'],
      ['title', among(1), 'is text, which Prisma cannot compare as a number'],
      ['title', among('a\0'), 'is compared with text that has a NUL'],
      ['title', { kind: 'notIn', values: ['a'], anySpelling: true }, 'is text that must differ'],
      ['id', { kind: 'lt', value: Infinity }, 'is compared with infinity'],
    ])('what cannot be exact throws, and names the rule: %s, case %#', (path, test, reason) => {
      expect(() => prismaWhere(prisma.ticket, filterOn(path, test))).toThrow(
        `The rule cannot become SQL: the path "${path}" ${reason}`,
      );
    });

    if (provider === 'postgresql') {
      test('citext is refused', () => {
        expect(() => prismaWhere(prisma.ticket, filterOn('email', among('a')))).toThrow('loosely');
      });

      test('a timestamp with microseconds is judged as it loads', async () => {
        await prisma.$executeRaw`UPDATE "Row" SET at = '2026-01-02 12:00:00.0017' WHERE id = 1`;
        const { at: value } = await prisma.row.findUnique({ where: { id: 1 } });
        for (const test of [among(value), { kind: 'lte', value }, { kind: 'gte', value }])
          expect(await found('row', filterOn('at', test))).toEqual([1]);
        for (const kind of ['gt', 'lt'])
          expect(await found('row', filterOn('at', { kind, value }))).toEqual([]);
      });
    }
  });

  test('prismaInclude loads what the check behind the query reads', async () => {
    const filter = await app.service.filterFor(as(8), 'Ticket#edit');
    const include = prismaInclude(prisma.ticket, filter);
    expect(await prisma.ticket.findUnique({ where: { id: 1 }, include })).toMatchObject({
      project: { members: [{ userId: 8, role: 'ADMIN' }] },
    });
    expect(prismaInclude(prisma.ticket, EVERYTHING)).toEqual({});
  });

  test('bad arguments get a clear error', () => {
    for (const use of [prismaWhere, prismaInclude]) {
      expect(() => use(prisma.ticket, Promise.resolve(NOTHING) as Json)).toThrow('Await it first');
      expect(() => use(prisma.ticket, undefined as Json)).toThrow('Expected the filter');
      expect(() => use(prisma, EVERYTHING)).toThrow('such as prisma.ticket');
      expect(() => use(prisma.tickets, EVERYTHING)).toThrow('such as prisma.ticket');
    }
    expect(() => prismaFetchers(prisma.ticket)).toThrow('Expected a client of Prisma 6 or 7');
    expect(() => prismaFetchers(prisma, { exactText: ['Ticket.titel'] })).toThrow(
      'Did you mean "Ticket.title"?',
    );
  });
});

describe("what is read of Prisma's schema", () => {
  // These providers need a server to make a client, and a `where` needs only its schema.
  const clientOf = (
    activeProvider: string,
    inlineSchema: unknown = schemaText(activeProvider),
  ) => ({
    _engineConfig: { activeProvider, inlineSchema },
  });
  const ticketOf = (client: object): Json => ({ $name: 'Ticket', $parent: client });

  test.each(['mysql', 'sqlserver'])('text on %s is refused unless it is declared exact', (name) => {
    const ticket = ticketOf(clientOf(name));
    const filter = filterOn('title', among('a'));
    expect(() => prismaWhere(ticket, filter)).toThrow("pass { exactText: ['Ticket.title'] }");
    const testOf = (where: Json) => where.AND[0].AND[0];
    const exact = prismaWhere(ticket, filter, { exactText: ['Ticket.title'] });
    expect(testOf(exact)).toEqual({ title: { in: ['a'], not: { endsWith: ' ' } } });
    expect(testOf(prismaWhere(ticket, filterOn('id', among(1))))).toEqual({ id: { in: [1] } });
  });

  test('MySQL is given no instant that it would round to the seconds of its column', () => {
    const schema = 'model Ticket {\nid Int @id\nat DateTime @db.DateTime(0)\n}';
    const where = (test: object): Json =>
      prismaWhere(ticketOf(clientOf('mysql', schema)), filterOn('at', test));
    const [value, second] = [new Date(1123), new Date(1000)];
    expect(where(among(value))).toEqual({ AND: [{ id: { in: [] } }] });
    expect(where({ kind: 'lt', value }).AND[0].AND[0]).toEqual({ at: { lte: second } });
  });

  test('MongoDB is refused', () => {
    expect(() => prismaFetchers(clientOf('mongodb'))).toThrow('need an SQL database');
  });

  test.each([null, '', 'bW9kZWw='])(
    'without its text (%j), nothing is filtered wrongly',
    (text) => {
      const client = clientOf('sqlite', text);
      expect(() => prismaFetchers(client)).toThrow('its version is not supported');
      expect(() => prismaWhere(ticketOf(client), EVERYTHING)).toThrow(
        'its version is not supported',
      );
    },
  );

  test.each([
    ['model', 'key Int @unique(map: "k")', true],
    ['model', 'key Int\r\n@@unique(name: "k", fields: [key(sort: Desc)])', true],
    ['model', 'key Int // @unique', false],
    ['model', 'key Int @map("@unique")', false],
    ['model', 'key Int\n@@unique([key, id])', false],
    ['model', 'key Int\n@@unique([key], where: { id: 1 })', false],
    ['model', 'key Int @unique(where: raw("id > 0"))', false],
    ['view', 'key Int @unique', false],
  ])('in a %s, %j is unique: %s', async (kind, lines, isUnique) => {
    const client = clientOf('sqlite', `${kind} Ticket {\nid Int @id\n${lines}\n}`);
    const lookup = { key: 'key', values: [], filter: filterOn('id', among(1)) };
    const records = await prismaFetchers(client).Ticket!.fetchMatching(lookup, {}, {});
    expect(records).toEqual(isUnique ? [] : undefined);
  });
});

// No database takes part in this, so the run on servers need not repeat it.
if (IS_FULL_RUN && !ON_SERVERS) {
  test("the results fit Prisma's generated types without a cast", () => {
    const file = `${generate('postgresql')}/types.ts`;
    copyFileSync(`${root}test/support/prisma/types.ts.txt`, file);
    expect(typeErrors(file)).toEqual([]);
  }, 180_000);
}
