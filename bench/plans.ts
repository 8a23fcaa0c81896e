// The first page and the count of 1,000,000 tickets on a PostgreSQL server, beside hand-written SQL.
import 'reflect-metadata';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { NestFactory } from '@nestjs/core';
import { Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { PrismaPg } from '@prisma/adapter-pg';
import {
  AbsinthePermissionModule,
  AbsinthePermissionService,
  Actions,
  currentUser,
} from 'nestjs-absinthe-permission';
import { prismaWhere } from 'nestjs-absinthe-permission/prisma';
import { applyFilter } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  DataSource,
  Entity,
  Index,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type Relation,
} from 'typeorm';
import { appModule, CALLER_ID, newContext } from './nest.js';
import { generatePrisma, loadPrisma } from './prisma-tickets.js';

const [TICKETS, PROJECTS, RUNS] = [1_000_000, 20_000, 5];
/** A query that takes longer is cut off, and reported as that. */
const LIMIT_MS = 5000;
const me = currentUser('id');

@Entity('project')
class Project {
  @PrimaryColumn('int') id!: number;
  @Index() @Column('boolean') open!: boolean;
  @OneToMany(() => Member, (member) => member.project) members!: Member[];
}
@Entity('member')
class Member {
  @PrimaryColumn('int') projectId!: number;
  @Index() @PrimaryColumn('int') userId!: number;
  @ManyToOne(() => Project, { createForeignKeyConstraints: false }) project!: Relation<Project>;
}
@Actions<Ticket>({
  read: [{ 'project.open': true }, { ownerId: me }, { 'project.members.userId': me }],
})
@ObjectType()
@Entity('ticket')
class Ticket {
  @Field(() => Int) @PrimaryColumn('int') id!: number;
  @Column('text') title!: string;
  @Index('by_owner') @Column('int') ownerId!: number;
  @Index() @Column('int') projectId!: number;
  @ManyToOne(() => Project, { createForeignKeyConstraints: false }) project!: Project;
}
@Resolver()
class Tickets {
  @Query(() => [Ticket]) tickets() {
    return [];
  }
}

const OPEN = 'SELECT id FROM project WHERE open';
const JOINED = `SELECT "projectId" FROM member WHERE "userId" = ${CALLER_ID}`;
const OWN = `"ownerId" = ${CALLER_ID}`;
const PAGE = 'ORDER BY id LIMIT 20';
const WAYS = [OWN, `"projectId" IN (${OPEN})`, `"projectId" IN (${JOINED})`];
const where = (sql: string) => [
  `SELECT * FROM ticket WHERE ${sql} ${PAGE}`,
  `SELECT COUNT(*) FROM ticket WHERE ${sql}`,
];
/** The page and the count, in each form. */
const BY_HAND = {
  IN: where(`${OWN} OR "projectId" IN (${OPEN} UNION ${JOINED})`),
  ANY: where(`${OWN} OR "projectId" = ANY(ARRAY(${OPEN} UNION ${JOINED}))`),
  UNION: [
    `${WAYS.map((way) => `(SELECT * FROM ticket WHERE ${way} ${PAGE})`).join(' UNION ')} ${PAGE}`,
    `SELECT COUNT(*) FROM (${WAYS.map((way) => `SELECT id FROM ticket WHERE ${way}`).join(' UNION ')}) ids`,
  ],
};
const CASES = [
  { name: '10% of projects are public', open: 2000, joined: 3 },
  { name: '5 are public', open: 5, joined: 3 },
  { name: 'None is', open: 0, joined: 3 },
  { name: 'A member of 5,000 projects', open: 0, joined: 5000 },
  { name: 'The same, no index on the owner', open: 0, joined: 5000, before: 'DROP INDEX by_owner' },
];

/** Gives a page's rows, or one row with a count. */
type Ask = () => Promise<object[]>;

/** The median in milliseconds, after a run that warms up and checks the answer. */
async function time(form: string, ask: Ask, answers: Set<string>) {
  const times: number[] = [];
  for (let run = 0; run <= RUNS; run++) {
    const begun = performance.now();
    const rows = await ask().catch((error: Error) => {
      if (!error.message.includes('statement timeout')) throw error;
    });
    if (!rows) return Infinity;
    if (run > 0) times.push(performance.now() - begun);
    answers.add(rows.map((row): unknown => Object.values(row)[0]).join());
  }
  if (answers.size > 1) throw new Error(`"${form}" gives another answer than the other forms.`);
  return times.sort((a, b) => a - b)[RUNS >> 1]!;
}

async function measure(source: DataSource, url: string, permissions: AbsinthePermissionService) {
  await source.query(`
    INSERT INTO project SELECT i, false FROM generate_series(1, ${PROJECTS}) i;
    INSERT INTO member SELECT 1 + i % ${PROJECTS}, 2 + i / 5 FROM generate_series(1, 100000) i;
    INSERT INTO ticket (id, title, "ownerId", "projectId")
    SELECT i, 'Ticket ' || i, 1 + ABS(HASHINT4(-i)) % 50000, 1 + ABS(HASHINT4(i)) % ${PROJECTS}
    FROM generate_series(1, ${TICKETS}) i`);
  await source.query('VACUUM ANALYZE');
  const filter = await permissions.filterFor(newContext(), 'Ticket#read');
  const ours = (relations: 'exists' | 'keys') => {
    const query = () => applyFilter(source.createQueryBuilder(Ticket, 't'), filter, { relations });
    const queries = [query().orderBy('t.id').limit(20), query().select('COUNT(*)')];
    return queries.map((each) => () => source.query(...each.getQueryAndParameters()));
  };
  generatePrisma();
  const prisma = await loadPrisma(
    new PrismaPg({ connectionString: url, statement_timeout: LIMIT_MS }),
  );
  const withPrisma = (where: () => unknown): Ask[] => [
    async () => prisma.ticket.findMany({ where: await where(), orderBy: { id: 'asc' }, take: 20 }),
    async () => [{ count: await prisma.ticket.count({ where: await where() }) }],
  ];
  const byProjectIds = async () => {
    const where = { OR: [{ open: true }, { members: { some: { userId: CALLER_ID } } }] };
    const projects: Project[] = await prisma.project.findMany({ where, select: { id: true } });
    return { OR: [{ ownerId: CALLER_ID }, { projectId: { in: projects.map(({ id }) => id) } }] };
  };
  const forms: Record<string, Ask[]> = {
    exists: ours('exists'),
    keys: ours('keys'),
    ...Object.fromEntries(
      Object.entries(BY_HAND).map(([name, both]) => [
        `By hand: ${name}`,
        both.map((sql) => () => source.query(sql)),
      ]),
    ),
    prismaWhere: withPrisma(() => prismaWhere(prisma.ticket, filter)),
    'Prisma by hand: ids first': withPrisma(byProjectIds),
  };

  console.log(`| Milliseconds, page / count | ${Object.keys(forms).join(' | ')} |`);
  for (const { name, open, joined, before = '' } of CASES) {
    await source.query(`
      UPDATE project SET open = id <= ${open} WHERE open <> (id <= ${open});
      DELETE FROM member WHERE "userId" = ${CALLER_ID};
      INSERT INTO member SELECT ${PROJECTS} - i, ${CALLER_ID} FROM generate_series(1, ${joined}) i;
      ${before}`);
    await source.query('VACUUM ANALYZE project, member');
    await source.query(`SET statement_timeout = ${LIMIT_MS}`);
    const answers = [new Set<string>(), new Set<string>()];
    const cells: string[] = [];
    for (const [form, queries] of Object.entries(forms)) {
      const both: string[] = [];
      for (const [at, query] of queries.entries()) {
        const ms = await time(form, query, answers[at]!);
        both.push(ms === Infinity ? `over ${LIMIT_MS}` : ms.toFixed(ms < 10 ? 1 : 0));
      }
      cells.push(both.join(' / '));
    }
    await source.query('RESET statement_timeout');
    console.log(`| ${name} | ${cells.join(' | ')} |`);
  }
  await prisma.$disconnect();
}

// By its path from the project's root, since this file runs from dist/.
const { DatabaseServers } = await import(pathToFileURL('scripts/database-servers.js').href);
const folder = mkdtempSync(join(tmpdir(), 'database-servers-'));
const servers = new DatabaseServers(folder);
try {
  const module = appModule([Tickets], [AbsinthePermissionModule.forRoot()]);
  const app = await NestFactory.createApplicationContext(module, { logger: ['error'] });
  const url = await servers.startPostgres();
  const source = await new DataSource({
    type: 'postgres',
    url,
    entities: [Project, Member, Ticket],
    synchronize: true,
    // One connection, so that its settings hold for every query.
    poolSize: 1,
  }).initialize();
  await measure(source, url, app.get(AbsinthePermissionService));
  await Promise.all([source.destroy(), app.close()]);
} finally {
  await servers.stop();
  rmSync(folder, { recursive: true, force: true });
}
