// Rules that read the members of a project that has 20,000, on rows loaded without relations.
import { Args, Context, Field, Int, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import {
  AbsinthePermissionModule,
  Actions,
  currentUser,
  RequireAction,
  type BatchLookup,
} from 'nestjs-absinthe-permission';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { Column, Entity, In, ManyToOne, OneToMany, PrimaryColumn, type Relation } from 'typeorm';
import { openDatabase } from '../test/support/databases.js';
import { executing, schemaOf, type AppContext } from './nest.js';

const MEMBERS = 20_000;
const TICKETS = 1000;
/** The caller is a member of this project, which has the odd tickets. */
const PROJECT = 1;

const upTo = (last: number) =>
  `WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < ${last})`;

const TASKS = {
  mutation: { query: 'mutation { edit(id: 1) }', expected: { edit: true } },
  list: {
    query: '{ tickets { id } }',
    expected: {
      tickets: Array.from({ length: TICKETS / 2 }, (_, index) => ({ id: 2 * index + 1 })),
    },
  },
};

export type Checker = 'by hand' | 'typeormFetchers' | 'loads relations';

export async function checkingMembers(checker: Checker, task: keyof typeof TASKS) {
  @Entity('project')
  class Project {
    @PrimaryColumn('integer') id!: number;
    @OneToMany(() => Member, (member) => member.project) members!: Relation<Member>[];
  }
  @Entity('member')
  class Member {
    @PrimaryColumn('integer') projectId!: number;
    @PrimaryColumn('integer') userId!: number;
    @ManyToOne(() => Project, (project) => project.members) project!: Project;
  }
  @Entity('ticket')
  @ObjectType()
  class Ticket {
    @PrimaryColumn('integer') @Field(() => Int) id!: number;
    @Column('integer') projectId!: number;
    @ManyToOne(() => Project) project!: Project;
  }

  const source = await openDatabase('PostgreSQL', [Project, Member, Ticket]);
  // PGlite has one database for the whole process, which another contender may have filled.
  await source.query('TRUNCATE project CASCADE');
  await source.query('INSERT INTO project (id) VALUES (0), (1)');
  await source.query(`INSERT INTO member ("projectId", "userId")
    ${upTo(MEMBERS)} SELECT ${PROJECT}, n FROM numbers`);
  await source.query(`INSERT INTO ticket (id, "projectId")
    ${upTo(TICKETS)} SELECT n, n % 2 FROM numbers`);
  await source.query('ANALYZE');
  const tickets = source.getRepository(Ticket);

  const isOurs = checker !== 'by hand';
  const ofMember = (ids: number[], { user }: AppContext) =>
    tickets.findBy({ id: In(ids), project: { members: { userId: user.id as number } } });

  @Resolver()
  class Tickets {
    @(isOurs ? RequireAction('Ticket#read') : () => undefined)
    @Mutation(() => Boolean)
    async edit(@Args('id', { type: () => Int }) id: number, @Context() context: AppContext) {
      return isOurs || (await ofMember([id], context)).length === 1;
    }

    @Query(() => [Ticket])
    async tickets(@Context() context: AppContext) {
      const rows = await tickets.find({ order: { id: 'ASC' } });
      if (isOurs) return rows;
      const ids = rows.map(({ id }) => id);
      const allowed = new Set((await ofMember(ids, context)).map(({ id }) => id));
      return rows.filter(({ id }) => allowed.has(id));
    }
  }

  const loadsRelations = {
    fetchMany: ({ values }: BatchLookup) =>
      tickets.find({ where: { id: In(values) }, relations: { project: { members: true } } }),
  };
  const fetchers =
    checker === 'loads relations' ? { Ticket: loadsRelations } : typeormFetchers(source);
  if (isOurs)
    Actions({ read: [{ 'project.members': { $some: { userId: currentUser('id') } } }] })(Ticket);
  const schema = await schemaOf(
    [Tickets],
    isOurs ? [AbsinthePermissionModule.forRoot({ fetchers })] : [],
  );
  return { step: executing(schema, TASKS[task].query), expected: TASKS[task].expected };
}
