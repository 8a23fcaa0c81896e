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
import { openDatabase } from '../support/databases.js';
import { executing, newContext, schemaOf, type Step } from './nest.js';

export interface SqlSettings {
  database: 'SQLite' | 'PostgreSQL';
  withCount: boolean;
}

export async function sqlStep(
  contender: string,
  { database, withCount }: SqlSettings,
): Promise<Step> {
  const isOurs = contender === 'this library';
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
  await source.query(`
    INSERT INTO ticket (id, title, secret, "ownerId")
    WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 100000)
    SELECT n, 'Ticket ' || n, n % 3 > 0, n % 10 FROM numbers`);
  await source.query('ANALYZE');

  @Resolver()
  class Tickets {
    constructor(
      @Optional()
      @Inject(AbsinthePermissionService)
      private readonly permissions: AbsinthePermissionService,
    ) {}

    @Query(() => Page)
    async page(@Context() context: ReturnType<typeof newContext>) {
      const query = source
        .getRepository(Ticket)
        .createQueryBuilder('ticket')
        .orderBy('ticket.id')
        .take(20);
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
  return executing(schema, '{ page { totalCount rows { id title } } }');
}
