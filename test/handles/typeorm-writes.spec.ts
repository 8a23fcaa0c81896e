import { afterAll, beforeAll, describe } from '@jest/globals';
import { guardedRepository, typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type DataSource,
  type Relation,
} from 'typeorm';
import { DATABASES, openDatabase } from '../support/databases.js';
import { testWritesAgainstRowSecurity, type WriteDriver } from '../support/handles/write-cases.js';
import type { Json } from '../support/model.js';

const loose = { createForeignKeyConstraints: false };

@Entity()
class Project {
  @PrimaryColumn('int') id!: number;
  @Column('int') orgId!: number;
  @OneToMany(() => Member, (member) => member.project) members!: Member[];
}
@Entity()
class Member {
  @PrimaryColumn('int') id!: number;
  @Column('int') projectId!: number;
  @Column('int') userId!: number;
  @ManyToOne(() => Project, (project) => project.members, loose) project!: Relation<Project>;
}
@Entity()
class Task {
  @PrimaryColumn('int') id!: number;
  @Column('int', { nullable: true }) ownerId!: number | null;
  @Column('int', { nullable: true }) projectId!: number | null;
  @Column('int', { default: 1 }) points!: number;
  @Column({ type: Boolean, default: false }) isLocked!: boolean;
  @ManyToOne(() => Project, loose) project!: Project | null;
}

const driverOf = (source: DataSource): WriteDriver => ({
  options: () => ({ fetchers: typeormFetchers(source) }),
  async fill(rows) {
    for (const [name, list] of Object.entries(rows)) {
      await source.createQueryBuilder().delete().from(name).execute();
      if (list.length > 0) await source.manager.insert(name, structuredClone(list));
    }
  },
  tasks: async () =>
    (await source.manager.find(Task, { order: { id: 'ASC' } })).map((task) => ({ ...task })),
  async write(options, { kind, id, values, increments, form }) {
    const tasks = guardedRepository<Json>(source.getRepository(Task), options);
    const { projectId, ...others } = values;
    const asRelation = (project: unknown) =>
      projectId === undefined ? others : { ...others, project };
    const data = [values, asRelation(projectId), asRelation(projectId && { id: projectId })][
      form % 3
    ];
    const byRecord = form % 2 === 0;
    if (kind === 'create')
      return Boolean(await tasks[byRecord ? 'save' : 'insert']({ id, ...data }));

    const criteria = [id, [id], { id }, [{ id }], [{ id }, { id: 0 }]][form % 5] as Json;
    const found = await tasks.findOneBy({ id });
    if (kind === 'delete') await (byRecord && found ? tasks.remove(found) : tasks.delete(criteria));
    else if (increments && Object.keys(values).length === 0)
      await tasks.increment({ id }, 'points', 1);
    else if (increments) await tasks.update(criteria, { ...data, points: () => 'points + 1' });
    else
      await (byRecord && found
        ? tasks.save(Object.assign(found, data))
        : tasks.update(criteria, data as Json));
    return found !== null;
  },
});

describe.each(DATABASES)('the writes of a guarded repository on %s', (kind) => {
  let source: DataSource;
  beforeAll(async () => void (source = await openDatabase(kind, [Project, Member, Task])));
  afterAll(() => source.destroy());

  testWritesAgainstRowSecurity(() => driverOf(source), 12);
});
