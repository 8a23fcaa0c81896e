// Tickets in projects on a PostgreSQL server, with one face for TypeORM and Prisma.
import { PrismaPg } from '@prisma/adapter-pg';
import { prismaFetchers } from 'nestjs-absinthe-permission/prisma';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  DataSource,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type Relation,
} from 'typeorm';
import { createOnServer } from '../databases.js';
import type { Json } from '../model.js';
import { openPrisma } from '../prisma.js';

@Entity()
class Project {
  @PrimaryColumn('int') id!: number;
  @OneToMany(() => Member, (member) => member.project) members!: Member[];
}
@Entity()
class Member {
  @PrimaryColumn('int') projectId!: number;
  @PrimaryColumn('int') userId!: number;
  @Column('text') role!: string;
  @ManyToOne(() => Project, (project) => project.members) project!: Relation<Project>;
}
@Entity()
class Ticket {
  @PrimaryColumn('int') id!: number;
  @Column('text') title!: string;
  @Column('int') projectId!: number;
  @ManyToOne(() => Project) project!: Project;
}

/** A check that waits for a second connection fails after this, and does not hang. */
const POOL = { max: 1, connectionTimeoutMillis: 3000 };

/** A data source on a pool of one connection. */
export const connect = (options: object) =>
  new DataSource({
    type: 'postgres',
    entities: [Project, Member, Ticket],
    synchronize: true,
    extra: POOL,
    ...options,
  }).initialize();

/** An ORM. A `client` is its own, or a transaction's. */
export interface Orm {
  name: string;
  /** An empty database, on a pool of one connection. */
  open(): Promise<{ client: Json; url: string; close(): Promise<unknown> }>;
  fetchers(client: Json, pick: (context: Json) => Json): Json;
  transaction<Result>(client: Json, run: (client: Json) => Promise<Result>): Promise<Result>;
  insert(client: Json, model: string, data: object): Promise<unknown>;
  tickets(client: Json): Promise<Json[]>;
}

export const typeorm: Orm = {
  name: 'TypeORM',
  async open() {
    const { url } = await createOnServer('PostgreSQL');
    const source = await connect({ url });
    return { client: source.manager, url, close: () => source.destroy() };
  },
  fetchers: (client, manager) =>
    typeormFetchers(client.dataSource ?? client.connection, { manager }),
  transaction: (client, run) => client.transaction(run),
  insert: (client, model, data) => client.insert(model, data),
  tickets: (client) => client.find(Ticket, { order: { id: 'ASC' } }),
};

export const prisma: Orm = {
  name: 'Prisma',
  async open() {
    const { url } = await createOnServer('PostgreSQL');
    const adapter = new PrismaPg({ connectionString: url, ...POOL });
    const opened = await openPrisma('postgresql', { adapter });
    return { client: opened.prisma, url, close: opened.close };
  },
  fetchers: (own, client) => prismaFetchers(own, { client }),
  transaction: (client, run) => client.$transaction(run, { maxWait: 30_000, timeout: 30_000 }),
  insert: (client, model, data) => client[model.toLowerCase()].create({ data }),
  tickets: (client) => client.ticket.findMany({ orderBy: { id: 'asc' } }),
};

/** Stores a project with one member and one ticket, which has the project's id. */
export async function addProject(orm: Orm, client: Json, id: number, userId: number) {
  await orm.insert(client, 'Project', { id });
  await orm.insert(client, 'Member', { projectId: id, userId, role: 'editor' });
  const ticket = { id, title: `Ticket ${id}`, projectId: id };
  await orm.insert(client, 'Ticket', ticket);
  return ticket;
}
