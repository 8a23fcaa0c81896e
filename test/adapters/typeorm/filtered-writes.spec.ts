import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { arg, currentUser } from 'nestjs-absinthe-permission';
import { applyFilter } from 'nestjs-absinthe-permission/typeorm';
import { IsNull, Not, type DataSource } from 'typeorm';
import { DATABASES, openDatabase } from '../../support/databases.js';
import { hiding, type Hiding } from '../../support/apps/hiding.js';
import { Doc, entities, reset } from '../../support/stores/shared-docs.js';

const me = currentUser('id');
let app: Hiding;
beforeAll(async () => {
  app = await hiding({
    own: { $not: { ownerId: me } },
    seated: { $not: { 'team.seats.userId': me } },
    titled: { $not: { title: 'a' } },
    other: { title: arg('id') },
    barred: { userContext: { id: 1 } },
    open: { userContext: { id: 2 } },
  });
});
const filterFor = (rule: string, id?: string) => app.filterFor(rule, { id: 1 }, id);

describe.each(DATABASES)('on %s', (kind) => {
  let database: DataSource;
  let statements: string[] = [];
  beforeAll(async () => {
    database = await openDatabase(kind, entities);
    database.subscribers.push({ beforeQuery: ({ query }) => void statements.push(query) });
  });
  beforeEach(() => reset(database));
  afterAll(() => database.destroy());

  const docs = () => database.getRepository(Doc);
  const query = () => docs().createQueryBuilder('d');
  const ids = async (where = {}) =>
    (await docs().find({ where, withDeleted: true, order: { id: 'ASC' } })).map(({ id }) => id);
  const writes = {
    update: {
      builder: () => query().update({ title: 'new' }),
      changed: () => ids({ title: 'new' }),
    },
    delete: {
      builder: () => query().delete(),
      changed: () => ids().then((left) => [1, 2, 3, 4].filter((id) => !left.includes(id))),
    },
    softDelete: {
      builder: () => query().softDelete(),
      changed: () => ids({ deletedAt: Not(IsNull()) }),
    },
    restore: { builder: () => query().restore(), changed: () => ids({ deletedAt: IsNull() }) },
  };

  describe.each(Object.entries(writes))('%s', (method, { builder, changed }) => {
    beforeEach(async () => {
      if (method === 'restore') await query().softDelete().execute();
    });

    test.each([
      ['own', [1, 2]],
      ['seated', [1, 3]],
      ['titled', [1, 3]],
      ['barred', []],
      ['open', [1, 2, 3, 4]],
    ])('changes the rows of the rule "%s" in one statement', async (rule, expected) => {
      const write = applyFilter(builder(), await filterFor(rule));
      statements = [];
      const { affected } = await write.execute();
      expect([affected, statements.length]).toEqual([expected.length, 1]);
      expect(await changed()).toEqual(expected);
    });

    test('is narrowed by two filters, whatever where and orWhere follow', async () => {
      const write = applyFilter(builder(), await filterFor('own'));
      applyFilter(write, await filterFor('seated'));
      await write.where('id = 1').orWhere('id > 1').execute();
      expect(await changed()).toEqual([1]);
    });

    test('refuses a filter that SQL cannot make exact', async () => {
      const filter = await filterFor('other', '7');
      expect(() => applyFilter(builder(), filter)).toThrow(
        /Query.other.*"title".*a write needs an exact filter/,
      );
    });
  });

  test.each(['update', 'delete', 'softDelete', 'restore', 'insert', 'relation'] as const)(
    '%s() cannot follow the filter of a read, for any caller',
    async (method) => {
      for (const rule of ['own', 'open']) {
        const read = applyFilter(query(), await filterFor(rule)).clone();
        expect(() => (read[method] as () => unknown)()).toThrow('cannot follow applyFilter');
      }
    },
  );

  test('an insert, which has no WHERE, is refused', async () => {
    const filter = await filterFor('own');
    expect(() => applyFilter(query().insert() as never, filter)).toThrow('got "insert"');
  });
});

test('on a database without a dialect, a write may compare integers but not text', async () => {
  const database = await openDatabase('SQLite', entities);
  Object.assign(database.driver.options, { type: 'cockroachdb' });
  const remove = async (rule: string) =>
    applyFilter(database.createQueryBuilder().delete().from(Doc), await filterFor(rule)).getQuery();
  expect(await remove('own')).toContain('"doc"."owner_id" IN');
  await expect(remove('titled')).rejects.toThrow('a write needs an exact filter');
  await database.destroy();
});
