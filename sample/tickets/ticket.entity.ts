import { Field, ID, ObjectType, registerEnumType } from '@nestjs/graphql';
import { currentUser, PostOpPolicy, RequirePermission } from 'nestjs-absinthe-permission';
import { Column, Entity, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { User } from '../users/user.entity.js';

/** Where a ticket stands. */
export enum TicketState {
  OPEN = 'OPEN',
  DONE = 'DONE',
  CLOSED = 'CLOSED',
}
registerEnumType(TicketState, { name: 'TicketState' });

/** Its rules hold wherever a ticket appears: in lists, in mutation results and in events. */
@RequirePermission('can_view_tickets')
@PostOpPolicy<Ticket>({
  private: true,
  creatorId: { neq: currentUser('id') },
  requiredPermission: 'can_view_private_tickets',
})
@Entity()
@ObjectType()
export class Ticket {
  @PrimaryGeneratedColumn()
  @Field(() => ID)
  id!: number;

  @Column()
  @Field()
  title!: string;

  @Column({ type: 'simple-enum', enum: TicketState, default: TicketState.OPEN })
  @Field(() => TicketState)
  state!: TicketState;

  @Column({ default: false })
  @Field()
  private!: boolean;

  @Column()
  creatorId!: number;

  @ManyToOne(() => User, { eager: true })
  @Field(() => User, { nullable: true })
  assignee!: User | null;
}
