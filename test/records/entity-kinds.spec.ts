// The ways in which apps declare their records, each through a running app.
import 'reflect-metadata';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Args, Field, ID, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { Actions, currentUser, Fetched, RequireAction, StoredAs } from 'nestjs-absinthe-permission';
import { prismaFetchers } from 'nestjs-absinthe-permission/prisma';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  PrimaryColumn,
  RelationId,
  ViewColumn,
  ViewEntity,
  type DataSource,
} from 'typeorm';
import { start } from '../support/app.js';
import { user } from '../support/client.js';
import { DATABASES, openDatabase } from '../support/databases.js';
import type { Json } from '../support/model.js';
import { openPrisma, PROVIDERS } from '../support/prisma.js';
import { schemaFirst } from '../support/schema-first.js';

const me = currentUser('id');
const [ANN, BOB] = [user(1), user(2)];
const uuidOf = (id: number) => `123e4567-e89b-42d3-a456-42661417400${id}`;

/** An app with one type. It gives the indexes of the rows or keys that a caller is allowed. */
async function serve(fetchers: object, storedAs: unknown, grant: object, inputKey?: object) {
  let rows: Json[];
  const app = await start(
    schemaFirst(
      `type Thing { at: Int } type Query { things: [Thing!]! }
       type Mutation { edit(id: ID, other: ID): Boolean }`,
      {
        fetchers,
        rules: {
          Thing: { storedAs, actions: { read: [grant] } },
          'Mutation.edit': {
            requireAction: { action: 'Thing#read', ...(inputKey && { inputKey }) },
          },
        },
      },
      {
        Query: { things: () => rows },
        Thing: { at: (row: object) => rows.indexOf(row) },
        Mutation: { edit: () => true },
      },
    ),
  );
  const indexesOf = (verdicts: unknown[]) => verdicts.flatMap((each, at) => (each ? [at] : []));
  return {
    logs: app.logs,
    async shown(given: object[], caller = ANN) {
      rows = given;
      const { data, errors } = await app.ask('{ things { at } }', caller);
      expect(errors).toEqual([]);
      const shown = data.things.map(({ at }: Json) => at);
      const can = given.map((value) => app.service.can({ user: caller }, 'Thing#read', { value }));
      expect(indexesOf(await Promise.all(can))).toEqual(shown);
      return shown;
    },
    async allowed(keys: Json[], caller = ANN) {
      const calls = keys.map((key, at) => {
        const [id, other] = typeof key === 'object' ? Object.values(key) : [key];
        return `call${at}: edit(id: "${id}", other: "${other}")`;
      });
      const { data } = await app.ask(`mutation { ${calls.join(' ')} }`, caller);
      const allowed = indexesOf(Object.values(data));
      const can = keys.map((key) => app.service.can({ user: caller }, 'Thing#read', { key }));
      expect(indexesOf(await Promise.all(can))).toEqual(allowed);
      return allowed;
    },
  };
}

@Entity()
class Account {
  @PrimaryColumn('int') id!: number;
  @Column('boolean') active!: boolean;
}
@Entity('note')
class Note {
  @PrimaryColumn('int') id!: number;
  @ManyToOne(() => Account, { lazy: true }) author!: Promise<Account>;
  @ManyToMany(() => Account, { lazy: true }) @JoinTable() readers!: Promise<Account[]>;
}
@Entity('task')
class TaskEntity {
  @PrimaryColumn('int') id!: number;
  @Column('varchar') title!: string;
  @ManyToOne(() => Account) owner!: Account;
  @RelationId((task: TaskEntity) => task.owner) ownerKey!: number;
  @ManyToMany(() => Account) @JoinTable() watchers!: Account[];
  @RelationId((task: TaskEntity) => task.watchers) watcherKeys!: number[];
}
@Entity()
class Upload {
  @PrimaryColumn('uuid') uuid!: string;
  @ManyToMany(() => Account) @JoinTable() viewers!: Account[];
}
@ViewEntity({ expression: 'SELECT id, id AS keeper FROM task' })
class Summary {
  @ViewColumn() id!: number;
  @ViewColumn() keeper!: number;
}

const toGlobalId = (id: number, type = 'Task') => btoa(`${type}:${id}`);
function fromGlobalId(globalId: unknown) {
  const [type, id] = atob(String(globalId)).split(':');
  if (type !== 'Task') throw new Error('This is no id of a task.');
  return id;
}

@StoredAs(TaskEntity, { decode: fromGlobalId })
@Actions({ read: [{ watchers: { $some: { id: me } } }] })
@ObjectType()
class Task {
  @Field(() => ID) id!: string;
}

@Resolver()
class Tasks {
  @Query(() => [Task]) tasks() {
    return [1, 2].map((id) => ({ id: toGlobalId(id) }));
  }
  @RequireAction('Task#read')
  @Mutation(() => String)
  title(@Args('id', { type: () => ID }) _: string, @Fetched('Task') task: TaskEntity) {
    return task.title;
  }
}

describe.each(DATABASES)('TypeORM on %s', (kind) => {
  let source: DataSource;
  const all = (entity: string, options: object = {}) =>
    source.getRepository(entity).find({ order: { id: 'ASC' }, ...options });
  const bare = [{ id: 1 }, { id: 2 }];
  const serving = (entity: string, grant: object) => serve(typeormFetchers(source), entity, grant);

  // Ann, who is active, has the first of each. She shares the second with Bob, who has made it.
  beforeAll(async () => {
    source = await openDatabase(kind, [Account, Note, TaskEntity, Upload, Summary]);
    const accounts = [1, 2].map((id) => ({ id, active: id === 1 }));
    await source.getRepository(Account).insert(accounts);
    for (const owner of accounts) {
      const [{ id }, sharers] = [owner, accounts.slice(0, owner.id)];
      const task = { id, title: `Task ${id}`, owner, watchers: sharers };
      await source.getRepository(TaskEntity).save(task);
      await source.getRepository(Upload).save({ uuid: uuidOf(id), viewers: sharers });
      await source.getRepository(Note).insert({ id });
      const relation = (name: string) => source.createQueryBuilder().relation(Note, name).of(id);
      await relation('author').set(id);
      await relation('readers').add(sharers);
    }
  });
  afterAll(() => source.destroy());

  test.each([
    ['to-one', { 'author.active': true }],
    ['to-many', { readers: { $every: { id: me } } }],
  ])('a lazy %s relation is judged alike, loaded or not', async (_, grant) => {
    const app = await serving('Note', grant);
    const awaited = await all('Note');
    for (const note of awaited) await Promise.all([note.author, note.readers]);
    const narrowed = await all('Note', {
      where: { readers: { id: 1 } },
      relations: { readers: true },
    });
    for (const rows of [bare, await all('Note'), awaited, narrowed])
      expect(await app.shown(rows)).toEqual([0]);
    expect(await app.allowed([1, 2, 3])).toEqual([0]);
    expect(app.logs).toEqual([]);
  });

  test.each([
    ['of a to-one relation', { ownerKey: me }, [1]],
    ['as the way to its relation', { 'owner.active': false }, [1]],
    ['of a to-many relation', { watcherKeys: me }, [1]],
  ])('a rule reads a @RelationId %s', async (_, grant, expected) => {
    const app = await serving('TaskEntity', grant);
    const narrowed = await all('TaskEntity', { relations: { watchers: true } });
    for (const rows of [bare, await all('TaskEntity'), narrowed])
      expect(await app.shown(rows, BOB)).toEqual(expected);
    expect(await app.allowed([1, 2], BOB)).toEqual(expected);
    expect(app.logs).toEqual([]);
  });

  test('a @RelationId is the foreign key of a row that is not stored', async () => {
    const app = await serving('TaskEntity', { 'owner.active': true });
    expect(await app.shown([{ ownerKey: 1 }, { ownerKey: 2 }, { id: 1, ownerKey: 2 }])).toEqual([
      0,
    ]);
  });

  test('a view fills the gaps of a row, and answers for a key', async () => {
    const app = await serving('Summary', { keeper: me });
    for (const rows of [bare, await all('Summary')])
      expect(await app.shown(rows, BOB)).toEqual([1]);
    expect(await app.allowed([1, 2, 3, 'abc'], BOB)).toEqual([1]);
    expect(app.logs).toEqual([]);
  });

  test('a primary key named uuid needs no option', async () => {
    const app = await serving('Upload', { viewers: { $some: { id: me } } });
    const keys = [uuidOf(1), uuidOf(2)];
    expect(
      await app.shown(
        keys.map((uuid) => ({ uuid })),
        BOB,
      ),
    ).toEqual([1]);
    expect(await app.allowed([...keys, uuidOf(3), 'abc'], BOB)).toEqual([1]);
    expect(app.logs).toEqual([]);
  });

  test("@StoredAs decodes a Relay id, and @Fetched goes by the type's name", async () => {
    const app = await start({ providers: [Tasks], options: { fetchers: typeormFetchers(source) } });
    const title = (id: string) => app.ask(`mutation { title(id: "${id}") }`, BOB);
    expect((await app.ask('{ tasks { id } }', BOB)).data.tasks).toEqual([{ id: toGlobalId(2) }]);
    expect((await title(toGlobalId(2))).data).toEqual({ title: 'Task 2' });
    for (const id of [toGlobalId(1), toGlobalId(2, 'Note'), '2'])
      expect((await title(id)).codes).toEqual(['FORBIDDEN']);
    expect(await app.service.can({ user: BOB }, 'Task#read', { key: toGlobalId(2) })).toBe(true);
    expect(app.logs).toEqual([]);
  });
});

describe.each(PROVIDERS)('Prisma on %s', (provider) => {
  let prisma: Json;
  let close: () => Promise<void>;
  const seats = [
    { projectId: 1, userId: 1 },
    { projectId: 2, userId: 1 },
    { projectId: 2, userId: 2 },
  ];
  beforeAll(async () => {
    ({ prisma, close } = await openPrisma(provider));
    await prisma.project.createMany({ data: [{ id: 1 }, { id: 2 }] });
    const roles = ['admin', 'guest', 'admin'];
    await prisma.member.createMany({
      data: seats.map((seat, at) => ({ ...seat, role: roles[at] })),
    });
  });
  afterAll(() => close());

  test.each([
    ['$every', { $every: { userId: me } }, [0]],
    ['$none', { $none: { userId: 2 } }, [0]],
    ['$some', { $some: { userId: 2 } }, [1]],
  ])('an include with a where does not sway %s', async (_, members, expected) => {
    const app = await serve(prismaFetchers(prisma), 'Project', { members });
    const include = { members: { where: { userId: 1 } } };
    const rows = await prisma.project.findMany({ include, orderBy: { id: 'asc' } });
    expect(await app.shown(rows)).toEqual(expected);
  });

  test.each([
    ['a column', { role: 'admin' }, [0, 2]],
    ['a relation', { role: 'admin', 'project.members': { $some: { userId: 2 } } }, [2]],
  ])('a composite key names one record, for a rule on %s', async (_, grant, expected) => {
    const inputKey = { projectId: 'id', userId: 'other' };
    const app = await serve(prismaFetchers(prisma), 'Member', grant, inputKey);
    expect(await app.shown(seats)).toEqual(expected);
    // Each part of the last key is in some record, and both are in none.
    expect(await app.allowed([...seats, { projectId: 1, userId: 2 }])).toEqual(expected);
    expect(app.logs).toEqual([]);
  });
});
