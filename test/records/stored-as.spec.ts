import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import {
  currentUser,
  type AbsinthePermissionOptions,
  type BatchLookup,
  type MatchingLookup,
} from 'nestjs-absinthe-permission';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { Column, Entity, PrimaryColumn, type DataSource } from 'typeorm';
import { start, startupError } from '../support/app.js';
import { openDatabase } from '../support/databases.js';
import type { Json } from '../support/model.js';
import { idsPassing } from '../support/apps/row-filters.js';
import { schemaFirst } from '../support/schema-first.js';

const mine = [{ ownerId: currentUser('id') }];
const ann = { id: 1, tenantId: 1 };

@Entity()
class PageEntity {
  @PrimaryColumn('varchar') slug!: string;
  @Column('int') ownerId!: number;
}
@Entity()
class ClientEntity {
  @PrimaryColumn('int') id!: number;
  @Column('int', { unique: true }) number!: number;
  @Column('int') ownerId!: number;
}
@Entity()
class Bill {
  @PrimaryColumn('int') tenantId!: number;
  @PrimaryColumn('int') id!: number;
  @Column('int') ownerId!: number;
}
const stored: Record<string, Json[]> = {
  PageEntity: [
    { slug: 'home', ownerId: 1 },
    { slug: 'news', ownerId: 2 },
  ],
  ClientEntity: [
    { id: 1, number: 2, ownerId: 1 },
    { id: 2, number: 1, ownerId: 2 },
  ],
  Bill: [
    { tenantId: 1, id: 1, ownerId: 1 },
    { tenantId: 1, id: 2, ownerId: 2 },
    { tenantId: 2, id: 1, ownerId: 2 },
    { tenantId: 2, id: 2, ownerId: 1 },
  ],
};

let source: DataSource;
beforeAll(async () => {
  source = await openDatabase('SQLite', [PageEntity, ClientEntity, Bill]);
  for (const [name, records] of Object.entries(stored))
    await source.getRepository(name).insert(records);
});
afterAll(() => source.destroy());

const handWritten = () =>
  Object.fromEntries(
    Object.entries(stored).map(([name, records]) => [
      name,
      {
        fetchMany: ({ key, values }: BatchLookup) =>
          records.filter((record) => values.map(String).includes(String(record[key]))),
      },
    ]),
  );

let rows: Json[] = [];
const setUp = (
  fetchers: Json,
  storedAs: Json,
  args = 'id: ID',
  require: Json = {},
  read: Json = mine,
) =>
  schemaFirst(
    `input Item { id: ID tenant: Int } type Thing { name: String } type Query { things: [Thing!]! }
     type Mutation { edit(${args}): Boolean }`,
    {
      fetchers,
      rules: {
        Thing: { storedAs, actions: { read } },
        'Mutation.edit': { requireAction: { action: 'Thing#read', ...require } },
      },
    } as AbsinthePermissionOptions,
    { Query: { things: () => rows }, Mutation: { edit: () => true } },
  );
async function boot(...given: Parameters<typeof setUp>) {
  const app = await start(setUp(...given));
  return {
    logs: app.logs,
    async shows(...list: object[]) {
      rows = list.map((row, index) => ({ ...row, name: index }));
      const { data } = await app.ask('{ things { name } }', ann);
      return list.map((_, index) => data.things.some(({ name }: Json) => +name === index));
    },
    edits: (...calls: string[]) =>
      Promise.all(
        calls.map(
          async (call) => (await app.ask(`mutation { edit(${call}) }`, ann)).codes[0] ?? true,
        ),
      ),
    can: (...keys: unknown[]) =>
      Promise.all(keys.map((key) => app.service.can({ user: ann }, 'Thing#read', { key }))),
  };
}
const NO = 'FORBIDDEN';

describe.each([
  ['ready-made', () => typeormFetchers(source)],
  ['hand-written', handWritten],
])('with a %s fetcher', (_, fetchers) => {
  test('a key that is not id', async () => {
    const app = await boot(fetchers(), { fetcherKey: 'PageEntity', key: 'slug' }, 'slug: String');
    expect(await app.shows({ slug: 'home' }, { slug: 'news' })).toEqual([true, false]);
    expect(await app.edits('slug: "home"', 'slug: "news"')).toEqual([true, NO]);
    expect(await app.can('home', { slug: 'home' }, 'news')).toEqual([true, true, false]);
  });

  test("a row's id that is another column of the record", async () => {
    const app = await boot(fetchers(), { fetcherKey: 'ClientEntity', key: { number: 'id' } });
    expect(await app.shows({ id: 1 }, { id: 2 })).toEqual([false, true]);
    expect(await app.edits('id: 1', 'id: 2')).toEqual([NO, true]);
  });

  test('an encoded key, which is not found if decode throws', async () => {
    const decode = (id: string) => /^Client:(\d+)$/.exec(id)![1];
    const app = await boot(fetchers(), { fetcherKey: 'ClientEntity', decode });
    expect(await app.shows({ id: 'Client:1' }, { id: 'Client:2' }, { id: 1 })).toEqual([
      true,
      false,
      false,
    ]);
    expect(await app.edits('id: "Client:1"', 'id: "Client:2"', 'id: 1')).toEqual([true, NO, NO]);
    expect(await app.can('Client:1', 1)).toEqual([true, false]);
    const byNumber = await boot(fetchers(), { fetcherKey: 'ClientEntity', decode }, 'id: ID', {
      remoteKey: 'number',
    });
    expect(await byNumber.edits('id: 2', 'id: 1')).toEqual([true, NO]);
  });

  test("a reference completes a key that is asked about, but never a row's", async () => {
    const key = { tenantId: currentUser('tenantId'), id: 'id' };
    const app = await boot(fetchers(), { fetcherKey: 'Bill', key });
    expect(await app.edits('id: 1', 'id: 2')).toEqual([true, NO]);
    expect(await app.can(1, 2)).toEqual([true, false]);
    expect(await app.shows({ tenantId: 1, id: 1 }, { tenantId: 2, id: 1 }, { id: 1 })).toEqual([
      true,
      false,
      false,
    ]);
  });

  test('a composite key, whose parts go together in each item of a list', async () => {
    const storedAs = { fetcherKey: 'Bill', key: { tenantId: 'tenantId', id: 'id' } };
    const app = await boot(fetchers(), storedAs, 'items: [Item!]', {
      inputKey: { tenantId: 'items.tenant', id: 'items.id' },
    });
    expect(
      await app.edits(
        'items: [{ tenant: 1, id: 1 }, { tenant: 2, id: 2 }]',
        'items: [{ tenant: 1, id: 2 }, { tenant: 2, id: 1 }]',
        'items: [{ tenant: 1, id: 1 }, { id: 1 }]',
        'items: []',
      ),
    ).toEqual([true, NO, NO, NO]);
    expect(await app.can({ tenantId: 2, id: 2 }, { tenantId: 2, id: 1 }, { id: 1 })).toEqual([
      true,
      false,
      false,
    ]);
    await expect(app.can(1)).rejects.toThrow('Expected the key of Thing to be { tenantId, id }');
  });
});

describe("by an entity's class", () => {
  test('the primary key is the default where there is no id', async () => {
    const app = await boot(typeormFetchers(source), PageEntity, 'slug: String');
    expect(await app.shows({ slug: 'home' }, { slug: 'news' })).toEqual([true, false]);
    expect([await app.edits('slug: "home"'), app.logs]).toEqual([[true], []]);
  });

  test('an id that is a part of the primary key gets a warning, and a row may give the rest', async () => {
    const app = await boot(typeormFetchers(source), Bill);
    expect(app.logs).toEqual([
      expect.stringContaining('id is only a part of the primary key of Bill'),
    ]);
    expect(await app.shows({ tenantId: 2, id: 2 }, { tenantId: 1, id: 2 })).toEqual([true, false]);
  });

  test('a path that neither the entity nor the type has gets a warning', async () => {
    const app = await boot(typeormFetchers(source), ClientEntity, 'id: ID', {}, [
      { ownerID: 1, name: 'x' },
    ]);
    expect(app.logs).toEqual([
      expect.stringMatching(/"ownerID" is no property of ClientEntity.*Did you mean "ownerId"/),
    ]);
  });
});

const composite = { fetcherKey: 'Bill', key: { tenantId: 'tenantId', id: 'id' } };
test.each([
  ['ClientEntiti', 'id: ID', {}, 'Did you mean "ClientEntity"?'],
  [{ fetcherKey: undefined }, 'id: ID', {}, 'A circular import'],
  [{ fetcherKey: 'PageEntity', key: 'slog' }, 'id: ID', {}, 'Did you mean "slug"?'],
  [
    { fetcherKey: 'Bill', key: { id: currentUser('id') } },
    'id: ID',
    {},
    'at least one property of the row',
  ],
  [{ fetcherKey: 'Bill', decode: 'base64' }, 'id: ID', {}, 'Expected decode to be a function'],
  [{ fetcherKey: 'Bill', trustloaded: true }, 'id: ID', {}, 'Did you mean "trustLoaded"?'],
  [composite, 'id: ID', { inputKey: 'id' }, 'Expected inputKey: { tenantId: …, id: … }'],
  [
    composite,
    'a: [ID!] b: [ID!]',
    { inputKey: { tenantId: 'a', id: 'b' } },
    'different lists: a and b',
  ],
])('storedAs %j stops start-up', async (storedAs, args, require, message) => {
  expect(await startupError(setUp(typeormFetchers(source), storedAs, args, require))).toContain(
    message,
  );
});

test('a non-null field that leads to a type with read gets a warning', async () => {
  const sdl =
    'type Author { id: ID } type Post { author: Author! editor: Author } type Query { post: Post me: Author! }';
  const { logs } = await start(
    schemaFirst(sdl, { rules: { Author: { actions: { read: mine } } } }, {}),
  );
  expect(logs).toEqual([expect.stringContaining('Post.author is non-null')]);
});

describe('a hand-written fetcher fills the gaps of a row, and overrules nothing', () => {
  const teams = [1, 2].map((id) => ({ id, members: [{ id: id * 10, userId: id, role: 'ADMIN' }] }));
  const posts = [{ id: 1, state: 'PUBLISHED', authorId: 2, teamId: 1, team: teams[0] }];
  const among =
    (records: Json[]) =>
    ({ values }: BatchLookup) =>
      records.filter(({ id }) => values.includes(id));
  const fetchMatching = ({ values, filter }: MatchingLookup) =>
    posts.filter(({ id }) => values.includes(id) && idsPassing(filter, posts).includes(id));

  test.each([
    ['fetchMany', { Post: { fetchMany: among(posts) }, Team: { fetchMany: among(teams) } }, true],
    [
      'fetchMatching',
      { Post: { fetchMany: among(posts), fetchMatching }, Team: { fetchMany: among(teams) } },
      true,
    ],
    [
      'no fetcher for the related type',
      { Post: { fetchMany: among(posts), fetchMatching } },
      false,
    ],
  ])('with %s', async (_, fetchers, followsKeys) => {
    const admin = { 'team.members': { $some: { userId: currentUser('id'), role: 'ADMIN' } } };
    const actions = { view: [{ state: 'PUBLISHED', authorId: { gt: 0 } }], edit: [admin] };
    const sdl = 'type Team { id: ID } type Post { team: Team } type Query { post: Post }';
    const { service } = await start(
      schemaFirst(sdl, { fetchers, rules: { Post: { actions } } }, {}),
    );
    const can = (id: number, action: string, row: object) =>
      service.can({ user: { id } }, `Post#${action}`, { value: { id: 1, ...row } });

    expect([await can(1, 'view', {}), await can(1, 'view', { state: 'DRAFT' })]).toEqual([
      true,
      false,
    ]);
    expect(await can(1, 'edit', { teamId: 1 })).toBe(true);
    expect(await can(1, 'edit', { team: { id: 1, members: [{ userId: 1 }] } })).toBe(true);
    expect(await can(1, 'edit', { team: { id: 1, members: [{ id: 10, role: 'VIEWER' }] } })).toBe(
      false,
    );
    // The stored team is no longer the row's.
    expect(await can(1, 'edit', { team: { id: 2 } })).toBe(false);
    expect(await can(1, 'edit', { teamId: 2 })).toBe(false);
    expect(await can(2, 'edit', { teamId: 2 })).toBe(followsKeys);
  });
});
