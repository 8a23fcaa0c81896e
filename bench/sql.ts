// The first page of 100,000 rows, through GraphQL, with the post-op check running behind the filter.
import { Context, Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { Inject, Optional } from '@nestjs/common';
import {
  AbsinthePermissionModule,
  AbsinthePermissionService,
  currentUser,
  PostOpPolicy,
} from 'nestjs-absinthe-permission';
import { applyFilter, loadRelations } from 'nestjs-absinthe-permission/typeorm';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { openDatabase } from '../test/support/databases.js';
import { CALLER_ID, executing, schemaOf, type AppContext } from './nest.js';

const ROWS = 100_000;
const PAGE = 20;

function expectedPage(withCount: boolean) {
  const visible = Array.from({ length: ROWS }, (_, index) => index + 1).filter(
    (id) => id % 3 === 0 || id % 10 === CALLER_ID,
  );
  const rows = visible.slice(0, PAGE).map((id) => ({ id, title: `Ticket ${id}` }));
  return { page: { totalCount: withCount ? visible.length : 0, rows } };
}

export async function firstPage(
  filteredWith: 'rules' | 'by hand',
  database: 'SQLite' | 'PostgreSQL',
  withCount: boolean,
) {
  const isOurs = filteredWith === 'rules';
  const policy = PostOpPolicy({
    secret: true,
    ownerId: { neq: currentUser('id') },
    requiredPermission: 'see',
  });
  @(isOurs ? policy : () => undefined)
  @Entity('ticket')
  @ObjectType()
  class Ticket {
    @PrimaryColumn('integer') @Field(() => Int) id!: number;
    @Column('text') @Field() title!: string;
    @Column('boolean') secret!: boolean;
    @Column('integer') ownerId!: number;
  }
  @ObjectType()
  class Page {
    @Field(() => [Ticket]) rows!: Ticket[];
    @Field(() => Int) totalCount!: number;
  }

  const source = await openDatabase(database, [Ticket]);
  // PGlite has one database for the whole process, which another contender may have filled.
  await source.query('DELETE FROM ticket');
  await source.query(`
    INSERT INTO ticket (id, title, secret, "ownerId")
    WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < ${ROWS})
    SELECT n, 'Ticket ' || n, n % 3 > 0, n % 10 FROM numbers`);
  await source.query('VACUUM');
  await source.query('ANALYZE');

  @Resolver()
  class Tickets {
    constructor(
      @Optional()
      @Inject(AbsinthePermissionService)
      private readonly permissions: AbsinthePermissionService,
    ) {}

    @Query(() => Page)
    async page(@Context() context: AppContext) {
      const query = source
        .getRepository(Ticket)
        .createQueryBuilder('ticket')
        .orderBy('ticket.id')
        .take(PAGE);
      if (isOurs) {
        const filter = await this.permissions.filterFor(context, Ticket);
        loadRelations(applyFilter(query, filter), filter);
      } else
        query.where('ticket.secret = :secret OR ticket.ownerId = :id', {
          secret: false,
          id: context.user.id,
        });
      return { rows: await query.getMany(), totalCount: withCount ? await query.getCount() : 0 };
    }
  }
  const schema = await schemaOf([Tickets], isOurs ? [AbsinthePermissionModule.forRoot()] : []);
  return {
    step: executing(schema, '{ page { totalCount rows { id title } } }'),
    expected: expectedPage(withCount),
  };
}
