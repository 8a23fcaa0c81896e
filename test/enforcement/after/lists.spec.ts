import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { arg, currentUser } from 'nestjs-absinthe-permission';
import { applyFilter } from 'nestjs-absinthe-permission/typeorm';
import { EntitySchema, type DataSource } from 'typeorm';
import { start } from '../../support/app.js';
import { user } from '../../support/client.js';
import { openDatabase } from '../../support/databases.js';
import { judging, truths } from '../../support/apps/rows.js';
import { among, schemaFirst } from '../../support/schema-first.js';

const me = currentUser('id');
const share = (userId: number, access: string) => ({ userId, access });
const docs = [
  { id: 1, shares: [share(1, 'edit')] },
  { id: 2, shares: [share(1, 'view'), share(2, 'edit')] },
  { id: 3, shares: [share(2, 'edit')] },
  { id: 4, shares: [] },
];

describe('two paths through one list', () => {
  const Doc = new EntitySchema({
    name: 'Doc',
    columns: { id: { type: 'integer', primary: true } },
    relations: {
      shares: { type: 'one-to-many', target: 'Share', inverseSide: 'doc', cascade: true },
    },
  } as never);
  const Share = new EntitySchema({
    name: 'Share',
    columns: {
      id: { type: 'integer', primary: true, generated: true },
      userId: { type: 'integer' },
      access: { type: 'text' },
    },
    relations: { doc: { type: 'many-to-one', target: 'Doc' } },
  } as never);
  let database: DataSource;
  beforeAll(async () => {
    database = await openDatabase('SQLite', [Doc, Share]);
    await database.getRepository(Doc).save(structuredClone(docs));
  });
  afterAll(() => database.destroy());

  const [mine, editing] = [{ 'shares.userId': me }, { 'shares.access': 'edit' }];
  const hide = (policy: object) => ({ postOpPolicies: [{ ...policy, requiredPermission: 'p' }] });
  const read = (grant: object) => ({ actions: { read: [grant] } });

  test.each([
    ['side by side', hide({ $not: { ...mine, ...editing } }), [1], 1],
    ['side by side, not negated', hide({ ...mine, ...editing }), [3, 4], 1],
    ['side by side in a grant', read({ ...mine, ...editing }), [1], 1],
    ['under $some', read({ shares: { $some: { userId: me, access: 'edit' } } }), [1], 0],
    ['under $none', read({ shares: { $none: { userId: me, access: 'edit' } } }), [2, 3, 4], 0],
    ['under $every', read({ shares: { $every: { access: 'edit' } } }), [1, 3, 4], 0],
    ['under $and', hide({ $not: { $and: [mine, editing] } }), [1, 2], 0],
    ['one neq in a grant', read({ 'shares.userId': { neq: me } }), [3, 4], 1],
    ['one neq elsewhere', hide({ $not: { 'shares.userId': { neq: me } } }), [2, 3, 4], 1],
  ])('%s: the list and SQL agree', async (_, rule, ids, logged) => {
    const app = await start(
      schemaFirst(
        'type Doc { id: Int } type Query { docs: [Doc] }',
        { rules: { Doc: rule } },
        {
          Query: { docs: () => docs },
        },
      ),
    );
    const expected = ids.map((id) => ({ id }));
    for (let round = 0; round < 2; round++)
      expect((await app.ask('{ docs { id } }', user(1))).data.docs).toEqual(expected);
    expect(app.logs).toEqual(
      Array(logged).fill(expect.stringMatching(/\$some.*\$none|\$none.*\$some/)),
    );

    const filter = await app.service.filterFor({ user: user(1) }, 'Doc');
    const query = database.getRepository(Doc).createQueryBuilder('doc').orderBy('doc.id');
    expect(await applyFilter(query, filter).getMany()).toEqual(expected);
  });

  test('an admin of one workspace cannot act in another', async () => {
    const $not = { userContext: { 'roles.workspace': arg('id'), 'roles.name': 'admin' } };
    const rules = { 'Query.act': { preOpPolicies: [{ $not, requiredPermission: 'p' }] } };
    const app = await start(schemaFirst('type Query { act(id: Int): Int }', { rules }));
    const roles = [
      { workspace: 1, name: 'admin' },
      { workspace: 2, name: 'viewer' },
    ];
    const { data } = await app.ask('{ a: act(id: 1) b: act(id: 2) c: act(id: 3) }', {
      id: 1,
      roles,
    });
    expect(data).toEqual({ a: 1, b: null, c: null });
  });
});

describe('quantifiers', () => {
  const [yes, no] = [{ n: 1 }, { n: 2 }];
  const lists = [
    null,
    [],
    [null],
    yes,
    no,
    [yes, null],
    [yes, no],
    [no],
    undefined,
    [yes, {}],
    [no, {}],
  ];
  const [T, F, U] = [true, false, 'unknown'];

  test.each([
    ['$some', [F, F, F, T, F, T, T, F, U, T, U]],
    ['$every', [T, T, T, T, F, T, F, F, U, U, F]],
    ['$none', [T, T, T, F, T, F, F, T, U, F, U]],
  ])('%s over a record and over the user', async (quantifier, expected) => {
    const clauses = { list: { [quantifier]: yes } };
    expect(
      await truths(
        clauses,
        lists.map((list) => ({ list })),
      ),
    ).toEqual(expected);

    const { truthOf } = await judging({ userContext: clauses });
    const found = [];
    for (const list of lists) found.push(await truthOf({}, { id: 1, list }));
    expect(found).toEqual(expected);
  });

  test('they nest', async () => {
    const rows = [[[yes, yes], [no]], [[yes, no]], [[]]].map((teams) => ({
      teams: teams.map((people) => ({ people })),
    }));
    expect(await truths({ teams: { $some: { people: { $every: yes } } } }, rows)).toEqual([
      T,
      F,
      T,
    ]);
  });

  test.each([
    [{ items: { $some: { a: 1, b: 1 } } }, [F, F, T, F]],
    [{ items: { $every: { a: 1 } } }, [T, T, T, F]],
    [{ items: { $none: { b: 1 } } }, [T, T, F, F]],
    [
      {
        inputContext: {
          $or: [{ items: { $some: { a: 2 } } }, { $not: { items: { $some: { b: 1 } } } }],
        },
      },
      [T, T, F, T],
    ],
  ])('%j over the arguments', async (clauses, refused) => {
    const rules = { 'Query.put': { preOpPolicies: [{ ...clauses, requiredPermission: 'p' }] } };
    const app = await start(
      schemaFirst('input Item { a: Int, b: Int } type Query { put(items: [Item]): Int }', {
        rules,
      }),
    );
    const { data } = await app.ask(`{
      omitted: put, empty: put(items: []), one: put(items: [{ a: 1, b: 1 }, null])
      apart: put(items: [{ a: 1, b: 2 }, { a: 2, b: 1 }]) }`);
    expect(Object.values(data).map((value) => value === null)).toEqual(refused);
    expect(app.logs).toEqual([]);
  });

  test('in the fields of a fetched record, beside combinators', async () => {
    const remoteContext = {
      config: { fetcherKey: 'docs', remoteKey: 'id', inputKey: 'id' },
      fields: { $or: [{ id: 4 }, { shares: { $some: { userId: me, access: 'edit' } } }] },
    };
    const rules = { 'Query.edit': { preOpPolicies: [{ $unless: { remoteContext } }] } };
    const app = await start(
      schemaFirst('type Query { edit(id: Int): Int }', { rules, fetchers: { docs: among(docs) } }),
    );
    const query = '{ a: edit(id: 1) b: edit(id: 2) c: edit(id: 4) d: edit(id: 9) }';
    expect((await app.ask(query, user(1))).data).toEqual({ a: 1, b: null, c: 1, d: null });
  });
});
