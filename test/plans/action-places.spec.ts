import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ApolloServerPluginInlineTraceDisabled } from '@apollo/server/plugin/disabled';
import { describe, expect, test } from '@jest/globals';
import { ApolloFederationDriver } from '@nestjs/apollo';
import {
  Args,
  Field,
  Int,
  InterfaceType,
  ObjectType,
  Parent,
  Query,
  ResolveReference,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import {
  Actions,
  arg,
  currentUser,
  RequireAction,
  type Decision,
} from 'nestjs-absinthe-permission';
import { start } from '../support/app.js';
import { until, user } from '../support/client.js';
import { among, schemaFirst } from '../support/schema-first.js';

const me = currentUser('id');
const notes = [
  { id: 1, ownerId: 1, isPublic: false, isLocked: false },
  { id: 2, ownerId: 2, isPublic: false, isLocked: false },
  { id: 3, ownerId: 2, isPublic: true, isLocked: false },
  { id: 4, ownerId: 1, isPublic: true, isLocked: true },
];
const actions = {
  read: [{ isPublic: true }, { ownerId: me }],
  edit: [{ ownerId: me }, { $has: 'edit_all' }],
};
const fetchers = { Note: among(notes) } as never;
const withIds = (...ids: number[]) => ids.map((id) => ({ id }));

describe('in rules', () => {
  const SCHEMA = `
    type Note { id: Int, ownerId: Int } input Link { noteId: Int }
    type Query { notes(max: Int): [Note] }
    type Mutation { edit(id: Int): Int, merge(id: Int, into: Int): Int, link(to: [Link]): Int, add: Note }`;
  const startWith = (onNote: object = {}, options: object = {}) => {
    const rules = {
      Note: { actions, ...onNote },
      'Mutation.edit': { requireAction: 'Note#edit' },
      'Mutation.merge': { requireAction: ['Note#read', { action: 'Note#edit', inputKey: 'into' }] },
      'Link.noteId': { requireAction: 'Note#read' },
      'Note.ownerId': { postOpPolicies: [{ $unless: { $has: 'see_owners' } }] },
    };
    return start(
      schemaFirst(SCHEMA, { rules, fetchers, ...options }, { Query: { notes: () => notes } }),
    );
  };

  test('actions hide rows and guard writes', async () => {
    const app = await startWith();
    expect((await app.ask('{ notes { id } }', user(1))).data.notes).toEqual(withIds(1, 3, 4));
    const { data } = await app.ask(
      `mutation {
        a: edit(id: 1), b: edit(id: 3)
        c: merge(id: 3, into: 1), d: merge(id: 2, into: 1), e: merge(id: 1, into: 3)
        f: link(to: [{ noteId: 3 }, {}]), g: link(to: [{ noteId: 3 }, { noteId: 2 }]) }`,
      user(1),
    );
    expect(data).toEqual({ a: 1, b: null, c: 1, d: null, e: null, f: 1, g: null });
  });

  test.each([
    ['its permission', { requiredPermission: 'p' }],
    ['its policy', { postOpPolicies: [{ isLocked: true, requiredPermission: 'p' }] }],
    [
      'a policy that has no arguments to read',
      { postOpPolicies: [{ id: { gt: arg('max') }, requiredPermission: 'p' }] },
    ],
  ])("an action also needs the type's own rules: %s", async (_, onNote) => {
    const app = await startWith(onNote);
    for (const [caller, allowed] of [
      [user(1), false],
      [user(1, 'p'), true],
    ] as const) {
      expect((await app.ask('mutation { edit(id: 4) }', caller)).data.edit === 1).toBe(allowed);
      expect(await app.service.can({ user: caller }, 'Note#edit', { key: 4 })).toBe(allowed);
    }
  });

  test('decisions name the action, and $has is no missing permission', async () => {
    const decisions: Decision[] = [];
    const app = await startWith(
      {},
      { onDecision: (decision: Decision) => decisions.push(decision) },
    );
    await app.ask('mutation { edit(id: 3) }', user(1));
    expect(decisions).toMatchObject([
      { coordinate: 'Mutation.edit', allowed: false, missingPermissions: [], userId: 1 },
    ]);
    expect(String(decisions.pop())).toContain(
      "refused: needs Note#edit because ownerId is not the caller's id; the caller lacks edit_all",
    );
    await app.ask('{ notes { id } }', user(1));
    expect(decisions.map(({ allowed }) => allowed)).toEqual([true, false, true, true]);
    expect(String(decisions[1])).toContain(
      "needs Note#read because isPublic is not true; ownerId is not the caller's id",
    );
  });

  test('the Markdown audit lists grants, who needs them, and unchecked writes', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'audit-'));
    const auditFile = join(folder, 'permissions.md');
    await startWith(
      { actions: { ...actions, purge: [], pin: [{ $may: 'edit', tag: 'a|b' }], flag: [{}] } },
      { auditFile },
    );
    const text = readFileSync(auditFile, 'utf8')
      .replaceAll('\\_', '_')
      .replaceAll('\\#', '#')
      .replace(/ +/g, ' ');
    rmSync(folder, { recursive: true });
    const section = (heading: string) =>
      text.split(/^#+ /m).find((each) => each.startsWith(heading));
    expect(section('Note#edit')).toContain("| ownerId is the caller's id |");
    expect(section('Note#edit')).toContain('Needed by Mutation.edit, Mutation.merge.');
    expect(section('Note#pin')).toContain('| Note#edit is allowed and tag is "a&#124;b" |');
    expect(section('Note#purge')).toContain('Nobody is allowed.');
    expect(section('What each permission')).toMatch(
      /edit_all \| Note#edit \|.*\n.*see_owners \| Note.ownerId \|/,
    );
    expect(section('Writes that no rule')?.match(/Mutation\.\w+/g)).toEqual(['Mutation.add']);
  });
});

describe('on classes', () => {
  @Actions({ read: actions.read })
  @InterfaceType({ resolveType: () => 'Note' })
  abstract class Owned {
    @Field(() => Int) id!: number;
  }
  @Actions({ edit: actions.edit })
  @ObjectType({ isAbstract: true })
  class Editable {
    @Field(() => Int) id!: number;
  }
  @Actions({ edit: [{ isLocked: false }] })
  @ObjectType({ implements: () => [Owned] })
  class Note extends Editable {}

  const resolve = (note: object) => note;
  @Resolver()
  class Notes {
    @Query(() => [Note]) notes() {
      return notes;
    }
    @Query(() => [Owned]) owned() {
      return notes;
    }
    @RequireAction('Note#edit')
    @Subscription(() => Note, { resolve })
    async *changed(@Args('id', { type: () => Int }) _: number) {
      yield* notes;
      yield* withIds(2, 1);
    }
  }
  const startWith = (rules = {}) =>
    start({
      providers: [Notes],
      options: { fetchers, rules },
      graphql: { subscriptions: { 'graphql-ws': true } },
    });

  test('actions follow interfaces and extends, and each declaration must allow', async () => {
    const app = await startWith({ Note: { actions: { read: [{ id: { neq: 3 } }] } } });
    const { data } = await app.ask('{ notes { id } owned { id } }', user(1));
    expect(data).toEqual({ notes: withIds(1, 4), owned: withIds(1, 4) });
    const editable = (caller: object) =>
      Promise.all(notes.map((value) => app.service.can({ user: caller }, 'Note#edit', { value })));
    expect(await editable(user(1))).toEqual([true, false, false, false]);
    expect(await editable(user(2))).toEqual([false, true, false, false]);
  });

  test('a subscription needs its action, and sends only the events that may be read', async () => {
    const app = await startWith();
    const [mine, foreign] = [1, 3].map((id) =>
      app.subscribe(`subscription { changed(id: ${id}) { id } }`, user(1)),
    );
    await until(() => mine!.ended && foreign!.ended);
    expect(mine!.replies.map(({ data }) => data.changed)).toEqual(withIds(1, 3, 4, 1));
    expect(foreign!.replies.map(({ codes }) => codes)).toEqual([['FORBIDDEN']]);
    await Promise.all([mine!.close(), foreign!.close()]);
  });
});

describe("federation's _entities", () => {
  @Resolver('Note')
  class References {
    @ResolveReference() reference(@Parent() { id }: { id: number }) {
      return { id };
    }
  }
  const loadedBy = async (providers: object[], more: object = {}) => {
    const app = await start({
      providers,
      options: schemaFirst('', { fetchers, rules: { Note: { actions }, ...more } }).options,
      graphql: {
        driver: ApolloFederationDriver,
        autoSchemaFile: undefined,
        plugins: [ApolloServerPluginInlineTraceDisabled()],
        typeDefs: 'type Note @key(fields: "id") { id: Int! } type Query { ping: Int }',
      },
    });
    const query = 'query($r: [_Any!]!) { _entities(representations: $r) { ... on Note { id } } }';
    const r = withIds(1, 2, 3).map((key) => ({ __typename: 'Note', ...key }));
    return (await app.ask(query, user(1), { r })).data._entities;
  };

  test('read hides an entity in its place, judged on the fetched record', async () => {
    expect(await loadedBy([References])).toEqual([{ id: 1 }, null, { id: 3 }]);
    expect(await loadedBy([])).toEqual([{ id: 1 }, null, { id: 3 }]);
  });

  test('a reference resolver can require an action', async () => {
    const rule = { 'Note.__resolveReference': { requireAction: 'Note#edit' } };
    expect(await loadedBy([References], rule)).toEqual([{ id: 1 }, null, null]);
  });
});
