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
  arg,
  Fetched,
  PreOpPolicy,
  RequireAction,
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
  async tickets(@Args() args: PageArgs, @Context() context: object): Promise<TicketConnection> {
    return this.service.page(await this.permissions.filterFor(context, Ticket), args);
  }

  @Query(() => Ticket, { nullable: true })
  ticket(@Args('id', { type: () => ID }) id: number): Promise<Ticket | null> {
    return this.service.find(id);
  }

  @RequireAction('Ticket#create', { creates: 'input' })
  @Mutation(() => Ticket)
  createTicket(
    @Args('input') input: NewTicket,
    @Context('req') req: { user: Caller },
  ): Promise<Ticket> {
    return this.service.create(input, req.user.id);
  }

  @RequireAction('Ticket#edit', { changes: { title: arg('title'), state: arg('state') } })
  @PreOpPolicy<UpdateTicketArgs>(
    {
      state: { in: [TicketState.CLOSED, TicketState.DONE] },
      requiredPermission: 'can_close_ticket',
    },
    whenClosed,
  )
  @Mutation(() => Ticket, { nullable: true })
  updateTicket(@Args() args: UpdateTicketArgs, @Fetched('Ticket') ticket: Ticket): Promise<Ticket> {
    return this.service.update(ticket, args);
  }

  /** `edit` alone would let a ticket's creator move it anywhere, so the result must allow `create`. */
  @RequireAction('Ticket#edit', {
    changes: { projectId: arg('projectId') },
    afterwards: 'Ticket#create',
  })
  @PreOpPolicy<MoveTicketArgs>(whenClosed)
  @Mutation(() => Ticket, { nullable: true })
  moveTicket(@Args() args: MoveTicketArgs, @Fetched('Ticket') ticket: Ticket): Promise<Ticket> {
    return this.service.move(ticket, Number(args.projectId));
  }

  @RequireAction('Ticket#delete')
  @Mutation(() => Boolean)
  deleteTicket(@Args('id', { type: () => ID }) id: number): Promise<boolean> {
    return this.service.delete(id);
  }

  @Subscription(() => Ticket, { resolve: ([ticket]: [Ticket]) => ticket })
  ticketChanged(): AsyncIterable<unknown> {
    return this.service.changes();
  }

  /** Whether a UI should show the "Edit" button. */
  @ResolveField(() => Boolean)
  viewerCanEdit(@Parent() ticket: Ticket, @Context() context: object): Promise<boolean> {
    return this.permissions.can(context, 'Ticket#edit', { value: ticket });
  }

  /** Whether a UI should show the "Close" button. */
  @ResolveField(() => Boolean)
  viewerCanClose(@Parent() { id }: Ticket, @Context() context: object): Promise<boolean> {
    const args = { id, state: TicketState.CLOSED };
    return this.permissions.can(context, 'Mutation.updateTicket', { args });
  }
}
