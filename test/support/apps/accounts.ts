import { Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { currentUser, PostOpPolicy, RequirePermission } from 'nestjs-absinthe-permission';
import type { App } from '../app.js';
import { user } from '../client.js';

@ObjectType()
export class Account {
  @Field(() => Int) id!: number;
  @PostOpPolicy({ id: { neq: currentUser('id') }, requiredPermission: 'see' })
  @Field(() => String, { nullable: true })
  email?: string;
}

@RequirePermission('see')
@ObjectType()
export class Vault {
  @Field(() => Int) gold!: number;
}

/** A rule on a property, on a handler and on a type. */
@Resolver()
export class Accounts {
  @Query(() => Account) account() {
    return { id: 1, email: 'a@x' };
  }
  @RequirePermission('see') @Query(() => Int, { nullable: true }) total() {
    return 7;
  }
  @Query(() => Vault, { nullable: true }) vault() {
    return { gold: 9 };
  }
}

export const EVERYTHING = '{ account { email } total vault { gold } }';

/** What a stranger gets, and then a caller who holds the permission. */
export async function answers({ ask }: Pick<App, 'ask'>) {
  const stranger = await ask(EVERYTHING, user(2));
  return [stranger.data, stranger.codes, (await ask(EVERYTHING, user(2, 'see'))).data];
}

/** The `answers` of an app in which all three rules hold. */
export const ENFORCED = [
  { account: { email: null }, total: null, vault: null },
  ['FORBIDDEN', 'FORBIDDEN'],
  { account: { email: 'a@x' }, total: 7, vault: { gold: 9 } },
];
