import { ArgsType, Field, ID, InputType, Int, ObjectType } from '@nestjs/graphql';
import { Ticket, TicketState } from './ticket.entity.js';

/** What `createTicket` takes. */
@InputType()
export class NewTicket {
  @Field(() => ID)
  projectId!: string;

  @Field()
  title!: string;
}

/** What `updateTicket` takes. */
@ArgsType()
export class UpdateTicketArgs {
  @Field(() => ID)
  id!: number;

  @Field(() => String, { nullable: true })
  title?: string | null;

  @Field(() => TicketState, { nullable: true })
  state?: TicketState | null;
}

/** What `moveTicket` takes. */
@ArgsType()
export class MoveTicketArgs {
  @Field(() => ID)
  id!: string;

  @Field(() => ID)
  projectId!: string;
}

/** Which page of tickets to list. */
@ArgsType()
export class PageArgs {
  @Field(() => Int, { defaultValue: 20 })
  first!: number;

  @Field(() => String, { nullable: true })
  after?: string | null;
}

/** A ticket and its place in the list. */
@ObjectType()
export class TicketEdge {
  @Field()
  cursor!: string;

  @Field(() => Ticket)
  node!: Ticket;
}

/** Where the next page starts. */
@ObjectType()
export class PageInfo {
  @Field()
  hasNextPage!: boolean;

  @Field()
  hasPreviousPage!: boolean;

  @Field(() => String, { nullable: true })
  startCursor?: string;

  @Field(() => String, { nullable: true })
  endCursor?: string;
}

/** A page of the tickets that the caller may see. */
@ObjectType()
export class TicketConnection {
  @Field(() => [TicketEdge])
  edges!: TicketEdge[];

  @Field(() => PageInfo)
  pageInfo!: PageInfo;

  @Field(() => Int)
  totalCount!: number;
}
