import { EventEmitter, on } from 'node:events';
import { BadRequestException, Injectable } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { AbsinthePermissionService } from 'nestjs-absinthe-permission';
import { guardedRepository, type GuardedRepository } from 'nestjs-absinthe-permission/typeorm';
import { MoreThan, Repository } from 'typeorm';
import type { NewTicket, PageArgs, TicketConnection, UpdateTicketArgs } from './ticket.dto.js';
import { Ticket } from './ticket.entity.js';

/** Reads and writes tickets. It makes no checks of its own: the guarded repository applies the rules. */
@Injectable()
export class TicketService {
  private readonly events = new EventEmitter().setMaxListeners(0);

  constructor(
    @InjectRepository(Ticket) private readonly repository: Repository<Ticket>,
    private readonly permissions: AbsinthePermissionService,
  ) {}

  async page(context: object, { first, after }: PageArgs): Promise<TicketConnection> {
    if (first < 0 || first > 100) throw new BadRequestException('first must be from 0 to 100');
    const afterId = Number(after ?? 0);
    if (!Number.isSafeInteger(afterId)) throw new BadRequestException('after is no cursor');

    const tickets = this.ticketsFor(context);
    const totalCount = await tickets.count();
    const rows = await tickets.find({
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

  find(context: object, id: number): Promise<Ticket | null> {
    return this.ticketsFor(context).findOneBy({ id });
  }

  async create(
    context: object,
    { projectId, title }: NewTicket,
    creatorId: number,
  ): Promise<Ticket | null> {
    const { id } = await this.ticketsFor(context).save({
      title,
      creatorId,
      projectId: Number(projectId),
    });
    return this.announce(context, id);
  }

  async update(context: object, { id, title, state }: UpdateTicketArgs): Promise<Ticket | null> {
    const ticket = await this.find(context, id);
    if (!ticket) return null;
    ticket.title = title ?? ticket.title;
    ticket.state = state ?? ticket.state;
    await this.ticketsFor(context).save(ticket);
    return this.announce(context, id);
  }

  /** `edit` alone would let a ticket's creator move it anywhere, so the result must allow `create`. */
  async move(context: object, id: number, projectId: number): Promise<Ticket | null> {
    await this.ticketsFor(context, 'create').update({ id }, { projectId });
    return this.announce(context, id);
  }

  async delete(context: object, id: number): Promise<boolean> {
    const { affected } = await this.ticketsFor(context).delete({ id });
    return affected === 1;
  }

  changes(): AsyncIterable<unknown> {
    return on(this.events, 'changed');
  }

  private ticketsFor(context: object, afterwards?: string): GuardedRepository<Ticket> {
    const actions = { update: 'edit', afterwards };
    return guardedRepository(this.repository, { permissions: this.permissions, context, actions });
  }

  private async announce(context: object, id: number): Promise<Ticket | null> {
    const ticket = await this.find(context, id);
    if (ticket) this.events.emit('changed', ticket);
    return ticket;
  }
}
