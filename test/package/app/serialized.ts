// Takes the place of the README's example in a bundle: the same answers, behind a serializer.
import { ApolloDriver } from '@nestjs/apollo';
import { ClassSerializerInterceptor, Module, UseInterceptors } from '@nestjs/common';
import { Args, Field, GraphQLModule, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { Exclude } from 'class-transformer';
import { AbsinthePermissionModule, currentUser, PostOpPolicy } from 'nestjs-absinthe-permission';
import { PreOpPolicy } from 'nestjs-absinthe-permission';

@ObjectType('User')
class User {
  // The rule reads what the serializer leaves out.
  @Exclude() id!: string;
  @PostOpPolicy({ parentContext: { id: { neq: currentUser('id') } }, requiredPermission: 'emails' })
  @Field({ nullable: true })
  email?: string;
}

@UseInterceptors(ClassSerializerInterceptor)
@Resolver()
class UserResolver {
  @Query(() => [User])
  users(): User[] {
    return ['1', '2'].map((id) =>
      Object.assign(new User(), { id, email: `user${id}@example.com` }),
    );
  }

  @PreOpPolicy({ role: 'ADMIN', requiredPermission: 'can_grant_admin' })
  @Mutation(() => String)
  setRole(@Args('role') role: string): string {
    return role;
  }
}

@Module({
  imports: [
    GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true }),
    AbsinthePermissionModule.forRoot(),
  ],
  providers: [UserResolver],
})
export class AppModule {}
