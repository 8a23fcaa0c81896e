import { Field, ID, ObjectType, registerEnumType } from '@nestjs/graphql';
import { Actions, currentUser, ExposeActions, RequirePermission } from 'nestjs-absinthe-permission';
import { Column, Entity, ManyToOne, PrimaryGeneratedColumn } from 'typeorm';
import { Project } from '../projects/project.entity.js';
import { User } from '../users/user.entity.js';

/** Where a ticket stands. */
export enum TicketState {
  OPEN = 'OPEN',
  DONE = 'DONE',
  CLOSED = 'CLOSED',
}
registerEnumType(TicketState, { name: 'TicketState' });

const me = currentUser('id');

/** Its rules hold wherever a ticket appears. Who cannot read one cannot edit or delete it either. */
@RequirePermission('can_view_tickets')
@Actions<Ticket>({
  read: [
    { private: false, project: { $may: 'Project#read' } },
    { creatorId: me },
    { $has: 'can_view_private_tickets' },
  ],
  create: [{ project: { $may: 'Project#contribute' } }],
  edit: [{ creatorId: me }, { project: { $may: 'Project#contribute' } }],
  delete: [{ creatorId: me }, { $has: 'can_delete_other_tickets' }],
})
@ExposeActions('edit', 'delete')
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

  @Column()
  projectId!: number;

  @ManyToOne(() => Project, { eager: true, nullable: false })
  @Field(() => Project, { nullable: true })
  project!: Project;

  @ManyToOne(() => User, { eager: true })
  @Field(() => User, { nullable: true })
  assignee!: User | null;
}
