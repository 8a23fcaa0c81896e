import { expect, test } from '@jest/globals';
import {
  Directive,
  Field,
  ID,
  ObjectType,
  Parent,
  Query,
  ResolveReference,
  Resolver,
} from '@nestjs/graphql';
import { MercuriusFederationDriver } from '@nestjs/mercurius';
import {
  currentUser,
  PostOpPolicy,
  PreOpPolicy,
  RequirePermission,
} from 'nestjs-absinthe-permission';
import { start } from '../support/app.js';
import { user } from '../support/client.js';
import { fastify } from '../support/servers.js';

const accounts = ['1', '2', '3', '4'].map((id) => ({ id, email: `${id}@x`, banned: id === '3' }));
const loaded: string[] = [];

@RequirePermission('accounts')
@PostOpPolicy({ banned: true, requiredPermission: 'all' })
@Directive('@key(fields: "id")')
@ObjectType()
class Account {
  @Field(() => ID) id!: string;
  @PostOpPolicy({ id: { neq: currentUser('id') }, requiredPermission: 'all' })
  @Field(() => String, { nullable: true })
  email?: string;
}
@Resolver(() => Account)
class Accounts {
  @Query(() => [Account]) accounts() {
    return accounts;
  }
  @PreOpPolicy({ id: '4', requiredPermission: 'all' })
  @ResolveReference()
  reference(@Parent() { id }: Account) {
    loaded.push(id);
    return accounts.find((account) => account.id === id);
  }
}

test('a Mercurius subgraph judges its queries, and each representation on its own', async () => {
  const app = await start({
    providers: [Accounts],
    ...fastify({
      driver: MercuriusFederationDriver,
      federationMetadata: true,
      autoSchemaFile: { federation: 2 },
    }),
    options: { currentUser: ({ reply }) => JSON.parse(reply.request.headers['x-user']) },
    auth: false,
  });
  // Written out, since Mercurius 16 fails on variables with graphql 17.
  const representations = accounts.map(({ id }) => `{ __typename: "Account", id: "${id}" }`).join();
  const emails = async (...held: string[]) => {
    const { data, codes } = await app.ask(
      `{ _entities(representations: [${representations}]) { ... on Account { email } } }`,
      user(1, ...held),
    );
    return [data._entities, codes, loaded.splice(0).sort()];
  };
  expect(await emails()).toEqual([Array(4).fill(null), Array(4).fill('FORBIDDEN'), []]);
  expect(await emails('accounts')).toEqual([
    [{ email: '1@x' }, { email: null }, null, null],
    ['FORBIDDEN'],
    ['1', '2', '3'],
  ]);
  expect(await emails('accounts', 'all')).toEqual([
    accounts.map(({ email }) => ({ email })),
    [],
    ['1', '2', '3', '4'],
  ]);
  expect((await app.ask('{ accounts { email } }', user(1, 'accounts'))).data).toEqual({
    accounts: [{ email: '1@x' }, { email: null }, { email: null }],
  });
});
