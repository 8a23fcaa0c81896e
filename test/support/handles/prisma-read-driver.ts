// The shared read cases on Prisma: their models, and their queries in Prisma's form.
import { guardedPrisma, prismaFetchers } from 'nestjs-absinthe-permission/prisma';
import { start } from '../app.js';
import type { Json } from '../model.js';
import { openPrisma, usesMySqlProvider, type Provider } from '../prisma.js';
import { MODELS, tidy, type Data, type Include, type Query, type Where } from './read-cases.js';

const COLUMNS = 'id Int @id\nlevel Int?\nsize Int';
const models = `
  model Person {
    ${COLUMNS}
    bossId  Int?
    boss    Person?  @relation("boss", fields: [bossId], references: [id])
    reports Person[] @relation("boss")
    tasks   Task[]
    @@unique([size, id])
  }
  model Project {
    ${COLUMNS}
    tasks Task[]
    @@unique([size, id])
  }
  model Task {
    ${COLUMNS}
    projectId  Int
    project    Project @relation(fields: [projectId], references: [id])
    assigneeId Int?
    assignee   Person? @relation(fields: [assigneeId], references: [id])
    labels     Label[]
    @@unique([size, id])
  }
  model Label {
    ${COLUMNS}
    tasks Task[]
    @@unique([size, id])
  }`;

const SQL_COLUMNS = 'id integer PRIMARY KEY, level integer, size integer NOT NULL';
const TABLES = [
  `"Person" (${SQL_COLUMNS}, "bossId" integer)`,
  `"Project" (${SQL_COLUMNS})`,
  `"Task" (${SQL_COLUMNS}, "projectId" integer NOT NULL, "assigneeId" integer)`,
  `"Label" (${SQL_COLUMNS})`,
  '"_LabelToTask" ("A" integer NOT NULL, "B" integer NOT NULL)',
];

/** A `ReadDriver` on empty tables, with a way to close it. */
export async function openReadDriver(provider: Provider) {
  const quoted = (sql: string) => (usesMySqlProvider(provider) ? sql.replaceAll('"', '`') : sql);
  const tables = TABLES.map((each) => quoted(`CREATE TABLE ${each}`));
  const { prisma, close } = await openPrisma(provider, {}, { models, tables });
  const fill = async (client: Json, table: string, rows: object[]) => {
    await client.$executeRawUnsafe(quoted(`DELETE FROM "${table}"`));
    if (rows.length === 0) return;
    const names = Object.keys(rows[0]!).map((name) => `"${name}"`);
    const values = rows.map((row) => `(${Object.values(row).map(String)})`);
    await client.$executeRawUnsafe(quoted(`INSERT INTO "${table}" (${names}) VALUES ${values}`));
  };
  return {
    close,
    plain: prisma,
    load: (data: Data): Promise<void> =>
      prisma.$transaction(async (client: Json) => {
        for (const model of MODELS) await fill(client, model, data[model]);
        const links = data.links.map(({ labelId, taskId }) => ({ A: labelId, B: taskId }));
        await fill(client, '_LabelToTask', links);
      }),
    async start(rules: Json) {
      const options = { fetchers: prismaFetchers(prisma), rules, types: [] };
      const { service } = await start({ graphql: false, options });
      return (user: object): Json =>
        guardedPrisma(prisma, { permissions: service, context: { user } });
    },
    readError: (error: Json) =>
      error.code === 'P2025' ? 'not found' : error.getStatus?.() === 403 ? 'refused' : undefined,
  };
}

const OPERATORS = { eq: 'equals', neq: 'not', lt: 'lt', gte: 'gte' };

function toWhere(where: Where): Json {
  switch (where.kind) {
    case 'column':
      return { [where.column]: { [OPERATORS[where.operator]]: where.value } };
    case 'in':
      return { [where.column]: { in: where.values } };
    case 'null':
      return { [where.column]: null };
    case 'and':
    case 'or':
      return { [where.kind.toUpperCase()]: where.parts.map(toWhere) };
    case 'not':
      return { NOT: toWhere(where.part) };
    case 'absent':
      return { [where.relation]: null };
    default:
      return { [where.relation]: { [where.kind]: toWhere(where.where) } };
  }
}

const toInclude = (include: Include): Json =>
  Object.fromEntries(
    Object.entries(include).map(([name, below]) => [name, { include: toInclude(below) }]),
  );

/** Prisma gives null for a required row that is not there, against its own type. A handle refuses. */
export function refuseMissingProject(found: Json): Json {
  return JSON.stringify(found).includes('"project":null') ? { error: 'refused' } : found;
}

export function translate({ model, method, id, skip, take, ...query }: Query) {
  const where = query.where && toWhere(query.where);
  const include = query.include && toInclude(query.include);
  const orderBy = query.order?.map(([column, direction]) => ({ [column]: direction }));
  const rows = (found: Json) => refuseMissingProject(tidy(model, found));
  const bySize = { where, orderBy: { size: 'asc' } };
  const methods: Record<Query['method'], (table: Json) => Promise<unknown>> = {
    many: (table) => table.findMany({ where, include, orderBy, skip, take }).then(rows),
    first: (table) => table.findFirst({ where, include, orderBy }).then(rows),
    byId: (table) => table.findUnique({ where: { id }, include }).then(rows),
    count: (table) => table.count({ where }),
    exists: (table) => table.findFirst({ where, select: { id: true } }).then(Boolean),
    sum: (table) => table.aggregate({ where, _sum: { size: true } }),
    distinct: (table) => table.findMany({ ...bySize, distinct: 'size', select: { size: true } }),
    groups: (table) => table.groupBy({ ...bySize, by: 'size', _count: true }),
  };
  return async (client: Json) => methods[method](client[model.toLowerCase()]);
}
