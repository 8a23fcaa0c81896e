import { afterAll, beforeAll, describe, expect, jest, test } from '@jest/globals';
import { Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import fc from 'fast-check';
import {
  Actions,
  currentUser,
  ExposeActions,
  fromContext,
  StoredAs,
} from 'nestjs-absinthe-permission';
import { start, type App } from '../support/app.js';
import { cases } from '../support/cases.js';
import { user } from '../support/client.js';
import { DATABASES } from '../support/databases.js';
import type { Json } from '../support/model.js';
import { MONGODB } from '../support/mongodb.js';
import { PROVIDERS } from '../support/prisma.js';
import { checkUnder, isPart } from '../support/random/properties.js';
import { numbered } from '../support/random/random-actions.js';
import { randomTreeRules, TABLES } from '../support/random/random-trees.js';
import { inMongoose } from '../support/stores/mongoose-trees.js';
import { inMemory, inPrisma, inTypeorm, type TreeStore } from '../support/stores/tree-stores.js';

const STORES: { name: string; open(): Json }[] = [
  { name: 'a hand-written fetcher', open: () => inMemory(true) },
  { name: `TypeORM on ${DATABASES[0]}`, open: () => inTypeorm(DATABASES[0]!) },
  { name: `Prisma on ${PROVIDERS[0]}`, open: () => inPrisma(PROVIDERS[0]!) },
  ...MONGODB.map((kind) => ({ name: `Mongoose on ${kind}`, open: inMongoose })),
];

/** A code-first type with some actions, and a query that is named like it. */
function declareType(name: string, storedAs: string, exposed: string[], rows: () => unknown) {
  @StoredAs(storedAs)
  @ObjectType(name)
  class Row {
    @Field(() => Int) id!: number;
  }
  ExposeActions(...(exposed as [string]))(Row);
  @Resolver()
  class Rows {
    @Query(() => [Row], { name }) all() {
      return rows();
    }
  }
  return Rows;
}

describe.each(STORES)('with $name', ({ open }) => {
  const RUNS = 30;
  const ruleSets = randomTreeRules(cases(RUNS / 2), 2);
  const me = currentUser('id');
  const BUTTONS = {
    read: [{ 'team.ownerId': me }, { links: { $some: { rank: me } } }],
    rename: [{ ownerId: me }, { 'parent.ownerId': me }],
    share: [{ 'team.parent.ownerId': me }, { links: { $some: { rank: me } } }, { $has: 'staff' }],
    edit: [{ ownerId: me }, { parent: { $may: 'Counted#edit' } }],
  };
  let store: TreeStore;
  let app: App;
  let rows: Json[];

  beforeAll(async () => {
    store = await open();
    const rules: Json = { Counted: { actions: BUTTONS } };
    const providers = [declareType('Counted', 'Folder', Object.keys(BUTTONS), () => rows)];
    ruleSets.forEach((ruleSet, index) => {
      for (const type of ['Folder', 'Team']) rules[type + index] = numbered(ruleSet[type], index);
      providers.push(
        declareType(`Folder${index}`, 'Folder', ['read', 'edit'], () => rows),
        declareType(`Team${index}`, 'Team', ['member'], () => []),
      );
    });
    const permissions = async (given: Json) => given?.held ?? [];
    app = await start({ providers, options: { rules, fetchers: store.fetchers, permissions } });
  });
  afterAll(() => store.close());

  const held = fc.constantFrom([], ['staff'], ['staff'], ['staff', 'audit']);
  const CASE = fc.record({ tables: TABLES, held: fc.tuple(held, held, held, held), at: fc.nat(7) });

  test(
    'viewerCan, allowedActions and whoMay agree with can',
    () =>
      checkUnder(ruleSets, CASE, RUNS, async (index, { tables, held, at }) => {
        rows = await store.fill(tables);
        const { service } = app;
        const type = `Folder${index}`;
        const users = held.map((each, id) => ({ id: id + 1, held: each }));
        const names = Object.keys(ruleSets[index].Folder.actions);
        const keep = async <T>(all: T[], asks: (each: T) => Promise<boolean>) => {
          const answers = await Promise.all(all.map(asks));
          return all.filter((_, position) => answers[position]);
        };
        const can = (user: Json, name: string, record: Json) =>
          service.can({ user }, `${type}#${name}`, record);

        let isTelling = false;
        for (const record of [{ value: rows[at] }, { key: rows[at].id }]) {
          for (const name of names) {
            const allowed = await keep([...users, null], (user) => can(user, name, record));
            expect(await service.whoMay([...users, null], `${type}#${name}`, record)).toEqual(
              allowed,
            );
            isTelling ||= isPart(allowed, users);
          }
          expect(await service.allowedActions({ user: users[0] }, type, record)).toEqual(
            await keep(names, (name) => can(users[0], name, record)),
          );
        }
        const context = { user: users[1] };
        const allowing = (name: string) =>
          keep(rows, (value) => service.can(context, `${type}#${name}`, { value }));
        const editable = await allowing('edit');
        const { data } = await app.ask(
          `{ rows: ${type} { id viewerCan { read edit } } }`,
          users[1],
        );
        expect(data.rows).toEqual(
          (await allowing('read')).map((row) => ({
            id: row.id,
            viewerCan: { read: true, edit: editable.includes(row) },
          })),
        );
        return isTelling;
      }),
    300_000,
  );

  describe('the look-ups', () => {
    const upTo = (last: number) => Array.from({ length: last }, (_, index) => index + 1);
    const fill = async (folders: number) => {
      rows = await store.fill({
        Team: [{ id: 1, ownerId: 1, parentId: null }],
        Folder: upTo(folders).map((id) => ({
          id,
          ownerId: id + 1,
          parentId: id > 1 ? 1 : null,
          teamId: 1,
        })),
        Link: upTo(40).map((id) => ({ id, rank: id, fromId: 2, toId: 1 })),
      });
    };
    const count = async (work: () => Promise<unknown>) => {
      const before = store.queries!();
      await work();
      return store.queries!() - before;
    };
    const counted = MONGODB.length > 0 && open === inMongoose ? test.skip : test;

    counted('of a page are few for each button, and do not grow with the rows', async () => {
      const counts = [];
      for (const size of [3, 20]) {
        await fill(size);
        const page = (selection: string) =>
          count(async () =>
            expect(
              (await app.ask(`{ Counted { ${selection} } }`, user(1))).data.Counted,
            ).toHaveLength(size),
          );
        const bare = await page('id');
        counts.push({
          one: (await page('viewerCan { rename }')) - bare,
          three: (await page('viewerCan { rename share edit }')) - bare,
        });
      }
      expect(counts[1]).toEqual(counts[0]);
      expect(counts[0]!.one).toBeLessThanOrEqual(1);
      // Prisma asks once for each relation that an action starts with, and for each level of a tree.
      expect(counts[0]!.three).toBeLessThanOrEqual('prisma' in store ? 5 : 3);
    });

    counted.each(['key', 'value'])('of whoMay by %s do not grow with the users', async (way) => {
      await fill(3);
      const record = way === 'key' ? { key: 2 } : { value: rows[1] };
      const found: number[] = [];
      const ask = (size: number) =>
        count(async () => {
          const users = upTo(size).map((id) => ({ id }));
          for (const name of Object.keys(BUTTONS))
            found.push((await app.service.whoMay(users, `Counted#${name}`, record)).length);
        });
      const [few, many] = [await ask(5), await ask(500)];
      expect(found).toEqual([5, 2, 5, 2, 40, 2, 40, 2]);
      expect(many).toBe(few);
      expect(many).toBeLessThan(30);
    });
  });
});

describe('on one record', () => {
  @Actions({
    sign: [{ $compare: [fromContext('session.mfa'), true] }],
    view: [{}],
    edit: [{ ownerId: currentUser('id') }, { $has: 'admin' }],
    audit: [{ 'team.leadId': currentUser('id') }],
  })
  class Memo {}
  const memo = { id: 1, ownerId: 1 };
  const [ann, bob, admin] = [user(1), user(2), user(3, 'admin')];
  const fetchMany = ({ values }: Json) => (values.includes(1) ? [memo] : []);
  const boot = (options: object = {}) =>
    start({
      graphql: false,
      options: { types: [Memo], fetchers: { Memo: { fetchMany } }, ...options },
    });

  test('allowedActions keeps the order of declaration, and gives none for a missing record', async () => {
    const { service } = await boot();
    const context = { user: ann, session: { mfa: true } };
    expect(await service.allowedActions(context, Memo, { key: 1 })).toEqual([
      'sign',
      'view',
      'edit',
    ]);
    expect(await service.allowedActions(context, 'Memo', { key: 2 })).toEqual([]);
    expect(await service.allowedActions(context, Memo, { value: null })).toEqual([]);
  });

  test('nothing of the asker counts for the users of whoMay', async () => {
    const currentUser = jest.fn(() => admin);
    const { service } = await boot({ currentUser });
    const asker = { user: admin, permissions: ['admin'], session: { mfa: true } };
    expect(await service.whoMay([admin, bob, null, ann], 'Memo#edit', { key: 1 }, asker)).toEqual([
      admin,
      ann,
    ]);
    expect(await service.whoMay([admin, ann], 'Memo#sign', { key: 1 }, asker)).toEqual([]);
    expect(await service.whoMay([admin, ann], 'Memo#view', { key: 2 }, asker)).toEqual([]);
    expect(currentUser).not.toHaveBeenCalled();
  });

  test('the permissions option gets each user, and its failure rejects', async () => {
    const permissions = jest.fn(async (given: Json, _: Json) =>
      given.id === 3 ? Promise.reject(new Error('down')) : ['admin'],
    );
    const { service, logs } = await boot({ permissions });
    expect(await service.whoMay([bob], 'Memo#edit', { value: memo }, { user: ann })).toEqual([bob]);
    expect(permissions.mock.calls).toEqual([[bob, { user: bob }]]);
    await expect(service.whoMay([bob, admin], 'Memo#edit', { value: memo })).rejects.toThrow();
    expect(logs.join()).toContain("Getting a user's permissions failed");
  });

  test('whoMay asks a fetcher that matches what it does not load', async () => {
    const fetchMatching = ({ filter }: Json) =>
      JSON.stringify(filter).includes('[2]') ? [memo] : [];
    const { service } = await boot({ fetchers: { Memo: { fetchMany, fetchMatching } } });
    for (const record of [{ key: 1 }, { value: memo }]) {
      expect(await service.can({ user: bob }, 'Memo#audit', record)).toBe(true);
      expect(await service.whoMay([ann, bob], 'Memo#audit', record)).toEqual([bob]);
    }
  });

  test('a bad question is named', async () => {
    const service: Json = (await boot()).service;
    await expect(service.whoMay([], 'Memo#edti', { key: 1 })).rejects.toThrow('no action "edti"');
    await expect(service.whoMay([], 'Query.memo', { key: 1 })).rejects.toThrow(
      'Expected an action',
    );
    await expect(service.whoMay(ann, 'Memo#edit', { key: 1 })).rejects.toThrow('a list of users');
    await expect(service.whoMay([], 'Memo#edit', { key: 1 }, null)).rejects.toThrow(
      'last parameter',
    );
    await expect(service.whoMay([], 'Memo#edit', { key: 1, changes: {} })).rejects.toThrow(
      'changes',
    );
    await expect(service.allowedActions({}, Memo, {})).rejects.toThrow('either { value: record }');
    await expect(service.allowedActions({}, 'Nemo', { key: 1 })).rejects.toThrow('Nemo');
  });
});
