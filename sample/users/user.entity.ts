import { Field, ID, ObjectType } from '@nestjs/graphql';
import { Actions, currentUser, PostOpPolicy } from 'nestjs-absinthe-permission';
import { Column, Entity, PrimaryGeneratedColumn } from 'typeorm';

/** Someone who can sign in. Anyone who reaches a user, as a ticket's assignee, may see the name. */
@Actions<User>({ read: [{}] })
@Entity()
@ObjectType()
export class User {
  @PrimaryGeneratedColumn()
  @Field(() => ID)
  id!: number;

  @Column({ unique: true })
  @Field()
  name!: string;

  @PostOpPolicy<User>({ id: { neq: currentUser('id') }, requiredPermission: 'can_view_email' })
  @Column()
  @Field(() => String, { nullable: true })
  email!: string;

  @Column('simple-json')
  permissions!: string[];

  @Column()
  passwordHash!: string;
}
