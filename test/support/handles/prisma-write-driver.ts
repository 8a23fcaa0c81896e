// Runs the shared cases of writes through a guarded Prisma client.
import { guardedPrisma, prismaFetchers } from 'nestjs-absinthe-permission/prisma';
import type { Json } from '../model.js';
import { openPrisma, usesMySqlProvider, type Provider } from '../prisma.js';
import type { Write, WriteDriver } from './write-cases.js';

const models = `
  model Project {
    id      Int @id
    orgId   Int
    members Member[]
    tasks   Task[]
  }
  model Member {
    id        Int     @id
    userId    Int
    projectId Int
    project   Project @relation(fields: [projectId], references: [id])
  }
  model Task {
    id        Int      @id
    ownerId   Int?
    projectId Int?
    project   Project? @relation(fields: [projectId], references: [id])
    points    Int      @default(1)
    isLocked  Boolean  @default(false)
  }`;

const TABLES = [
  '"Project" (id integer PRIMARY KEY, "orgId" integer NOT NULL)',
  '"Member" (id integer PRIMARY KEY, "userId" integer NOT NULL, "projectId" integer NOT NULL)',
  '"Task" (id integer PRIMARY KEY, "ownerId" integer, "projectId" integer, points integer NOT NULL DEFAULT 1, "isLocked" boolean NOT NULL DEFAULT false)',
].map((table) => `CREATE TABLE ${table}`);

/** The statements for a provider, from those with PostgreSQL's quotes. */
export const quotedFor = (provider: Provider, statements: string[]) =>
  statements.map((each) => (usesMySqlProvider(provider) ? each.replaceAll('"', '`') : each));

/** The values with `connect`, `disconnect` and `set` in place of plain ones. */
function spellOut({ kind, values: { projectId, ...others } }: Write) {
  const data: Json = {};
  for (const [name, value] of Object.entries(others))
    data[name] = kind === 'update' ? { set: value } : value;
  if (projectId) data.project = { connect: { id: projectId } };
  if (projectId === null && kind === 'update') data.project = { disconnect: true };
  return data;
}

async function run(task: Json, write: Write, exists: boolean): Promise<boolean> {
  const { kind, id, values, increments, form } = write;
  const where = { id };
  const computed = increments && { points: { increment: 1 } };
  const [data, spelt] = [values, spellOut(write)].map((each) => ({ ...each, ...computed }));
  const forms = {
    create: [
      () => task.create({ data: { id, ...data } }),
      () => task.create({ data: { id, ...spelt } }),
      () => task.createMany({ data: [{ id, ...data }] }),
      () => task.upsert({ where, create: { id, ...data }, update: {} }),
    ],
    update: [
      () => task.update({ where, data }),
      () => task.update({ where, data: spelt }),
      () => task.updateMany({ where, data }),
      ...(exists ? [() => task.upsert({ where, create: { id }, update: data })] : []),
    ],
    delete: [() => task.delete({ where }), () => task.deleteMany({ where })],
  }[kind];
  try {
    return (await forms[form % forms.length]!()).count !== 0;
  } catch (error) {
    if ((error as Json).code === 'P2025') return false;
    throw error;
  }
}

export async function openWriteDriver(provider: Provider) {
  const tables = quotedFor(provider, TABLES);
  const { prisma, close } = await openPrisma(provider, {}, { models, tables });
  const driver: WriteDriver = {
    options: () => ({ fetchers: prismaFetchers(prisma) }),
    async fill(rows) {
      for (const [model, data] of Object.entries(rows)) {
        await prisma[model.toLowerCase()].deleteMany();
        await prisma[model.toLowerCase()].createMany({ data });
      }
    },
    tasks: () => prisma.task.findMany({ orderBy: { id: 'asc' } }),
    async write(options, write) {
      const { task }: Json = guardedPrisma(prisma, options);
      const exists = write.kind === 'update' && (await task.count({ where: { id: write.id } })) > 0;
      return run(task, write, exists);
    },
  };
  return { driver, close };
}
