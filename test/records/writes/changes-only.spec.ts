import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Body, Controller, Put } from '@nestjs/common';
import { currentUser, fromContext, now, RequireAction, self } from 'nestjs-absinthe-permission';
import { mongooseFetchers } from 'nestjs-absinthe-permission/mongoose';
import { prismaFetchers } from 'nestjs-absinthe-permission/prisma';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { Column, Entity, JoinColumn, ManyToOne, PrimaryColumn } from 'typeorm';
import { start, startupError, type App } from '../../support/app.js';
import { DATABASES, openDatabase } from '../../support/databases.js';
import type { Json } from '../../support/model.js';
import { MONGODB, openMongoose } from '../../support/mongodb.js';
import { openPrisma } from '../../support/prisma.js';
import { statusOf, userOfHeader } from '../../support/rest.js';
import { schemaFirst } from '../../support/schema-first.js';

const SCHEMA = `
  type Org { id: Int }
  type Task { id: Int, title: String, org: Org, parent: Task }
  type Query { task(id: Int): Task }`;
const me = currentUser('id');
const actions = {
  read: [{ $may: 'edit' }],
  edit: [
    { ownerId: me, $changesOnly: ['title'] },
    { assigneeId: me },
    { parent: { $may: 'edit' } },
  ],
  close: [{ ownerId: me }],
  move: [{ ownerId: me, $changesOnly: ['org'] }],
  file: [{ ownerId: me, $changesOnly: ['ownerId', 'title'] }],
  hand: [{ code: { neq: self('title') }, 'parent.orgKey': self('orgKey') }],
};

@Entity()
class Org {
  @PrimaryColumn('int') id!: number;
  @Column('int', { default: 0 }) level!: number;
}
@Entity()
class Task {
  @PrimaryColumn('int') id!: number;
  @Column('varchar', { default: 'old' }) title!: string;
  @Column('varchar', { default: '007' }) code!: string;
  @Column('varchar', { select: false, default: 'secret' }) token = 'unloaded';
  @Column('int', { default: 0 }) ownerId!: number;
  @Column('int', { nullable: true }) assigneeId!: number | null;
  @Column('simple-json', { nullable: true }) settings!: Json;
  @Column('int', { nullable: true }) orgKey!: number;
  @ManyToOne(() => Org, { cascade: true }) @JoinColumn({ name: 'orgKey' }) org!: Org;
  @ManyToOne(() => Task) parent!: Json;

  get password() {
    return '***';
  }
  set password(text: string) {
    this.code = text;
  }
}

@Controller()
class Routes {
  @RequireAction('Task#edit', { changes: 'body' }) @Put(':id') put(@Body() _body: object) {}
}

const setUp = (fetchers: Json, ofTask: object = actions, more: object = {}) =>
  schemaFirst(
    SCHEMA,
    {
      rules: { Task: { actions: ofTask }, ...more },
      fetchers,
      currentUser: (context: Json) => context.user ?? userOfHeader(context),
    },
    {},
  );
const ann = { user: { id: 1 } };

describe.each(DATABASES)('with TypeORM on %s', (kind) => {
  let source: Json;
  let app: App;
  const settings = { tags: ['a', 1], color: null };
  beforeAll(async () => {
    source = await openDatabase(kind, [Org, Task]);
    await source.manager.insert(Org, [{ id: 1 }, { id: 2 }]);
    await source.manager.insert(Task, [
      { id: 1, ownerId: 1, orgKey: 1, settings },
      { id: 2, assigneeId: 1, orgKey: 1 },
    ]);
    await source.manager.insert(Task, { id: 3, orgKey: 1, parent: { id: 1 } });
    app = await start({ ...setUp(typeormFetchers(source)), controllers: [Routes] });
  });
  afterAll(() => source.destroy());
  const can = (action: string, key: number, changes: object) =>
    app.service.can(ann, `Task#${action}`, { key, changes });

  test.each([
    [1, { title: 'new' }, 200],
    [1, { code: 'new' }, 403],
    [1, { unheardOf: 1 }, 403],
    [2, { code: 'new' }, 200],
    [3, { title: 'new' }, 200],
    [3, { code: 'new' }, 403],
  ])('a grant allows only its properties, also up a tree: %i with %j', async (id, body, status) => {
    expect(await statusOf(app, `PUT /${id}`, body)).toBe(status);
  });

  test('no write earns a wider grant: the owner cannot become the assignee', async () => {
    expect(await statusOf(app, 'PUT /1', { assigneeId: 1 })).toBe(403);
    const decision = await app.service.explain(ann, 'Task#edit', {
      key: 1,
      changes: { assigneeId: 1 },
    });
    expect(String(decision)).toContain('the write changes more than title');
  });

  test.each([
    [1, { id: 1, title: 'new', code: '007', ownerId: 1, assigneeId: null, settings }, 200],
    [1, { orgKey: 1, org: { id: 1 }, parent: null, token: 'secret' }, 200],
    [3, { parent: { id: 1 } }, 200],
    [3, { parent: { id: 2 } }, 403],
    [1, { code: 7 }, 403],
    [1, { password: '***' }, 403],
    [1, { token: 'unloaded' }, 403],
    [1, { org: { id: 2 } }, 403],
    [1, { org: null }, 403],
    [1, { org: 1 }, 403],
    [1, { settings: { ...settings, tags: ['a', '1'] } }, 403],
    [1, { settings: { ...settings, more: 1 } }, 403],
    [1, { ownerId: { increment: 0 } }, 403],
  ])('a value that equals the stored one is no change: %i with %j', async (id, body, status) => {
    expect(await statusOf(app, `PUT /${id}`, body)).toBe(status);
  });

  test('a relation and its foreign key are one property, and a nested write changes it', async () => {
    expect(await can('move', 1, { orgKey: 2 })).toBe(true);
    expect(await can('move', 1, { org: { id: 2 } })).toBe(true);
    expect(await can('edit', 1, { org: { id: 1, level: 9 } })).toBe(false);
  });

  test('it does not limit another action through read', async () => {
    expect(await can('close', 1, { code: 'closed' })).toBe(true);
  });

  test('on a create, each property that is given counts', async () => {
    const create = (creates: object) => app.service.can(ann, 'Task#file', { creates });
    expect(await create({ ownerId: 1, title: 'new' })).toBe(true);
    expect(await create({ ownerId: 1, assigneeId: null })).toBe(false);
  });

  test('it is true for a button, but authorize needs to know the write', async () => {
    expect(await app.service.can(ann, 'Task#edit', { key: 1 })).toBe(true);
    await expect(app.service.authorize(ann, 'Task#edit', { key: 1 })).rejects.toThrow(
      'changes: {}',
    );
    await app.service.authorize(ann, 'Task#edit', { key: 1, changes: {} });
    await app.service.authorize(ann, 'Task#read', { key: 1 });
  });

  test('self() is the new value, in whichever spelling it is sent', async () => {
    expect(await can('hand', 3, { orgKey: 1 })).toBe(true);
    expect(await can('hand', 3, { orgKey: 2 })).toBe(false);
    expect(await can('hand', 3, { title: '007' })).toBe(false);
    expect(await can('hand', 3, { title: '7' })).toBe(false);
  });

  test('the audit has all three clauses in words', async () => {
    const pay = [
      { $compare: [fromContext('mfa'), true] },
      { $compare: [now(), { lt: '2030-01-01' }] },
    ];
    const { service } = await start(setUp(typeormFetchers(source), { ...actions, pay }));
    const words = JSON.stringify(service.audit().actions);
    for (const clause of [
      'the write changes only title',
      "parent.orgKey is the record's own orgKey",
      "the context's mfa is true",
      'now is less than \\"2030-01-01\\"',
    ])
      expect(words).toContain(clause);
  });

  test.each([
    [{ edit: [{ $changesOnly: ['titel'] }] }, 'Did you mean "title"?'],
    [{ edit: [{ $changesOnly: 'title' }] }, 'a list of properties'],
    [{ read: [{ $changesOnly: ['title'] }] }, 'other than read'],
    [{ edit: [{ $not: { $changesOnly: ['title'] } }] }, 'cannot stand under $not'],
    [{ edit: [{ org: { $some: { $changesOnly: ['id'] } } }] }, 'cannot stand under a path'],
    [{ edit: [{ ownerId: self('asigneeId') }] }, 'Did you mean "assigneeId"?'],
    [{ edit: [{ $compare: [true, true] }] }, '[reference, matcher]'],
    [{ edit: [{ $compare: [fromContext('a'), self('id')] }] }, 'nothing but literals'],
    [{ edit: [{ $compare: [now(), 'soon'] }] }, 'Expected a date'],
  ])('a mistake stops start-up: %j', async (mistaken, message) => {
    expect(await startupError(setUp(typeormFetchers(source), mistaken))).toContain(message);
  });

  test.each([
    [{ requireAction: 'Task#edit' }, 'If nothing changes, write changes: {}.'],
    [{ postOpPolicies: [{ $unless: { title: self('code') } }] }, 'self() stands only in an action'],
  ])('so does a rule on a field that cannot hold: %j', async (rule, message) => {
    const setup = setUp(typeormFetchers(source), actions, { 'Query.task': rule });
    expect(await startupError(setup)).toContain(message);
  });

  test('through another relation it is true, and start-up warns', async () => {
    const below = [{ parent: { $may: 'move' } }];
    const own = await start(setUp(typeormFetchers(source), { ...actions, below }));
    expect(own.logs.join()).toContain('Task#move is asked of another record');
    expect(await own.service.can(ann, 'Task#below', { key: 3, changes: { title: 'new' } })).toBe(
      true,
    );
  });
});

const compares = (fetchers: () => Promise<Json>, cases: [object, boolean][]) => async () => {
  const { service } = await start(setUp(await fetchers(), { edit: actions.edit.slice(0, 1) }));
  for (const [changes, allowed] of cases)
    expect([changes, await service.can(ann, 'Task#edit', { key: 1, changes })]).toEqual([
      changes,
      allowed,
    ]);
};

const due = new Date('2030-01-01T00:00:00Z');
test(
  'with a custom fetcher, a write is compared with its record',
  compares(
    async () => ({ Task: () => ({ id: 1, ownerId: 1, orgId: 4, due, plan: 'pro', planId: null }) }),
    [
      [{ title: 'new', orgId: 4, org: { id: 4 }, due: due.toISOString() }, true],
      [{ org: { id: 4, level: 9 } }, false],
      [{ org: { id: 5 } }, false],
      [{ superAdmin: true }, false],
      [{ plan: null }, false],
    ],
  ),
);

for (const name of MONGODB) {
  let close: () => Promise<void>;
  afterAll(() => close());
  const open = async () => {
    const opened = await openMongoose();
    close = opened.close;
    await opened.model('Org', { _id: Number });
    const ref = { type: Number, ref: 'Org' };
    const paths = { _id: Number, title: String, ownerId: Number, org: ref, orgs: [ref] };
    const Task = await opened.model('Task', { ...paths, note: String, place: { city: String } });
    await Task.create({ _id: 1, ownerId: 1, org: 4, orgs: [4], place: { city: 'Oslo' } });
    return mongooseFetchers(opened.connection);
  };
  test(
    `with Mongoose on ${name}, a write is compared with its document`,
    compares(open, [
      [
        {
          title: 'new',
          id: '1',
          ownerId: '1',
          org: 4,
          orgs: [4],
          note: null,
          place: { city: 'Oslo' },
        },
        true,
      ],
      [{ org: 5 }, false],
      [{ orgs: [4, 5] }, false],
      [{ place: { city: 'Rome' } }, false],
    ]),
  );
}

test("a relation with a composite key does not open the tenant's column", async () => {
  const { prisma, close } = await openPrisma(
    'sqlite',
    {},
    {
      models: `
      model Org {
        id Int @id
        tasks Task[]
      }
      model Role {
        orgId Int
        code String
        tasks Task[]
        @@id([orgId, code])
      }
      model Task {
        id Int @id
        orgId Int
        roleCode String
        org Org @relation(fields: [orgId], references: [id])
        role Role @relation(fields: [orgId, roleCode], references: [orgId, code])
      }`,
      tables: [
        'CREATE TABLE Task (id int, orgId int, roleCode text)',
        "INSERT INTO Task VALUES (1, 1, 'a')",
      ],
    },
  );
  const { service } = await start(
    setUp(prismaFetchers(prisma), { edit: [{ $changesOnly: ['role'] }] }),
  );
  const connect = (orgId: number) => ({ role: { connect: { orgId_code: { orgId, code: 'b' } } } });
  const ask = (changes: object) => service.can(ann, 'Task#edit', { key: 1, changes });
  const answers = await Promise.all(
    [{ roleCode: 'b' }, connect(1), { orgId: 2 }, connect(2)].map(ask),
  );
  expect(answers).toEqual([true, true, false, false]);
  await close();
});
