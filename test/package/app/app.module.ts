// The app that the package is installed into, with a permission and a policy of each kind.
import { ApolloDriver } from '@nestjs/apollo';
import { Module } from '@nestjs/common';
import { Args, Field, GraphQLModule, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { AbsinthePermissionModule, currentUser, PostOpPolicy } from 'nestjs-absinthe-permission';
import { PreOpPolicy, RequirePermission } from 'nestjs-absinthe-permission';

@ObjectType()
class User {
  @Field() id!: string;

  // Null in other people's records, unless the caller has can_view_email.
  @PostOpPolicy({ id: { neq: currentUser('id') }, requiredPermission: 'can_view_email' })
  @Field({ nullable: true })
  email?: string;
}

@Resolver()
class UserResolver {
  @RequirePermission('can_view_users')
  @Query(() => [User])
  users(): User[] {
    return ['1', '2'].map((id) => ({ id, email: `user${id}@example.com` }));
  }

  // Anyone may ask for a role, but ADMIN needs can_grant_admin.
  @PreOpPolicy({ role: 'ADMIN', requiredPermission: 'can_grant_admin' })
  @Mutation(() => String)
  setRole(@Args('role') role: string): string {
    return role;
  }
}

@Module({
  imports: [
    GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true }),
    AbsinthePermissionModule.forRoot(), // reads req.user and req.user.permissions
  ],
  providers: [UserResolver],
})
export class AppModule {}
