// A list under a `read` action of three grants, with the relations loaded. A third of it is hidden.
import { AbilityBuilder, createMongoAbility, type MongoAbility } from '@casl/ability';
import { Context, Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { AbsinthePermissionModule, Actions, currentUser } from 'nestjs-absinthe-permission';
import type { Contender } from './measure.js';
import { CALLER_ID, executing, schemaOf, type AppContext } from './nest.js';
import { idOf, type Shape } from './row-shapes.js';
import { idTypeOf, rowsFor, ticketsOf } from './tickets.js';

const rowsOf = (shape?: Shape) =>
  ticketsOf({ rows: 1000, fields: 0, shape }).map(({ id, title, state, assignee }) => ({
    id,
    title,
    state,
    assignee: { id: assignee.id, name: assignee.name },
    public: id % 3 === 0,
    members: [7, 8, id % 3 === 1 ? CALLER_ID : 9].map((userId) => ({
      userId: idOf(userId, shape),
    })),
  }));

type Rows = ReturnType<typeof rowsOf>;

const FILTERS = {
  action: (tickets: Rows) => tickets,
  'by hand': (tickets: Rows, { user }: AppContext) =>
    tickets.filter(
      (ticket) =>
        ticket.public ||
        ticket.members.some(({ userId }) => userId === user.id) ||
        user.permissions.includes('view_all'),
    ),
  CASL(tickets: Rows, { user }: AppContext) {
    const { can, build } = new AbilityBuilder<MongoAbility>(createMongoAbility);
    // CASL tries the last rule first, so this is the order of the other two.
    can('read', 'Ticket', { members: { $elemMatch: { userId: user.id } } });
    can('read', 'Ticket', { public: true });
    if (user.permissions.includes('view_all')) can('read', 'Ticket');
    const ability = build({ detectSubjectType: () => 'Ticket' });
    return tickets.filter((ticket) => ability.can('read', ticket));
  },
};

export const readableTickets =
  (how: keyof typeof FILTERS, shape?: Shape): Contender =>
  async () => {
    const tickets = await rowsFor({ shape }, rowsOf(shape));
    const expected = {
      tickets: rowsOf(shape)
        .filter(({ id }) => id % 3 !== 2)
        .map(({ id, title, state, assignee }) => ({ id, title, state, assignee })),
    };
    @ObjectType()
    class User {
      @Field(() => idTypeOf(shape)) id!: number;
      @Field() name!: string;
    }
    @ObjectType()
    class Ticket {
      @Field(() => Int) id!: number;
      @Field() title!: string;
      @Field() state!: string;
      @Field() assignee!: User;
    }
    @Resolver()
    class Tickets {
      @Query(() => [Ticket])
      tickets(@Context() context: AppContext) {
        return FILTERS[how](tickets, context);
      }
    }
    const isMember = { members: { $some: { userId: currentUser('id') } } };
    if (how === 'action')
      Actions({ read: [{ public: true }, isMember, { $has: 'view_all' }] })(Ticket);
    const schema = await schemaOf(
      [Tickets],
      how === 'action' ? [AbsinthePermissionModule.forRoot()] : [],
    );
    return {
      step: executing(schema, '{ tickets { id title state assignee { id name } } }', {
        callerId: idOf(CALLER_ID, shape),
      }),
      expected,
    };
  };
