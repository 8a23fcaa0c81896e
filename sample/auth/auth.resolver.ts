import { Args, Mutation, Resolver } from '@nestjs/graphql';
import { AllowAnyone } from 'nestjs-absinthe-permission';
import { AuthService } from './auth.service.js';

/** Trades a name and password for a JWT. */
@Resolver()
export class AuthResolver {
  constructor(private readonly auth: AuthService) {}

  @AllowAnyone()
  @Mutation(() => String)
  signIn(@Args('name') name: string, @Args('password') password: string): Promise<string> {
    return this.auth.signIn(name, password);
  }
}
