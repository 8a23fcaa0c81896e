import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import mongoose from 'mongoose';
import { currentUser } from 'nestjs-absinthe-permission';
import { mongooseFetchers } from 'nestjs-absinthe-permission/mongoose';
import { prismaFetchers } from 'nestjs-absinthe-permission/prisma';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { EntitySchema } from 'typeorm';
import { start, type App } from '../../support/app.js';
import { user } from '../../support/client.js';
import { DATABASES, openDatabase } from '../../support/databases.js';
import { PROVIDERS } from '../../support/prisma.js';
import { inPrisma } from '../../support/stores/tree-stores.js';

const hang = () => new Promise<never>(() => {});
const TIMED_OUT = 'timed out after 30 ms (fetchTimeout)';
const context = () => ({ user: user(1) });
const closing: (() => unknown)[] = [];
afterAll(() => Promise.all(closing.map((close) => close())));

const serve = (fetchers: object) =>
  start({
    graphql: {
      autoSchemaFile: undefined,
      typeDefs: 'type Folder { id: ID parent: Folder } type Query { open(id: ID!): Int }',
    },
    options: {
      fetchers: fetchers as never,
      fetchTimeout: 30,
      rules: {
        Folder: {
          actions: { edit: [{ ownerId: currentUser('id') }, { parent: { $may: 'edit' } }] },
        },
        'Query.open': { requireAction: 'Folder#edit' },
      },
    },
  });

async function withTypeorm() {
  const columns = { id: { type: 'int', primary: true }, ownerId: { type: 'int' } };
  const relations = { parent: { type: 'many-to-one', target: 'Folder' } };
  const folder = new EntitySchema({ name: 'Folder', columns, relations } as never);
  const source = await openDatabase(DATABASES[0]!, [folder]);
  closing.push(() => source.destroy());
  return typeormFetchers(source, { manager: hang });
}

async function openPrisma() {
  const store = await inPrisma(PROVIDERS[0]!);
  closing.push(() => store.close());
  return store.prisma;
}

/** No query is ever sent, so the connection needs no server. */
function withMongoose(options: object) {
  const connection = mongoose.createConnection();
  const paths = { _id: Number, ownerId: Number, parent: { type: Number, ref: 'Folder' } };
  connection.model('Folder', new mongoose.Schema(paths, { autoCreate: false, autoIndex: false }));
  return mongooseFetchers(connection, options);
}

describe.each([
  ['manager', withTypeorm, false],
  ['client', async () => prismaFetchers(await openPrisma(), { client: hang }), true],
  ['connection', async () => withMongoose({ connection: hang }), true],
  ['session', async () => withMongoose({ session: hang }), true],
])('a %s function that hangs', (_, fetchers, listsKeys) => {
  let app: App;
  beforeAll(async () => void (app = await serve(await fetchers())));
  const takeLogs = () => app.logs.splice(0).join();

  test.each(['can', 'authorize', 'explain'] as const)('fails %s', async (method) => {
    const asking = app.service[method](context(), 'Folder#edit', { key: 1 });
    await expect(asking).rejects.toThrow('Internal server error');
    expect(takeLogs()).toContain(TIMED_OUT);
  });

  test('fails a field', async () => {
    expect((await app.ask('{ open(id: 1) }', user(1))).codes).toEqual(['INTERNAL_SERVER_ERROR']);
    expect(takeLogs()).toContain(TIMED_OUT);
  });

  test('fails filterFor where that has to list the keys of a tree', async () => {
    const filtering = app.service.filterFor(context(), 'Folder#edit');
    if (listsKeys) await expect(filtering).rejects.toThrow(TIMED_OUT);
    else expect((await filtering).kind).toBe('condition');
  });
});

test("a query for a tree's keys that hangs fails filterFor", async () => {
  const prisma = await openPrisma();
  const hanging = prisma.$extends({ query: { $allOperations: hang } });
  const { service } = await serve(prismaFetchers(prisma, { client: () => hanging }));
  await expect(service.filterFor(context(), 'Folder#edit')).rejects.toThrow(TIMED_OUT);
});
