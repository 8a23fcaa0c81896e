// The first page of 100,000 documents with its count, through GraphQL. Our check also runs behind the filter.
import { AbilityBuilder, createMongoAbility } from '@casl/ability';
import { accessibleBy } from '@casl/mongoose';
import { Inject, Optional } from '@nestjs/common';
import { Context, Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { createConnection, Schema } from 'mongoose';
import {
  AbsinthePermissionModule,
  AbsinthePermissionService,
  Actions,
  currentUser,
} from 'nestjs-absinthe-permission';
import { mongooseFetchers, mongooseWhere } from 'nestjs-absinthe-permission/mongoose';
import { CALLER_ID, executing, schemaOf, type AppContext } from './nest.js';

const PAGE = 20;
const DOCUMENTS = Array.from({ length: 100_000 }, (_, index) => {
  const [_id, isPublic] = [index + 1, index % 30 === 0];
  return {
    _id,
    title: `Ticket ${_id}`,
    isPublic,
    state: isPublic ? 'public' : 'draft',
    owner: _id % 100,
  };
});

async function openTickets() {
  const connection = await createConnection(process.env.TEST_MONGODB_URL!, {
    dbName: 'bench',
  }).asPromise();
  const indexed = (type: object) => ({ type, index: true });
  const schema = new Schema({
    _id: Number,
    title: String,
    isPublic: indexed(Boolean),
    state: indexed(String),
    owner: indexed(Number),
  });
  const tickets = connection.model('Ticket', schema);
  await tickets.init();
  return { connection, tickets };
}

/** Stores the documents, once for all contenders. */
export async function fill() {
  const { connection, tickets } = await openTickets();
  await tickets.collection.insertMany(DOCUMENTS as never);
  await connection.close();
}

export async function firstPage(
  filteredWith: 'rules' | 'by hand' | 'CASL',
  column: 'a boolean' | 'text' | 'text, with `exactText`',
) {
  const isOurs = filteredWith === 'rules';
  const open: Record<string, string | boolean> =
    column === 'a boolean' ? { isPublic: true } : { state: 'public' };
  const { connection, tickets } = await openTickets();

  @(isOurs ? Actions({ read: [open, { owner: currentUser('id') }] }) : () => undefined)
  @ObjectType()
  class Ticket {
    @Field() title!: string;
  }
  @ObjectType()
  class Page {
    @Field(() => [Ticket]) rows!: Ticket[];
    @Field(() => Int) totalCount!: number;
  }

  @Resolver()
  class Tickets {
    constructor(
      @Optional()
      @Inject(AbsinthePermissionService)
      private readonly permissions: AbsinthePermissionService,
    ) {}

    private async whereFor(context: AppContext): Promise<object> {
      if (isOurs)
        return mongooseWhere(tickets, await this.permissions.filterFor(context, Ticket), {
          exactText: column.includes('exactText'),
        });
      if (filteredWith === 'by hand') return { $or: [open, { owner: context.user.id }] };
      const { can, build } = new AbilityBuilder(createMongoAbility);
      can('read', 'Ticket', open);
      can('read', 'Ticket', { owner: context.user.id });
      return accessibleBy(build()).ofType('Ticket');
    }

    @Query(() => Page)
    async page(@Context() context: AppContext) {
      const where = await this.whereFor(context);
      return {
        rows: await tickets.find(where).sort('_id').limit(PAGE),
        totalCount: await tickets.countDocuments(where),
      };
    }
  }

  const module = AbsinthePermissionModule.forRoot({ fetchers: mongooseFetchers(connection) });
  const schema = await schemaOf([Tickets], isOurs ? [module] : []);
  const visible = DOCUMENTS.filter(({ isPublic, owner }) => isPublic || owner === CALLER_ID);
  return {
    step: executing(schema, '{ page { totalCount rows { title } } }'),
    expected: {
      page: {
        totalCount: visible.length,
        rows: visible.slice(0, PAGE).map(({ title }) => ({ title })),
      },
    },
  };
}
