// What an app's extensions, Prisma's casts and its transactions may do to a check.
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { prismaFetchers } from 'nestjs-absinthe-permission/prisma';
import { start } from '../support/app.js';
import type { Json } from '../support/model.js';
import { openPrisma, PROVIDERS } from '../support/prisma.js';
import { schemaFirst } from '../support/schema-first.js';

const models = `
  model room {
    id   Int @id
    size Int
    bans ban[]
  }
  model ban {
    id     Int @id
    person Int
    place  Int
    room   room @relation(fields: [place], references: [id])
  }`;
const tables = [
  'CREATE TABLE room (id integer PRIMARY KEY, size integer)',
  'CREATE TABLE ban (id integer PRIMARY KEY, person integer, place integer)',
];
const actions = {
  enter: [{ bans: { $none: { person: currentUser('id') } } }],
  resize: [{ size: { gt: 0 } }],
};

describe.each(PROVIDERS)('Prisma on %s', (provider) => {
  let prisma: Json, close: () => Promise<void>;
  beforeAll(async () => {
    ({ prisma, close } = await openPrisma(provider, {}, { models, tables }));
    await prisma.room.createMany({ data: [1, 2].map((id) => ({ id, size: 1 })) });
    await prisma.ban.createMany({ data: [1, 2].map((id) => ({ id, person: id, place: 2 })) });
  });
  afterAll(() => close());

  const serviceOf = async (client: object) => {
    const { room } = prismaFetchers(client, { client: (context: Json) => context.client });
    const options = { fetchers: { Room: room! }, rules: { Room: { actions } } };
    return (await start(schemaFirst('type Room { id: ID } type Query { room: Room }', options)))
      .service;
  };
  const entering = async (service: Json, client?: object) => {
    const context = () => ({ user: { id: 2 }, client });
    return Promise.all(
      [1, 2].flatMap((key) => [
        service.can(context(), 'Room#enter', { key }),
        service.explain(context(), 'Room#enter', { key }).then(({ allowed }: Json) => allowed),
      ]),
    );
  };

  test('an extension that takes one row hides no ban', async () => {
    const findMany = ({ args, query }: Json) => query({ ...args, take: 1 });
    const service = await serviceOf(prisma.$extends({ query: { $allModels: { findMany } } }));
    expect(await entering(service)).toEqual([true, true, false, false]);
  });

  test('checks may run at once in a transaction', async () => {
    const service = await serviceOf(prisma);
    const answers = await prisma.$transaction((client: object) => entering(service, client));
    expect(answers).toEqual([true, true, false, false]);
  });

  test('a fraction for an integer column is unknown', async () => {
    const { size: stored } = await prisma.room.update({ where: { id: 2 }, data: { size: 0.4 } });
    const service = await serviceOf(prisma);
    const may = (size: number) =>
      service.can({ user: { id: 2 } }, 'Room#resize', { key: 1, changes: { size } });
    expect([stored, await may(0.4), await may(1)]).toEqual([0, false, true]);
  });
});
