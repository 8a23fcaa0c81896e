import { Args, Context, ID, Mutation, Query, Resolver } from '@nestjs/graphql';
import { InjectRepository } from '@nestjs/typeorm';
import {
  AbsinthePermissionService,
  Fetched,
  RequireAction,
  RequireUser,
} from 'nestjs-absinthe-permission';
import { applyFilter } from 'nestjs-absinthe-permission/typeorm';
import { Repository } from 'typeorm';
import { Member, Role } from './member.entity.js';
import { Project } from './project.entity.js';

/** The operations on projects. */
@Resolver(() => Project)
export class ProjectResolver {
  constructor(
    @InjectRepository(Project) private readonly repository: Repository<Project>,
    @InjectRepository(Member) private readonly members: Repository<Member>,
    private readonly permissions: AbsinthePermissionService,
  ) {}

  @RequireUser()
  @Query(() => [Project])
  async projects(@Context() context: object): Promise<Project[]> {
    const filter = await this.permissions.filterFor(context, Project);
    return applyFilter(this.repository.createQueryBuilder('project'), filter)
      .orderBy('project.id')
      .getMany();
  }

  @RequireAction('Project#manage', { inputKey: 'projectId' })
  @Mutation(() => Project, { nullable: true })
  async setRole(
    @Args('projectId', { type: () => ID }) _projectId: string,
    @Args('userId', { type: () => ID }) userId: string,
    @Args('role', { type: () => Role }) role: Role,
    @Fetched('Project') project: Project,
  ): Promise<Project> {
    await this.members.save({ projectId: project.id, userId: Number(userId), role });
    return project;
  }
}
