import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { prismaWhere } from 'nestjs-absinthe-permission/prisma';
import { ON_SERVERS } from '../../support/databases.js';
import { hiding, type Hiding } from '../../support/apps/hiding.js';
import type { Json } from '../../support/model.js';
import { isPrisma6, openPrisma, PROVIDERS } from '../../support/prisma.js';

const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const models = `
  enum Tier {
    LOW
    HIGH
  }
  model Doc {
    id       Int @id
    groups   String[]
    codes    String[] @db.VarChar(5)
    numbers  Int[]
    uuids    String[] @db.Uuid
    tiers    Tier[]
    padded   String[] @db.Char(3)
    flags    Boolean[]
    parentId Int?
    parent   Doc? @relation("tree", fields: [parentId], references: [id])
    children Doc[] @relation("tree")
  }`;
const tables = [
  `CREATE TYPE "Tier" AS ENUM ('LOW', 'HIGH')`,
  `CREATE TABLE "Doc" (id int PRIMARY KEY, groups text[], codes varchar(5)[], numbers int[],
    uuids uuid[], tiers "Tier"[], padded char(3)[], flags boolean[], "parentId" int)`,
  `INSERT INTO "Doc" (id, groups, codes, numbers, uuids, tiers, "parentId") VALUES
    (1, '{a,b}', '{a,b}', '{1,2}', '{${UUID}}', '{LOW}', 2),
    (2, '{A,"c,d"}', '{abcde}', '{3}', '{}', '{HIGH}', NULL),
    (3, '{}', '{}', '{}', '{}', '{}', 4),
    (4, NULL, NULL, NULL, NULL, NULL, 1)`,
];

const among = { in: currentUser('values') };
const COLUMNS = ['groups', 'codes', 'numbers', 'uuids', 'tiers', 'padded', 'flags'];
let app: Hiding;
let prisma: Json;
let close: () => Promise<void>;
beforeAll(async () => {
  const postgresql = PROVIDERS.find((each) => each === 'postgresql')!;
  ({ prisma, close } = await openPrisma(postgresql, {}, { models, tables }));
  app = await hiding({
    ...Object.fromEntries(COLUMNS.map((name) => [name, { $unless: { [name]: among } }])),
    everyChild: { $unless: { children: { $every: { groups: among } } } },
    none: { groups: among },
    range: { $unless: { numbers: { gt: 1, lt: 3 } } },
  });
});
afterAll(() => close());

const whereFor = async (rule: string, values: unknown[]) =>
  prismaWhere(prisma.doc, await app.filterFor(rule, { values }));

test.each([
  ['groups', ['b', 'x'], [1]],
  ['groups', ['A'], [2]],
  ['groups', ['c,d', 'a'], [1, 2]],
  ['groups', ['c'], []],
  ['groups', [], []],
  ['codes', ['a', 'abcdef'], [1]],
  ['numbers', ['3', 1.5, 2 ** 40], [2]],
  ['numbers', [1.5], []],
  ['uuids', [UUID, 'x'], [1]],
  // Through PGlite, Prisma sends a list of enum members as malformed text.
  ...(ON_SERVERS ? [['tiers', ['HIGH', 'x'], [2]] as Json] : []),
  ['everyChild', ['a'], [2, 3]],
])('%s among %j gives the rows that the check shows', async (rule, values, ids) => {
  const orderBy = { id: 'asc' };
  const where = await whereFor(rule, values);
  const found = await prisma.doc.findMany({ where, orderBy, select: { id: true } });
  expect(found.map(({ id }: Json) => id)).toEqual(ids);
  // PGlite's adapter for Prisma 6 cannot read such rows. The servers' can.
  if (isPrisma6 && !ON_SERVERS) return;
  const rows = await prisma.doc.findMany({ orderBy, include: { children: true } });
  expect(await app.shown([rule], rows, { values })).toEqual([ids]);
});

test.each([
  ['none', ['a'], 'can only search for one of some values'],
  ['range', [], 'can only search for one of some values'],
  ['padded', ['a'], 'may compare loosely'],
  ['flags', [true], 'cannot search exactly'],
])('%s throws', (rule, values, message) => expect(whereFor(rule, values)).rejects.toThrow(message));
