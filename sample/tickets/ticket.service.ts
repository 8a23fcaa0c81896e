import { EventEmitter, on } from 'node:events';
import { BadRequestException, Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import type { RowFilter } from 'nestjs-absinthe-permission';
import { filteredRepository } from 'nestjs-absinthe-permission/typeorm';
import { MoreThan, Repository } from 'typeorm';
import type { NewTicket, PageArgs, TicketConnection, UpdateTicketArgs } from './ticket.dto.js';
import { Ticket } from './ticket.entity.js';

/** Reads and writes tickets. It holds no authorization logic. */
@Injectable()
export class TicketService {
  private readonly events = new EventEmitter().setMaxListeners(0);

  constructor(@InjectRepository(Ticket) private readonly tickets: Repository<Ticket>) {}

  async page(filter: RowFilter, { first, after }: PageArgs): Promise<TicketConnection> {
    if (first < 0 || first > 100) throw new BadRequestException('first must be from 0 to 100');
    const afterId = Number(after ?? 0);
    if (!Number.isSafeInteger(afterId)) throw new BadRequestException('after is no cursor');

    const visible = filteredRepository(this.tickets, filter);
    const totalCount = await visible.count();
    const rows = await visible.find({
      where: { id: MoreThan(afterId) },
      order: { id: 'ASC' },
      take: first + 1,
    });

    const edges = rows.slice(0, first).map((node) => ({ cursor: String(node.id), node }));
    const pageInfo = {
      hasNextPage: rows.length > first,
      // Relay allows this when paging forward.
      hasPreviousPage: false,
      startCursor: edges.at(0)?.cursor,
      endCursor: edges.at(-1)?.cursor,
    };
    return { edges, pageInfo, totalCount };
  }

  find(id: number): Promise<Ticket | null> {
    return this.tickets.findOneBy({ id });
  }

  async create({ projectId, title }: NewTicket, creatorId: number): Promise<Ticket> {
    const { id } = await this.tickets.save({ title, creatorId, projectId: Number(projectId) });
    return this.announce(id);
  }

  async update(ticket: Ticket, { title, state }: UpdateTicketArgs): Promise<Ticket> {
    ticket.title = title ?? ticket.title;
    ticket.state = state ?? ticket.state;
    await this.tickets.save(ticket);
    return this.announce(ticket.id);
  }

  async move({ id }: Ticket, projectId: number): Promise<Ticket> {
    await this.tickets.update({ id }, { projectId });
    return this.announce(id);
  }

  async delete(id: number): Promise<boolean> {
    const { affected } = await this.tickets.delete({ id });
    return affected === 1;
  }

  changes(): AsyncIterable<unknown> {
    return on(this.events, 'changed');
  }

  private async announce(id: number): Promise<Ticket> {
    const ticket = await this.tickets.findOneByOrFail({ id });
    this.events.emit('changed', ticket);
    return ticket;
  }
}
