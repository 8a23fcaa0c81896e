// An issue tracker for two organisations, behind a guarded Prisma client.
import { currentUser } from 'nestjs-absinthe-permission';
import { guardedPrisma, prismaFetchers } from 'nestjs-absinthe-permission/prisma';
import { start, type Setup } from '../app.js';
import type { Json } from '../model.js';
import { openPrisma, usesMySqlProvider, type Provider } from '../prisma.js';

export const TRACKER_MODELS = `
  model Account {
    id      Int      @id
    orgId   Int
    name    String
    isAdmin Boolean  @default(false)
    issues  Issue[]
    secrets Secret[]
  }
  model Board {
    id     Int     @id
    orgId  Int
    name   String
    issues Issue[]
  }
  model Issue {
    id       Int      @id
    title    String
    points   Int      @default(0)
    isLocked Boolean  @default(false)
    boardId  Int
    board    Board    @relation(fields: [boardId], references: [id])
    authorId Int?
    author   Account? @relation(fields: [authorId], references: [id])
    tags     Tag[]
  }
  model Tag {
    id     Int     @id
    orgId  Int
    issues Issue[]
  }
  model Secret {
    id        Int     @id
    accountId Int
    account   Account @relation(fields: [accountId], references: [id])
  }`;

const TABLES = [
  '"Account" (id integer PRIMARY KEY, "orgId" integer NOT NULL, name varchar(50) NOT NULL, "isAdmin" boolean NOT NULL)',
  '"Board" (id integer PRIMARY KEY, "orgId" integer NOT NULL, name varchar(50) NOT NULL)',
  '"Issue" (id integer PRIMARY KEY, title varchar(50) NOT NULL, points integer NOT NULL, "isLocked" boolean NOT NULL, "boardId" integer NOT NULL, "authorId" integer)',
  '"Tag" (id integer PRIMARY KEY, "orgId" integer NOT NULL)',
  '"_IssueToTag" ("A" integer NOT NULL, "B" integer NOT NULL, PRIMARY KEY ("A", "B"))',
  '"Secret" (id integer PRIMARY KEY, "accountId" integer NOT NULL)',
].map((table) => `CREATE TABLE ${table}`);

const me = currentUser('id');
const inMyOrg = { orgId: currentUser('orgId') };
const onMyBoard = { 'board.orgId': currentUser('orgId') };

/** `Secret` has no rule, on purpose. */
export const TRACKER_RULES = {
  Account: { actions: { read: [inMyOrg], update: [{ id: me, $changesOnly: ['name'] }] } },
  Board: { actions: { read: [inMyOrg] } },
  Tag: { actions: { read: [inMyOrg] } },
  Issue: {
    actions: {
      read: [onMyBoard],
      create: [{ authorId: me, isLocked: false, ...onMyBoard }],
      update: [{ authorId: me, isLocked: false, ...onMyBoard }],
      delete: [{ authorId: me }],
      lock: [{ authorId: me, isLocked: false }],
    },
  },
};

export const ANN = { id: 1, orgId: 1 };
export const EVE = { id: 3, orgId: 2 };

const ROWS = {
  account: [
    { ...ANN, name: 'Ann' },
    { id: 2, orgId: 1, name: 'Bob' },
    { ...EVE, name: 'Eve' },
  ],
  board: [1, 2].map((id) => ({ id, orgId: id, name: `board ${id}` })),
  tag: [1, 2].map((id) => ({ id, orgId: id })),
  secret: [{ id: 1, accountId: 1 }],
  issue: [
    { id: 1, title: 'of Ann', points: 1, boardId: 1, authorId: 1 },
    { id: 2, title: 'of Bob', points: 2, boardId: 1, authorId: 2 },
    { id: 3, title: 'of a guest', points: 4, boardId: 1, authorId: 3 },
    { id: 4, title: 'hidden', points: 8, boardId: 2, authorId: 3 },
    { id: 5, title: 'hidden, of Ann', points: 16, boardId: 2, authorId: 1 },
  ],
};

/** The unguarded client on the tracker's tables, with ways to refill them and to read them all. */
export async function openTracker(provider: Provider, clientOptions = {}) {
  const tables = TABLES.map((each) =>
    usesMySqlProvider(provider) ? each.replaceAll('"', '`') : each,
  );
  const opened = await openPrisma(provider, clientOptions, { models: TRACKER_MODELS, tables });
  const { prisma } = opened;
  const reset = async () => {
    await prisma.$executeRawUnsafe(
      `DELETE FROM ${usesMySqlProvider(provider) ? '_IssueToTag' : '"_IssueToTag"'}`,
    );
    for (const [model, data] of Object.entries(ROWS)) {
      await prisma[model].deleteMany();
      await prisma[model].createMany({ data });
    }
  };
  const dump = async () => {
    const orderBy = { id: 'asc' };
    const rows: Json = {};
    for (const model of Object.keys(ROWS))
      rows[model] = await prisma[model].findMany({
        orderBy,
        ...(model === 'issue' && { include: { tags: { orderBy } } }),
      });
    return rows;
  };
  return { ...opened, reset, dump };
}

/** An app with the tracker's rules and no GraphQL server. `as` makes a handle for a user. */
export async function startTracker(prisma: Json, options: object = {}, setup: Setup = {}) {
  const app = await start({
    graphql: false,
    ...setup,
    options: {
      fetchers: prismaFetchers(prisma),
      rules: TRACKER_RULES,
      types: [],
      ...options,
    } as Json,
  });
  const as = (user: object | undefined, handleOptions = {}, client = prisma): Json =>
    guardedPrisma(client, { permissions: app.service, context: { user }, ...handleOptions });
  return { app, as };
}
