import { Args, Context, ID, Mutation, Query, Resolver } from '@nestjs/graphql';
import { InjectRepository } from '@nestjs/typeorm';
import { AbsinthePermissionService, RequireUser } from 'nestjs-absinthe-permission';
import { guardedRepository } from 'nestjs-absinthe-permission/typeorm';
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
  projects(@Context() context: object): Promise<Project[]> {
    const options = { permissions: this.permissions, context };
    return guardedRepository(this.repository, options).find({ order: { id: 'ASC' } });
  }

  /** `save` needs `Member#create` for a new member, and `Member#update` for a new role. */
  @RequireUser()
  @Mutation(() => Project, { nullable: true })
  async setRole(
    @Args('projectId', { type: () => ID }) projectId: string,
    @Args('userId', { type: () => ID }) userId: string,
    @Args('role', { type: () => Role }) role: Role,
    @Context() context: object,
  ): Promise<Project | null> {
    const options = { permissions: this.permissions, context };
    const member = { projectId: Number(projectId), userId: Number(userId), role };
    await guardedRepository(this.members, options).save(member);
    return guardedRepository(this.repository, options).findOneBy({ id: member.projectId });
  }
}
