import { registerEnumType } from '@nestjs/graphql';
import { Actions } from 'nestjs-absinthe-permission';
import { Column, Entity, ManyToOne, PrimaryColumn, type Relation } from 'typeorm';
import type { Project } from './project.entity.js';

/** What a member may do in a project. */
export enum Role {
  ADMIN = 'ADMIN',
  EDITOR = 'EDITOR',
  VIEWER = 'VIEWER',
}
registerEnumType(Role, { name: 'Role' });

/** A user's role in one project. It is no GraphQL type, so the module lists it in `types`. */
@Actions<Member>({
  read: [{ project: { $may: 'Project#read' } }],
  create: [{ project: { $may: 'Project#manage' } }],
  update: [{ project: { $may: 'Project#manage' } }],
})
@Entity()
export class Member {
  @PrimaryColumn()
  projectId!: number;

  @PrimaryColumn()
  userId!: number;

  @Column({ type: 'simple-enum', enum: Role })
  role!: Role;

  @ManyToOne('Project', 'members')
  project!: Relation<Project>;
}
