import { Field, ID, ObjectType } from '@nestjs/graphql';
import { Actions, currentUser } from 'nestjs-absinthe-permission';
import { Column, Entity, ManyToOne, OneToMany, PrimaryGeneratedColumn } from 'typeorm';
import { Member, Role } from './member.entity.js';

const me = currentUser('id');

/** A group of tickets. A role includes the lesser ones, and holds in sub-projects at any depth. */
@Actions<Project>({
  manage: [
    { members: { $some: { userId: me, role: Role.ADMIN } } },
    { $has: 'can_manage_all_projects' },
    { parent: { $may: 'Project#manage' } },
  ],
  contribute: [
    { members: { $some: { userId: me, role: Role.EDITOR } } },
    { $may: 'manage' },
    { parent: { $may: 'Project#contribute' } },
  ],
  read: [
    { members: { $some: { userId: me, role: Role.VIEWER } } },
    { $may: 'contribute' },
    { parent: { $may: 'Project#read' } },
  ],
})
@Entity()
@ObjectType()
export class Project {
  @PrimaryGeneratedColumn()
  @Field(() => ID)
  id!: number;

  @Column()
  @Field()
  name!: string;

  @ManyToOne(() => Project)
  parent!: Project | null;

  @OneToMany(() => Member, (member) => member.project)
  members!: Member[];
}
