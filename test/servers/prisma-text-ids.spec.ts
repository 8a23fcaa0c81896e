// The usual Prisma app: ids of text, the server's default collation, and no `exactText`.
import 'reflect-metadata';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Args, Field, ID, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { Actions, currentUser, Fetched, RequireAction } from 'nestjs-absinthe-permission';
import { prismaFetchers } from 'nestjs-absinthe-permission/prisma';
import { start, type App } from '../support/app.js';
import type { Json } from '../support/model.js';
import { openDocs, reset } from '../support/stores/prisma-docs.js';
import { PROVIDERS } from '../support/prisma.js';

const seated = { 'team.seats': { $some: { userId: currentUser('id') } } };
let prisma: Json;

@Actions({ read: [seated], edit: [seated], remove: [{ ownerId: currentUser('id') }] })
@ObjectType()
class Doc {
  @Field() title!: string;
}

@Resolver()
class Docs {
  @Query(() => [Doc])
  docs() {
    return prisma.doc.findMany();
  }

  @RequireAction('Doc#edit')
  @Mutation(() => String)
  edit(@Args('id', { type: () => ID }) _id: string, @Fetched('Doc') doc: Doc) {
    return doc.title;
  }

  @RequireAction('Doc#remove')
  @Mutation(() => String)
  remove(@Args('id', { type: () => ID }) _id: string, @Fetched('Doc') doc: Doc) {
    return doc.title;
  }
}

describe.each(PROVIDERS)('Prisma on %s', (provider) => {
  const lookalikes = ['ANN', 'ann ', 'ánn'];
  let app: App;
  let close: () => Promise<void>;
  let anns: string, bobs: string;
  beforeAll(async () => {
    ({ prisma, close } = await openDocs(provider));
    [anns = '', bobs = ''] = await reset(prisma);
    const fetchers = { Doc: prismaFetchers(prisma).doc! };
    app = await start({ providers: [Docs], options: { fetchers } });
  });
  afterAll(() => close());

  test("the server takes Ann's lookalikes for her on MariaDB and MySQL alone", async () => {
    const counts = lookalikes.map((userId) => prisma.seat.count({ where: { userId } }));
    // MySQL's default collation does not pad with spaces.
    const expected: Json = { postgresql: [0, 0, 0], mariadb: [1, 1, 1], mysql: [1, 0, 1] };
    expect(await Promise.all(counts)).toEqual(expected[provider]);
  });

  test("a list has the caller's rows, and none for a lookalike", async () => {
    const docsOf = async (id: string) => (await app.ask('{ docs { title } }', { id })).data.docs;
    expect(await docsOf('ann')).toEqual([{ title: 'By ann' }]);
    expect(await docsOf('bob')).toEqual([{ title: 'By bob' }]);
    for (const id of lookalikes) expect(await docsOf(id)).toEqual([]);
  });

  test.each(['edit', 'remove'])('only Ann may %s her document, by its exact id', async (name) => {
    const ask = (id: string, doc: string) => app.ask(`mutation { ${name}(id: "${doc}") }`, { id });
    expect((await ask('ann', anns)).data).toEqual({ [name]: 'By ann' });
    for (const id of ['bob', ...lookalikes])
      expect((await ask(id, anns)).codes).toEqual(['FORBIDDEN']);
    for (const doc of [bobs, bobs.toUpperCase(), anns.toUpperCase(), `${anns} `])
      expect((await ask('ann', doc)).codes).toEqual(['FORBIDDEN']);
  });
});
