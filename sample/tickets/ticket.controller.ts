import { Controller, Get, Req } from '@nestjs/common';
import { AbsinthePermissionService, Fetched, RequireAction } from 'nestjs-absinthe-permission';
import { Ticket } from './ticket.entity.js';
import { TicketService } from './ticket.service.js';

/** Tickets over REST, under the rules that they have in GraphQL. */
@Controller('tickets')
export class TicketController {
  constructor(
    private readonly service: TicketService,
    private readonly permissions: AbsinthePermissionService,
  ) {}

  /** Without `redact`, this would send the assignee's email and password hash. */
  @RequireAction('Ticket#read')
  @Get(':id/export')
  async export(@Fetched('Ticket') { id }: Ticket, @Req() req: object): Promise<unknown> {
    // The fetched record has only its columns, and an export has the project and the assignee too.
    const ticket = await this.service.find(id);
    return this.permissions.redact({ req }, Ticket, ticket);
  }
}
