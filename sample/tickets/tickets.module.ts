import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { TicketController } from './ticket.controller.js';
import { Ticket } from './ticket.entity.js';
import { TicketResolver } from './ticket.resolver.js';
import { TicketService } from './ticket.service.js';

/** Tickets, and the events about them. */
@Module({
  imports: [TypeOrmModule.forFeature([Ticket])],
  controllers: [TicketController],
  providers: [TicketResolver, TicketService],
})
export class TicketsModule {}
