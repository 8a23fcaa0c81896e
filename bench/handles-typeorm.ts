// The tickets of handles.ts, with TypeORM on PGlite.
import { guardedRepository, typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn, type Relation } from 'typeorm';
import { openDatabase } from '../test/support/databases.js';
import { MEMBERS, PAGE, PROJECTS, TICKETS, type Access, type TicketStore } from './handles.js';

@Entity('project')
class Project {
  @PrimaryColumn('int') id!: number;
  @OneToMany(() => Member, (member) => member.project) members!: Relation<Member>[];
}
@Entity('member')
class Member {
  @PrimaryColumn('int') projectId!: number;
  @PrimaryColumn('int') userId!: number;
  @ManyToOne(() => Project, (project) => project.members) project!: Project;
}
@Entity('ticket')
class Ticket {
  @PrimaryColumn('int') id!: number;
  @Column('text') title!: string;
  @Column('int') ownerId!: number;
  @Column('int') projectId!: number;
  @ManyToOne(() => Project) project!: Project;
}

const VISIBLE = `ticket.ownerId = :userId OR EXISTS
  (SELECT 1 FROM member WHERE "projectId" = ticket.projectId AND "userId" = :userId)`;

export async function openStore(access: Access): Promise<TicketStore> {
  const source = await openDatabase('PostgreSQL', [Project, Member, Ticket]);
  await source.manager.insert(Project, PROJECTS);
  await source.manager.insert(Member, MEMBERS);
  for (let start = 0; start < TICKETS.length; start += 1000)
    await source.manager.insert(Ticket, TICKETS.slice(start, start + 1000));
  await source.query('ANALYZE');

  const tickets = source.getRepository(Ticket);
  return {
    fetchers: typeormFetchers(source),
    fetcherKey: 'Ticket',
    async page(options, userId) {
      const [rows, totalCount] = await (access === 'handle'
        ? guardedRepository(tickets, options).findAndCount({ order: { id: 'ASC' }, take: PAGE })
        : tickets
            .createQueryBuilder('ticket')
            .where(VISIBLE, { userId })
            .orderBy('ticket.id')
            .take(PAGE)
            .getManyAndCount());
      return { rows, totalCount };
    },
    async rename(options, userId, id) {
      const values = { title: `Ticket ${id}` };
      const { affected } = await (access === 'handle'
        ? guardedRepository(tickets, options).update({ id }, values)
        : tickets.update({ id, ownerId: userId }, values));
      return affected ?? 0;
    },
  };
}
