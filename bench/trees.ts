// One check in a tree, and in one of ten times the size, with TypeORM on SQLite and PostgreSQL.
import 'reflect-metadata';
import { NestFactory } from '@nestjs/core';
import { Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import {
  AbsinthePermissionModule,
  AbsinthePermissionService,
  Actions,
  currentUser,
} from 'nestjs-absinthe-permission';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  DataSource,
  Entity,
  Index,
  ManyToOne,
  PrimaryColumn,
  type DataSourceOptions,
  type Relation,
} from 'typeorm';
import { PGliteDriver } from 'typeorm-pglite';
import { appModule, CALLER_ID, newContext } from './nest.js';

const [SIZES, RUNS] = [[10_000, 100_000], Number(process.env.RUNS ?? 21)];
/** It is eight levels deep at each size. */
const CHECKED = 9000;
/** Both databases run in this process, so its own time counts them, and no other program. */
function cpuTime() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}
const me = currentUser('id');

@Actions<Folder>({
  edit: [{ ownerId: me }, { parent: { $may: 'Folder#edit' } }],
  view: [{ $may: 'Folder#edit' }, { guestId: me }, { parent: { $may: 'Folder#view' } }],
})
@ObjectType()
@Entity('folder')
class Folder {
  @Field(() => Int) @PrimaryColumn('int') id!: number;
  @Index() @Column('int') ownerId!: number;
  @Index() @Column('int', { nullable: true }) guestId!: number | null;
  @Index() @Column('int') parentId!: number;
  @ManyToOne(() => Folder, { createForeignKeyConstraints: false }) parent!: Relation<Folder>;
}
@Resolver()
class Folders {
  @Query(() => [Folder]) folders() {
    return [];
  }
}

/** Each folder has four children, and the caller owns the root. */
async function grow(source: DataSource, size: number) {
  await source.query('DELETE FROM folder');
  await source.query(`
    WITH RECURSIVE numbers(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM numbers WHERE i < ${size})
    INSERT INTO folder (id, "ownerId", "parentId")
    SELECT i, ${CALLER_ID} + i - 1, (i + 2) / 4 FROM numbers`);
  await source.query('ANALYZE');
}

/** The median in milliseconds of processor time, after a run that warms up. */
async function time(permissions: AbsinthePermissionService, action: string) {
  const times: number[] = [];
  for (let run = 0; run <= RUNS; run++) {
    const begun = cpuTime();
    if (!(await permissions.can(newContext(), `Folder#${action}`, { key: CHECKED })))
      throw new Error(`The owner of the root may not ${action}.`);
    if (run > 0) times.push(cpuTime() - begun);
  }
  return times.sort((a, b) => a - b)[RUNS >> 1]!.toFixed(1);
}

const DATABASES = {
  SQLite: { type: 'sqljs' },
  PostgreSQL: { type: 'postgres', driver: new PGliteDriver().driver },
};
console.log(`| Milliseconds, one tree / one within another | ${SIZES.join(' | ')} |`);
for (const [name, driver] of Object.entries(DATABASES)) {
  const options = { ...driver, entities: [Folder], synchronize: true } as DataSourceOptions;
  const source = await new DataSource(options).initialize();
  const imports = [AbsinthePermissionModule.forRoot({ fetchers: typeormFetchers(source) })];
  const app = await NestFactory.createApplicationContext(appModule([Folders], imports), {
    logger: ['error'],
  });
  const permissions = app.get(AbsinthePermissionService);
  const cells: string[] = [];
  for (const size of SIZES) {
    await grow(source, size);
    cells.push(`${await time(permissions, 'edit')} / ${await time(permissions, 'view')}`);
  }
  console.log(`| ${name} | ${cells.join(' | ')} |`);
  await Promise.all([source.destroy(), app.close()]);
}
