// The tickets of handles.ts, with Prisma on PGlite.
import { AbilityBuilder } from '@casl/ability';
import { accessibleBy, createPrismaAbility } from '@casl/prisma/runtime';
import { PGlite } from '@electric-sql/pglite';
import {
  guardedPrisma,
  prismaFetchers,
  type HandleOptions,
} from 'nestjs-absinthe-permission/prisma';
import { PrismaPGlite } from 'pglite-prisma-adapter';
import { MEMBERS, PAGE, PROJECTS, TICKETS, type Access, type TicketStore } from './handles.js';
import { loadPrisma } from './prisma-tickets.js';

const TABLES = `
  CREATE TABLE project (id int PRIMARY KEY, open boolean NOT NULL);
  CREATE TABLE member ("projectId" int, "userId" int, PRIMARY KEY ("projectId", "userId"));
  CREATE TABLE ticket (id int PRIMARY KEY, title text NOT NULL, "ownerId" int NOT NULL, "projectId" int NOT NULL)`;

const ofMyProjects = (userId: number) => ({ project: { is: { members: { some: { userId } } } } });

function whereByCasl(userId: number, action: string): object {
  const { can, build } = new AbilityBuilder(createPrismaAbility);
  can(['read', 'update'], 'ticket', { ownerId: userId } as never);
  can('read', 'ticket', ofMyProjects(userId) as never);
  return accessibleBy(build() as never, action as never).ofType('ticket' as never) as object;
}

export async function openStore(access: Access): Promise<TicketStore> {
  const database = await PGlite.create();
  await database.exec(TABLES);
  const prisma = await loadPrisma(new PrismaPGlite(database));
  await prisma.project.createMany({ data: PROJECTS });
  await prisma.member.createMany({ data: MEMBERS });
  for (let start = 0; start < TICKETS.length; start += 1000)
    await prisma.ticket.createMany({ data: TICKETS.slice(start, start + 1000) });
  await database.exec('ANALYZE');

  const tickets = (options: HandleOptions) =>
    (access === 'handle' ? guardedPrisma(prisma, options) : prisma).ticket;
  const whereFor = (userId: number, action: 'read' | 'update') => {
    if (access !== 'by hand') return access === 'CASL' ? whereByCasl(userId, action) : {};
    const own = { ownerId: userId };
    return action === 'read' ? { OR: [own, ofMyProjects(userId)] } : own;
  };
  return {
    fetchers: prismaFetchers(prisma),
    fetcherKey: 'ticket',
    async page(options, userId) {
      const [ticket, where] = [tickets(options), whereFor(userId, 'read')];
      const rows = await ticket.findMany({ where, orderBy: { id: 'asc' }, take: PAGE });
      return { rows, totalCount: await ticket.count({ where }) };
    },
    async rename(options, userId, id) {
      const where = { ...whereFor(userId, 'update'), id };
      return (await tickets(options).update({ where, data: { title: `Ticket ${id}` } })) ? 1 : 0;
    },
  };
}
