import { Controller, Get, Param, Req } from '@nestjs/common';
import { Redact, RequirePermission } from 'nestjs-absinthe-permission';
import { Ticket } from './ticket.entity.js';
import { TicketService } from './ticket.service.js';

/** Tickets over REST, under the rules that they have in GraphQL. */
@Controller('tickets')
export class TicketController {
  constructor(private readonly service: TicketService) {}

  /** Without `@Redact`, this would send the assignee's email and password hash. */
  @RequirePermission('can_view_tickets')
  @Redact(Ticket)
  @Get(':id/export')
  export(@Param('id') id: string, @Req() req: object): Promise<Ticket | null> {
    return this.service.find({ req }, Number(id) || 0);
  }
}
