import { InjectRepository } from '@nestjs/typeorm';
import { Fetcher, type BatchLookup, type PolicyFetcher } from 'nestjs-absinthe-permission';
import { In, Repository } from 'typeorm';
import { Ticket } from './ticket.entity.js';

/** Loads the tickets that policies ask about, one query for each batch. */
@Fetcher('tickets')
export class TicketFetcher implements PolicyFetcher<Ticket> {
  constructor(@InjectRepository(Ticket) private readonly tickets: Repository<Ticket>) {}

  fetchMany({ key, values }: BatchLookup): Promise<Ticket[]> {
    return this.tickets.findBy({ [key]: In(values) });
  }
}
