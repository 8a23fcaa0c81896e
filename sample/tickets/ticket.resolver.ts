import {
  Args,
  Context,
  ID,
  Mutation,
  Parent,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import {
  AbsinthePermissionService,
  PreOpPolicy,
  RequirePermission,
} from 'nestjs-absinthe-permission';
import type { Caller } from '../auth/jwt.strategy.js';
import {
  MoveTicketArgs,
  NewTicket,
  PageArgs,
  TicketConnection,
  UpdateTicketArgs,
} from './ticket.dto.js';
import { Ticket, TicketState } from './ticket.entity.js';
import { TicketService } from './ticket.service.js';

const ticketById = { fetcherKey: 'Ticket', remoteKey: 'id', inputKey: 'id' } as const;
const whenClosed = {
  remoteContext: { config: ticketById, fields: { state: TicketState.CLOSED } },
  requiredPermission: 'can_update_closed_ticket_detail',
};

/** The operations on tickets. Those that return a `Ticket` also have that type's rules. */
@Resolver(() => Ticket)
export class TicketResolver {
  constructor(
    private readonly service: TicketService,
    private readonly permissions: AbsinthePermissionService,
  ) {}

  @RequirePermission('can_view_tickets')
  @Query(() => TicketConnection)
  tickets(@Args() args: PageArgs, @Context() context: object): Promise<TicketConnection> {
    return this.service.page(context, args);
  }

  @Query(() => Ticket, { nullable: true })
  ticket(
    @Args('id', { type: () => ID }) id: number,
    @Context() context: object,
  ): Promise<Ticket | null> {
    return this.service.find(context, id);
  }

  @Mutation(() => Ticket, { nullable: true })
  createTicket(
    @Args('input') input: NewTicket,
    @Context() context: { req: { user: Caller } },
  ): Promise<Ticket | null> {
    return this.service.create(context, input, context.req.user.id);
  }

  @PreOpPolicy<UpdateTicketArgs>(
    {
      state: { in: [TicketState.CLOSED, TicketState.DONE] },
      requiredPermission: 'can_close_ticket',
    },
    whenClosed,
  )
  @Mutation(() => Ticket, { nullable: true })
  updateTicket(@Args() args: UpdateTicketArgs, @Context() context: object): Promise<Ticket | null> {
    return this.service.update(context, args);
  }

  @PreOpPolicy<MoveTicketArgs>(whenClosed)
  @Mutation(() => Ticket, { nullable: true })
  moveTicket(@Args() args: MoveTicketArgs, @Context() context: object): Promise<Ticket | null> {
    return this.service.move(context, Number(args.id), Number(args.projectId));
  }

  @RequirePermission('can_view_tickets')
  @Mutation(() => Boolean)
  deleteTicket(
    @Args('id', { type: () => ID }) id: number,
    @Context() context: object,
  ): Promise<boolean> {
    return this.service.delete(context, id);
  }

  @Subscription(() => Ticket, { resolve: ([ticket]: [Ticket]) => ticket })
  ticketChanged(): AsyncIterable<unknown> {
    return this.service.changes();
  }

  /** Whether a UI should show the "Close" button. */
  @ResolveField(() => Boolean)
  async viewerCanClose(@Parent() ticket: Ticket, @Context() context: object): Promise<boolean> {
    const args = { id: ticket.id, state: TicketState.CLOSED };
    const answers = await Promise.all([
      this.permissions.can(context, 'Ticket#edit', { value: ticket }),
      this.permissions.can(context, 'Mutation.updateTicket', { args }),
    ]);
    return answers.every(Boolean);
  }
}
