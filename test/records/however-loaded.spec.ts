// With ready-made fetchers, a verdict does not depend on how the resolver loaded the row.
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { currentUser, type RowFilter } from 'nestjs-absinthe-permission';
import { prismaFetchers, prismaWhere } from 'nestjs-absinthe-permission/prisma';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { start } from '../support/app.js';
import { ACTIONS, oneOf, PERMISSIONS } from '../support/random/arbitraries.js';
import { cases, costly } from '../support/cases.js';
import { DATABASES, openDatabase, type DatabaseKind } from '../support/databases.js';
import type { Json } from '../support/model.js';
import { fillPrisma } from '../support/stores/prisma-tables.js';
import { openPrisma, PROVIDERS, type Provider } from '../support/prisma.js';
import { checkUnder, isPart } from '../support/random/properties.js';
import { expectAll, randomRules, startWithActions } from '../support/random/random-actions.js';
import { schemaFirst } from '../support/schema-first.js';
import { context, shapesOf, tables, user } from '../support/stores/sql-tables.js';
import { entities, fill } from '../support/stores/typeorm-tables.js';

async function openTypeorm(kind: DatabaseKind) {
  const source = await openDatabase(kind, entities);
  const { everything, idsFor, close } = await fill(source);
  // PGlite's pool is one connection, on which each concurrent query listens.
  (source.driver as Json).master?.setMaxListeners(0);
  const query = () => source.getRepository('Row').createQueryBuilder('row').orderBy('row.id');
  const joined = (builder: Json, on: (alias: string) => string | undefined) =>
    ['row.owner', 'row.label', 'row.members', 'row.labels', 'row.remarks']
      .concat('owner.boss', 'owner.skills', 'members.boss', 'members.skills', 'remarks.author')
      .reduce((joins, path) => {
        const alias = path.replace('row.', '').replace('.', '_');
        return joins.leftJoinAndSelect(path, alias, on(alias));
      }, builder)
      .getMany();
  const loadings: Record<string, Json[]> = {
    everything,
    columns: await query().getMany(),
    narrowed: await joined(query(), (alias) => `${alias}.id > 1`),
    withDeleted: await joined(query().withDeleted(), () => undefined),
  };
  return { fetchers: typeormFetchers(source), loadings, idsFor, close };
}

async function openWithPrisma(provider: Provider) {
  const { prisma, close } = await openPrisma(provider);
  await fillPrisma(prisma);
  const options = { exactText: /mysql|mariadb/.test(provider) ? ['Row.text', 'Row.uuid'] : [] };
  const find = (args: object) => prisma.row.findMany({ ...args, orderBy: { id: 'asc' } });
  const including = (list: object) => {
    const person = { include: { boss: true, skills: list } };
    const [members, remarks] = [
      { ...list, ...person },
      { ...list, include: { author: true } },
    ];
    return find({ include: { owner: person, label: true, members, labels: list, remarks } });
  };
  const loadings: Record<string, Json[]> = {
    everything: await including({}),
    columns: await find({}),
    narrowed: await including({ where: { id: { gt: 1 } } }),
    relatedKeys: await find({ select: { id: true, owner: { select: { id: true } } } }),
  };
  const idsFor = async (filter: RowFilter): Promise<number[]> =>
    (await find({ where: prismaWhere(prisma.row, filter, options) })).map(({ id }: Json) => id);
  return { fetchers: prismaFetchers(prisma, options), loadings, idsFor, close };
}

const stores = [
  ...DATABASES.map((kind) => ({
    name: `TypeORM on ${kind}`,
    open: () => openTypeorm(kind),
    without: [],
  })),
  ...PROVIDERS.map((provider) => ({
    name: `Prisma on ${provider}`,
    open: () => openWithPrisma(provider),
    without: ['size.width'],
  })),
];

describe.each(stores)('$name', ({ open, without }) => {
  let store: Awaited<ReturnType<typeof open>>;
  beforeAll(async () => {
    store = await open();
  }, 60_000);
  afterAll(() => store.close());

  test('every loading of a row gets the verdict of its key and of the filter', async () => {
    const shapes = shapesOf({ readsArgs: false, without });
    const ruleSets = randomRules(shapes.row, shapes.user, cases(costly(60)));
    const stored = ruleSets.map((types) =>
      Object.fromEntries(
        Object.entries<Json>(types).map(([type, rules]) => [
          type,
          { ...rules, storedAs: type === 'Boss' ? 'Person' : type },
        ]),
      ),
    );
    const under = await startWithActions(shapes.row, stored, { fetchers: store.fetchers });
    const keys = tables.rows.map(({ id }) => ({ id }));
    const calls = fc.record({
      action: oneOf(...ACTIONS),
      ids: fc.subarray(
        keys.map(({ id }) => id),
        { minLength: 10, maxLength: 10 },
      ),
      user,
      context,
      held: fc.subarray(PERMISSIONS, { maxLength: 1 }),
    });

    await checkUnder(ruleSets, calls, costly(100), async (index, { action, ids, ...caller }) => {
      const given = (rows: Json[]) => under(index, { ...caller, rows: ids.map((id) => rows[id]) });
      const ways = await given(keys).verdicts(action);
      for (const [loading, rows] of Object.entries(store.loadings))
        for (const [way, allowed] of Object.entries(await given(rows).verdictsByValue(action)))
          ways[`${way} of ${loading}`] = allowed;
      const passing = await store.idsFor(await given(keys).filterFor(action)).catch((error) => {
        // Prisma has no `where` for some comparisons of text. The other ways must still agree.
        if (!/the path "(text|uuid)" is text/.test(error.message)) throw error;
        return ways.canKey!;
      });
      const allowed = ids.filter((id) => passing.includes(id));
      expectAll(ways, allowed);
      return isPart(allowed, ids);
    });
  }, 180_000);
});

describe.each(PROVIDERS)('1,000 rows with Prisma on %s', (provider) => {
  const me = currentUser('id');
  let opened: Awaited<ReturnType<typeof openPrisma>>;
  let app: Awaited<ReturnType<typeof start>>;
  let rows: Json[];
  beforeAll(async () => {
    opened = await openPrisma(provider);
    const { prisma } = opened;
    const ids = Array.from({ length: 1000 }, (_, id) => id);
    await prisma.person.createMany({ data: ids.slice(0, 50).map((id) => ({ id, rank: id % 2 })) });
    await prisma.row.createMany({ data: ids.map((id) => ({ id, ownerId: id % 50 })) });
    await prisma.remark.createMany({
      data: ids.map((id) => ({ id, rowId: id, authorId: id % 4 })),
    });
    const read = [{ 'owner.rank': 1 }, { remarks: { $some: { authorId: me } } }];
    const setup = schemaFirst(
      'type Row { id: Int } type Query { rows: [Row!]! }',
      { fetchers: prismaFetchers(prisma), rules: { Row: { actions: { read } } } },
      { Query: { rows: () => rows } },
    );
    app = await start(setup);
  }, 60_000);
  afterAll(() => opened.close());

  // SQLite binds 990 values in a query, so 1,000 keys take two.
  const byOwnKey = provider === 'sqlite' ? 2 : 1;
  test.each([
    ['only the key', { select: { id: true } }, byOwnKey],
    ['the columns', {}, byOwnKey + 1],
    ['every relation', { include: { owner: true, remarks: true } }, byOwnKey + 1],
    ['a narrowed relation', { include: { remarks: { where: { authorId: 3 } } } }, byOwnKey + 1],
  ])('loaded with %s take at most one query for each relation', async (_, args, count) => {
    rows = await opened.prisma.row.findMany(args);
    const ask = async () => {
      opened.queries.length = 0;
      const { data } = await app.ask('{ rows { id } }', { id: 2 });
      expect(data.rows).toHaveLength(750);
      return opened.queries.length;
    };
    // Until a rule has once found a record, a refusal may take a query for the log.
    expect(await ask()).toBeLessThanOrEqual(2 * count);
    expect(await ask()).toBe(count);
  });
});
