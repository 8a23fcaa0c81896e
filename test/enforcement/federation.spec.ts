import { IntrospectAndCompose, RemoteGraphQLDataSource } from '@apollo/gateway';
import { ApolloServerPluginInlineTraceDisabled } from '@apollo/server/plugin/disabled';
import { beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { ApolloFederationDriver, ApolloGatewayDriver } from '@nestjs/apollo';
import {
  Args,
  Directive,
  Field,
  ID,
  ObjectType,
  Parent,
  Query,
  ResolveField,
  ResolveReference,
  Resolver,
} from '@nestjs/graphql';
import {
  AllowAnyone,
  currentUser,
  PostOpPolicy,
  PreOpPolicy,
  RequirePermission,
  RequireUser,
} from 'nestjs-absinthe-permission';
import { signIn, start, startupError, type App, type Setup } from '../support/app.js';
import { user, type User } from '../support/client.js';

// The gateway would otherwise report its use to Apollo.
process.env.APOLLO_TELEMETRY_DISABLED = 'true';

const key = Directive('@key(fields: "id")');
const accounts = ['1', '2', '3'].map((id) => ({ id, email: `${id}@x`, banned: id === '3' }));
let loaded: string[] = [];
const load = (id: string) => (loaded.push(id), accounts.find((account) => account.id === id));

@RequirePermission('accounts')
@PostOpPolicy({ banned: true, requiredPermission: 'banned' })
@key
@ObjectType()
class Account {
  @Field(() => ID) id!: string;
  @PostOpPolicy({ id: { neq: currentUser('id') }, requiredPermission: 'emails' })
  @Field(() => String, { nullable: true })
  email?: string;
}
@PreOpPolicy({ id: '2', requiredPermission: 'two' })
@Resolver(() => Account)
class Accounts {
  @Query(() => Account, { nullable: true }) account(@Args('id', { type: () => ID }) id: string) {
    return load(id);
  }
  @ResolveReference() reference(@Parent() { id }: Account) {
    return load(id);
  }
}

// Schema-first, since a code-first subgraph takes in every type of its process.
const postsSchema = {
  autoSchemaFile: undefined,
  typeDefs: `
    extend schema @link(url: "https://specs.apollo.dev/federation/v2.3", import: ["@key"])
    type Account @key(fields: "id") { id: ID!, karma: Int }
    type Post { author: Account }
    type Query { posts: [Post!]! }`,
};
@Resolver('Account')
class Posts {
  @AllowAnyone() @Query('posts') posts() {
    return accounts.map(({ id }) => ({ author: { id } }));
  }
  @RequirePermission('karma') @ResolveField() karma() {
    return 5;
  }
}

const subgraph = (resolver: object, graphql: object = {}): Setup => ({
  providers: [resolver],
  graphql: {
    driver: ApolloFederationDriver,
    autoSchemaFile: { federation: 2 },
    plugins: [ApolloServerPluginInlineTraceDisabled()],
    ...graphql,
  },
});
const entities = (selection: string) =>
  `query($r: [_Any!]!) { _entities(representations: $r) { ... on Account { ${selection} } } }`;
const representations = { r: accounts.map(({ id }) => ({ __typename: 'Account', id })) };
const fromHeader = {
  currentUser: ({ req }: { req: { headers: Record<string, string> } }) =>
    JSON.parse(req.headers['x-user'] ?? 'null'),
};
beforeEach(() => void (loaded = []));

describe.each<[string, object, Setup]>([
  ['the currentUser option', {}, { options: fromHeader, auth: false }],
  ['a guard, with fieldResolverEnhancers', { fieldResolverEnhancers: ['guards'] }, {}],
])('where %s finds the user', (_, graphql, setup) => {
  let users: App, posts: App, gateway: App;
  beforeAll(async () => {
    users = await start({ ...subgraph(Accounts, graphql), ...setup });
    posts = await start({
      ...subgraph(Posts, postsSchema),
      options: { ...fromHeader, denyByDefault: true, rules: { Account: { requireUser: true } } },
    });
    const subgraphs = Object.entries({ users, posts }).map(([name, { url }]) => ({
      name,
      url: `${url}/graphql`,
    }));
    const buildService = ({ url }: { url?: string }) =>
      new RemoteGraphQLDataSource({
        url,
        willSendRequest({ request, context }) {
          const caller = context.req?.headers['x-user'];
          if (caller) request.http?.headers.set('x-user', caller);
        },
      });
    gateway = await start({
      graphql: {
        driver: ApolloGatewayDriver,
        autoSchemaFile: undefined,
        gateway: { supergraphSdl: new IntrospectAndCompose({ subgraphs }), buildService },
      },
    });
  });

  test.each([
    [[]],
    [['accounts']],
    [['accounts', 'two']],
    [['accounts', 'two', 'emails', 'banned']],
  ])('_entities agrees with a query for %j', async (held) => {
    const caller = user(1, ...held);
    const direct = await users.ask(
      `{ ${accounts.map(({ id }) => `a${id}: account(id: ${id}) { id email }`).join(' ')} }`,
      caller,
    );
    const loadedDirectly = loaded.splice(0).sort();
    const federated = await users.ask(entities('id email'), caller, representations);
    expect([federated.data._entities, federated.codes, loaded.sort()]).toEqual([
      Object.values(direct.data),
      direct.codes,
      loadedDirectly,
    ]);
  });

  test('through the gateway, each author gets its own verdict', async () => {
    const emails = async (...held: string[]) => {
      const { data, codes } = await gateway.ask('{ posts { author { email } } }', user(1, ...held));
      return [
        data.posts.map(({ author }: { author: Account }) => author.email),
        codes,
        loaded.splice(0).sort(),
      ];
    };
    expect(await emails()).toEqual([[null, null, null], Array(3).fill('FORBIDDEN'), []]);
    expect(await emails('accounts', 'emails')).toEqual([
      ['1@x', null, null],
      ['FORBIDDEN'],
      ['1', '3'],
    ]);
    expect(await emails('accounts', 'emails', 'two', 'banned')).toEqual([
      ['1@x', '2@x', '3@x'],
      [],
      ['1', '2', '3'],
    ]);
  });

  test('an entity with no reference resolver is protected too', async () => {
    expect((await posts.ask(entities('__typename'), undefined, representations)).codes).toEqual(
      Array(3).fill('UNAUTHENTICATED'),
    );
    expect((await gateway.ask('{ account(id: 1) { karma } }', user(1, 'accounts'))).codes).toEqual([
      'FORBIDDEN',
    ]);
    expect(
      (await gateway.ask('{ account(id: 1) { karma } }', user(1, 'accounts', 'karma'))).data,
    ).toEqual({ account: { karma: 5 } });
  });

  test('_service and introspection stay open under denyByDefault', async () => {
    expect((await posts.ask('{ _service { sdl } __schema { queryType { name } } }')).codes).toEqual(
      [],
    );
  });
});

test('authGuard signs the caller in for _entities, where Nest runs no guard', async () => {
  const canActivate = jest.fn(signIn.canActivate);
  const app = await start({ ...subgraph(Accounts), options: { authGuard: { canActivate } } });
  const ask = (caller?: User) => app.ask(entities('email'), caller, representations);

  const { data, codes } = await ask(user(1, 'accounts', 'two'));
  expect([data._entities, codes]).toEqual([[{ email: '1@x' }, { email: null }, null], []]);
  expect(canActivate).toHaveBeenCalledTimes(1);
  expect((await ask()).codes).toEqual(Array(3).fill('UNAUTHENTICATED'));
});

test('denyByDefault counts a reference resolver as an operation', async () => {
  @key
  @ObjectType()
  class Product {
    @Field(() => ID) id!: string;
  }
  @Resolver(() => Product)
  class Products {
    @RequireUser() @Query(() => Product) product() {
      return {};
    }
    @ResolveReference() reference() {
      return {};
    }
  }
  expect(await startupError({ ...subgraph(Products), options: { denyByDefault: true } })).toMatch(
    /1 problem:\n.*Product.__resolveReference \(Products.reference\): denyByDefault/,
  );
});
