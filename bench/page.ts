// A page of 20 rows under a `read` action that goes through two relations.
import { Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import * as library from 'nestjs-absinthe-permission';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  Entity,
  LessThanOrEqual,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type Relation,
} from 'typeorm';
import { openDatabase } from '../test/support/databases.js';
import { executing, schemaOf } from './nest.js';

const PAGE = 20;

export interface Loading {
  withRelations: boolean;
  trustLoaded?: true;
}

/** Without rules, the resolver's query alone. `queries` counts the statements of one step. */
export async function pageOf(hasRules: boolean, { withRelations, trustLoaded }: Loading) {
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
    @OneToMany(() => Watcher, (watcher) => watcher.ticket) watchers!: Relation<Watcher>[];
  }
  @Entity('watcher')
  class Watcher {
    @PrimaryColumn('integer') ticketId!: number;
    @PrimaryColumn('integer') userId!: number;
    @ManyToOne(() => Ticket, (ticket) => ticket.watchers) ticket!: Ticket;
  }

  const source = await openDatabase('PostgreSQL', [Project, Member, Ticket, Watcher]);
  // PGlite has one database for the whole process, which another contender may have filled.
  await source.query('TRUNCATE project CASCADE');
  // The caller, user 1, is a member of the even projects and watches the odd tickets.
  await source.query('INSERT INTO project (id) SELECT generate_series(0, 9)');
  await source.query(`INSERT INTO member ("projectId", "userId")
    SELECT id, n + id % 2 FROM project, generate_series(1, 5) n`);
  await source.query(`INSERT INTO ticket (id, "projectId")
    SELECT n, n % 10 FROM generate_series(1, 1000) n`);
  await source.query(
    'INSERT INTO watcher ("ticketId", "userId") SELECT id, 2 - id % 2 FROM ticket',
  );
  await source.query('ANALYZE');

  @Resolver()
  class Tickets {
    @Query(() => [Ticket])
    tickets() {
      return source.getRepository(Ticket).find({
        where: { id: LessThanOrEqual(PAGE) },
        relations: withRelations ? { project: { members: true }, watchers: true } : {},
        order: { id: 'ASC' },
      });
    }
  }

  const isCaller = { $some: { userId: library.currentUser('id') } };
  if (hasRules)
    library.Actions({ read: [{ 'project.members': isCaller }, { watchers: isCaller }] })(Ticket);
  if (hasRules && trustLoaded) library.StoredAs(Ticket, { trustLoaded })(Ticket);
  const fetchers = typeormFetchers(source);
  const schema = await schemaOf(
    [Tickets],
    hasRules ? [library.AbsinthePermissionModule.forRoot({ fetchers })] : [],
  );
  const step = executing(schema, '{ tickets { id } }');

  async function queries() {
    let count = 0;
    source.subscribers.push({ afterQuery: () => void count++ });
    await step();
    source.subscribers.pop();
    return count;
  }
  const tickets = Array.from({ length: PAGE }, (_, index) => ({ id: index + 1 }));
  return { step, expected: { tickets }, queries };
}
