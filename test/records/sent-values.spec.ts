import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Body, Controller, Post } from '@nestjs/common';
import { Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { Actions, arg, currentUser, RequireAction, StoredAs } from 'nestjs-absinthe-permission';
import { mongooseFetchers } from 'nestjs-absinthe-permission/mongoose';
import { prismaFetchers } from 'nestjs-absinthe-permission/prisma';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
} from 'typeorm';
import { start, type App } from '../support/app.js';
import { DATABASES, openDatabase } from '../support/databases.js';
import type { Json } from '../support/model.js';
import { MONGODB, openMongoose } from '../support/mongodb.js';
import { openPrisma, PROVIDERS } from '../support/prisma.js';
import { statusOf, userOfHeader } from '../support/rest.js';

const me = currentUser('id');
const ann = { user: { id: 1 } };

/** An app whose routes create and change the records of one entity. */
function open(fetchers: Json, entity: string, write: object[]) {
  @StoredAs(entity)
  @Actions({ write })
  @ObjectType('Item')
  class Item {
    @Field(() => Int) id!: number;
  }
  @Resolver()
  class Items {
    @Query(() => Item) item() {}
  }
  @Controller()
  class Routes {
    @RequireAction('Item#write', { creates: 'body' }) @Post('new') create(@Body() _b: object) {}
    @RequireAction('Item#write', { changes: 'body' }) @Post(':id') change(@Body() _b: object) {}

    @RequireAction('Item#write', { changes: { owner: arg('body.to') } })
    @Post(':id/hand')
    hand(@Body() _body: object) {}
  }
  const currentUser = (context: Json) => context.user ?? userOfHeader(context);
  return start({ providers: [Items], controllers: [Routes], options: { fetchers, currentUser } });
}

let app: App;
const answers = async (path: string, body: object, status: number) =>
  expect(await statusOf(app, `POST /${path}`, body)).toBe(status);

@Entity()
class Person {
  @PrimaryColumn('integer') id!: number;
  @Column('boolean', { default: false }) isAdmin!: boolean;
}
@Entity()
class Card {
  @PrimaryColumn('integer') id!: number;
  @Column('integer') ownerKey!: number;
  @Column('varchar', { length: 9, default: 'card', update: false }) kind!: string;
  @Column('varchar', { length: 9, default: '' }) hash!: string;
  @ManyToOne(() => Person, { cascade: true }) @JoinColumn({ name: 'ownerKey' }) owner!: Person;
  @ManyToOne(() => Card, (card) => card.children) parent!: Json;
  @ManyToOne(() => Person, { lazy: true, cascade: true }) checker!: Promise<Person>;
  @OneToMany(() => Card, (card) => card.parent) children!: Card[];
  @ManyToMany(() => Person, { cascade: true }) @JoinTable() watchers!: Person[];

  set giveTo(id: number) {
    this.ownerKey = id;
  }
  set password(text: string) {
    this.hash = this.digest(text);
  }
  set step(by: number) {
    this.ownerKey += by;
  }
  digest(text: string) {
    return [...text].reverse().join('');
  }
}

describe.each(DATABASES.slice(0, 1))('with TypeORM on %s', (kind) => {
  let source: Json;
  beforeAll(async () => {
    source = await openDatabase(kind, [Person, Card]);
    await source.manager.insert(Person, [{ id: 1 }, { id: 2 }]);
    await source.manager.insert(Card, { id: 1, ownerKey: 1 });
    app = await open(typeormFetchers(source), 'Card', [{ 'owner.id': me }, { kind: 'note' }]);
  });
  afterAll(() => source.destroy());

  test.each([
    ['new', { owner: { id: 1 } }, 201],
    ['new', { ownerKey: 1 }, 201],
    ['new', { owner: 1 }, 403],
    ['new', { owner: { connect: { id: 1 } } }, 403],
    ['new', { ownerId: 1 }, 403],
    ['1', { owner: 1 }, 403],
    ['1/hand', { to: 1 }, 201],
    ['1/hand', { to: 2 }, 403],
  ])('a relation counts only in a form that is stored: %s with %j', answers);

  test.each([
    ['1', { owner: { id: 1, isAdmin: true } }, 403],
    ['1/hand', { to: { id: 1, isAdmin: true } }, 403],
    ['1', { parent: { id: 1, ownerKey: 2 } }, 201],
    ['1', { children: [{ id: 2 }] }, 403],
    ['1', { children: [] }, 403],
    ['1', { __checker__: { id: 2, isAdmin: true } }, 403],
    ['1', { watchers: [{ id: null }] }, 403],
    ['new', { ownerKey: 1, children: [] }, 201],
    ['1', { watchers: [{ id: 2 }] }, 201],
    ['1', { watchers: [{ id: 2, isAdmin: true }] }, 403],
    ['1', { watchers: [{ isAdmin: true }] }, 403],
  ])("a route writes no other record's columns: %s with %j", answers);

  test.each([
    ['1', { giveTo: 1 }, 201],
    ['1', { giveTo: 2 }, 403],
    ['1', { ownerKey: 2, giveTo: 1 }, 403],
    ['new', { ownerKey: 1, giveTo: 2 }, 403],
    ['new', { giveTo: 1 }, 403],
    ['1', { password: 'secret' }, 201],
    ['1', { step: 1 }, 403],
    ['1', { ownerKey: 2, kind: 'note' }, 403],
    ['1', { kind: 'card' }, 201],
    ['new', { kind: 'note' }, 201],
  ])('setters and fixed columns are judged as they are stored: %s with %j', answers);

  test('the service lets a nested write pass, and says so once', async () => {
    const changes = { owner: { id: 1, isAdmin: true } };
    const ask = () => app.service.can(ann, 'Item#write', { key: 1, changes });
    expect([await ask(), await ask()]).toEqual([true, true]);
    const told = app.logs.filter((line) => line.includes('through owner, which is not judged'));
    expect(told).toHaveLength(1);
  });
});

describe.each(PROVIDERS.slice(0, 1))('with Prisma on %s', (provider) => {
  let close: () => Promise<void>;
  beforeAll(async () => {
    const opened = await openPrisma(provider);
    close = opened.close;
    await opened.prisma.person.createMany({ data: [{ id: 1 }, { id: 2 }] });
    await opened.prisma.row.create({ data: { id: 1, ownerId: 1 } });
    app = await open(prismaFetchers(opened.prisma), 'Row', [{ ownerId: me }, { n: 1 }]);
  });
  afterAll(() => close());

  test.each([
    ['1', { owner: { connect: { id: 1 } } }, 201],
    ['1', { n: 1, owner: { update: { rank: 9 } } }, 403],
    ['1', { label: { create: { id: 1 } } }, 403],
    ['1', { label: { delete: true } }, 403],
    ['1', { label: { disconnect: true } }, 201],
    ['1', { remarks: { connect: { id: 1 } } }, 403],
    ['1', { remarks: { set: [] } }, 403],
    ['1', { members: { connect: [{ id: 2 }], disconnect: [{ id: 1 }] } }, 201],
    ['1', { members: { updateMany: { where: {}, data: { rank: 9 } } } }, 403],
    ['new', { ownerId: 1, remarks: { create: { id: 1 } } }, 403],
    ['new', { owner_id: 1 }, 403],
  ])("a route writes no other record's columns: %s with %j", answers);
});

// Jest takes no empty table.
for (const name of MONGODB) {
  describe(`with Mongoose on ${name}`, () => {
    let close: () => Promise<void>;
    let Post: Json;
    beforeAll(async () => {
      const opened = await openMongoose();
      close = opened.close;
      const paths = {
        _id: Number,
        owner: { type: Number, alias: 'holder' },
        state: { type: String, uppercase: true },
        kind: { type: String, immutable: true },
        hash: String,
      };
      Post = await opened.model('Post', paths, (schema) => {
        schema.virtual('isDraft').get(function (this: Json) {
          return this.get('state') !== 'LIVE';
        });
        schema.virtual('giveTo').set(function (this: Json, id: number) {
          this.set({ owner: id });
        });
        schema.virtual('pass').set(function (this: Json, id: number) {
          if (this.owner !== id) this.owner = id;
        });
        schema.virtual('password').set(function (this: Json, text: string) {
          this.hash = text.toUpperCase();
        });
      });
      await Post.create({ _id: 1, owner: 1, state: 'NEW', kind: 'post' });
      const grants = [{ owner: me, isDraft: true }, { kind: 'note' }, { owner: me, hash: 'X' }];
      app = await open(mongooseFetchers(opened.connection), 'Post', grants);
    });
    afterAll(() => close());

    test.each([
      ['1', { holder: 1, password: 'secret' }, 201],
      ['1', { holder: 2 }, 403],
      ['1', { giveTo: 2 }, 403],
      ['1', { owner: 1, holder: 2 }, 403],
      ['new', { owner: 1, hash: 'X' }, 201],
      ['new', { owner: 1, hash: 'X', holder: 2 }, 403],
      ['new', { owner: 1, hash: 'X', giveTo: 2 }, 403],
      ['1', { state: 'review' }, 201],
      ['1', { state: 'live', isDraft: true }, 403],
      ['1', { state: { $set: 'LIVE' } }, 403],
      ['1', { owner: 2, kind: 'note' }, 403],
      ['1', { _doc: { owner: 2 } }, 403],
    ])('aliases, virtuals and setters are judged as they are stored: %s with %j', answers);

    test('so they are with a fetcher of the app', async () => {
      const fetchers = { Post: ({ value }: Json) => Post.findById(value) };
      const own = await open(fetchers, 'Post', [{ owner: me }]);
      const bodies = [{ owner: 1, giveTo: 1 }, { holder: 2 }, { giveTo: 2 }, { pass: 2 }];
      const statuses = await Promise.all(bodies.map((body) => statusOf(own, 'POST /1', body)));
      expect(statuses).toEqual([201, 403, 403, 403]);
    });
  });
}
