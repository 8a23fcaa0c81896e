// A page with its count, and an update of one row, through GraphQL and a guarded handle.
import { Inject, Optional } from '@nestjs/common';
import { Context, Field, Int, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import {
  AbsinthePermissionModule,
  AbsinthePermissionService,
  currentUser,
  StoredAs,
  Actions,
  type AbsinthePermissionOptions,
} from 'nestjs-absinthe-permission';
import type { HandleOptions } from 'nestjs-absinthe-permission/prisma';
import { CALLER_ID, executing, schemaOf, type AppContext } from './nest.js';

export const PAGE = 20;
export const PROJECTS = Array.from({ length: 200 }, (_, id) => ({ id, open: false }));
export const MEMBERS = PROJECTS.flatMap(({ id }) =>
  [0, 1, 2, 3, 4].map((offset) => ({ projectId: id, userId: (id + offset) % 50 })),
);
export const TICKETS = Array.from({ length: 10_000 }, (_, id) => ({
  id,
  title: `Ticket ${id}`,
  ownerId: id % 97,
  projectId: id % PROJECTS.length,
}));

export type Access = 'handle' | 'by hand' | 'CASL';

/** One ORM's queries. A caller reads their own tickets and those of their projects, and updates their own. */
export interface TicketStore {
  fetchers: AbsinthePermissionOptions['fetchers'];
  fetcherKey: string;
  page(options: HandleOptions, userId: number): Promise<{ rows: object[]; totalCount: number }>;
  /** Gives the number of rows that it matched. */
  rename(options: HandleOptions, userId: number, id: number): Promise<number>;
}

export async function throughGraphQL(store: TicketStore, access: Access, task: 'page' | 'update') {
  const me = currentUser('id');
  @ObjectType()
  class Ticket {
    @Field() title!: string;
  }
  @ObjectType()
  class Page {
    @Field(() => [Ticket]) rows!: Ticket[];
    @Field(() => Int) totalCount!: number;
  }
  if (access === 'handle') {
    const read = [{ ownerId: me }, { 'project.members.userId': me }];
    Actions({ read, update: [{ ownerId: me }] })(Ticket);
    StoredAs(store.fetcherKey)(Ticket);
  }

  @Resolver()
  class Tickets {
    constructor(
      @Optional()
      @Inject(AbsinthePermissionService)
      private readonly permissions: AbsinthePermissionService,
    ) {}

    @Query(() => Page)
    page(@Context() context: AppContext) {
      return store.page({ permissions: this.permissions, context }, CALLER_ID);
    }

    @Mutation(() => Int)
    rename(@Context() context: AppContext) {
      return store.rename({ permissions: this.permissions, context }, CALLER_ID, CALLER_ID);
    }
  }

  const module = AbsinthePermissionModule.forRoot({ fetchers: store.fetchers });
  const schema = await schemaOf([Tickets], access === 'handle' ? [module] : []);
  if (task === 'update')
    return { step: executing(schema, 'mutation { rename }'), expected: { rename: 1 } };

  const joined = MEMBERS.filter(({ userId }) => userId === CALLER_ID).map((each) => each.projectId);
  const visible = TICKETS.filter(
    ({ ownerId, projectId }) => ownerId === CALLER_ID || joined.includes(projectId),
  );
  const rows = visible.slice(0, PAGE).map(({ title }) => ({ title }));
  return {
    step: executing(schema, '{ page { totalCount rows { title } } }'),
    expected: { page: { totalCount: visible.length, rows } },
  };
}
