import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { Ticket } from './ticket.entity.js';
import { TicketFetcher } from './ticket.fetcher.js';
import { TicketResolver } from './ticket.resolver.js';
import { TicketService } from './ticket.service.js';

/** Tickets, with the fetcher that their policies use. */
@Module({
  imports: [TypeOrmModule.forFeature([Ticket])],
  providers: [TicketResolver, TicketService, TicketFetcher],
})
export class TicketsModule {}
