import 'reflect-metadata';
import { expect, test } from '@jest/globals';
import {
  Field,
  ObjectType,
  OmitType,
  PartialType,
  PickType,
  Query,
  Resolver,
} from '@nestjs/graphql';

@ObjectType()
class Account {
  @Field({ nullable: true }) email?: string;
}
@ObjectType()
class Card extends PartialType(OmitType(PartialType(PickType(Account, ['email'])), [])) {}
@ObjectType()
class Contact extends PartialType(PickType(Account, ['email'])) {}
@Resolver()
class Cards {
  @Query(() => Account) account() {}
  @Query(() => Contact) contact() {
    return { email: 'secret' };
  }
  @Query(() => Card) card() {
    return { email: 'secret' };
  }
}

// Only now is the library loaded.
const { start } = await import('../support/app.js');

test.each(['contact', 'card'])(
  'a rule follows a mapped type that was made before the library was imported: %s',
  async (field) => {
    const app = await start({
      providers: [Cards],
      options: { rules: { 'Account.email': { requiredPermission: 'p' } } },
    });
    const { data, codes } = await app.ask(`{ ${field} { email } }`);
    expect([data, codes]).toEqual([{ [field]: { email: null } }, ['UNAUTHENTICATED']]);
  },
);
