import { afterAll, describe, expect, test } from '@jest/globals';
import { ApolloFederationDriver } from '@nestjs/apollo';
import { Injectable, Module, Scope, type Type } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import {
  AbstractGraphQLDriver,
  Directive,
  Field,
  ID,
  Int,
  ObjectType,
  Query,
  Resolver,
  type GqlModuleOptions,
  type GraphQLFactory,
} from '@nestjs/graphql';
import { ExpressAdapter } from '@nestjs/platform-express';
import { graphql, lexicographicSortSchema, printSchema, type GraphQLSchema } from 'graphql';
import type { Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import {
  AbsinthePermissionModule,
  AllowAnyone,
  RequirePermission,
  RequireUser,
} from 'nestjs-absinthe-permission';
import { Accounts, answers, ENFORCED, EVERYTHING } from '../support/apps/accounts.js';
import { start, startupError } from '../support/app.js';
import { post, user, type User } from '../support/client.js';

describe('request scope', () => {
  @Injectable({ scope: Scope.REQUEST })
  class Tenant {}
  const settings = { provide: 'settings', inject: [Tenant], useFactory: () => ({}) };
  @Injectable({ scope: Scope.REQUEST })
  class ScopedOptions {
    createAbsinthePermissionOptions() {
      return {};
    }
  }
  @Module({ providers: [Tenant, settings], exports: ['settings'] })
  class Config {}

  test.each([
    ['a service', { imports: [Config], inject: ['settings'], useFactory: () => ({}) }],
    ['their own class', { useClass: ScopedOptions }],
  ])('options that are request-scoped through %s stop start-up', async (_, options) => {
    const imports = [AbsinthePermissionModule.forRootAsync(options)];
    expect(await startupError({ providers: [Accounts], options: false, imports })).toMatch(
      /^AbsinthePermissionModule[^]*request-scoped provider[^]*Inject only singletons/,
    );
  });

  test('a request-scoped resolver keeps its rules', async () => {
    const providers = [{ provide: Accounts, useClass: Accounts, scope: Scope.REQUEST }];
    expect(await answers(await start({ providers }))).toEqual(ENFORCED);
  });
});

describe('a server that listens before Nest is mounted on it', () => {
  const servers: Server[] = [];
  afterAll(() => servers.forEach((server) => server.close().closeAllConnections()));

  async function listening() {
    const adapter = new ExpressAdapter();
    const server: Server = adapter.getInstance().listen(0, '127.0.0.1');
    servers.push(server);
    await new Promise((resolve) => server.once('listening', resolve));
    const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}/graphql`;
    const ask = (query: string, caller?: User) =>
      post(url, { query }, caller && { 'x-user': JSON.stringify(caller) });
    return { adapter, ask };
  }
  const onInit = (onModuleInit: () => unknown) => ({ provide: 'slow', useValue: { onModuleInit } });

  test('enforces the rules while a module is still starting', async () => {
    const server = await listening();
    let early: unknown;
    const slow = onInit(async () => (early = await answers(server)));
    await start({ providers: [Accounts, slow], adapter: server.adapter });
    expect(early).toEqual(ENFORCED);
  });

  test('serves nothing while the rules have a mistake, nor after start-up has failed', async () => {
    const server = await listening();
    const replies: Awaited<ReturnType<typeof server.ask>>[] = [];
    const ask = async () => replies.push(await server.ask(EVERYTHING, user(2, 'see')));
    const error = await startupError({
      providers: [Accounts, onInit(ask)],
      adapter: server.adapter,
      options: { rules: { 'Account.emial': { requiredPermission: 'see' } } },
      keepFailed: true,
    });
    await ask();
    expect(error).toContain('Account.emial');
    for (const { data, codes, text } of replies) {
      expect([data, codes[0]]).toEqual([null, 'INTERNAL_SERVER_ERROR']);
      expect(text).not.toContain('emial');
    }
    expect(replies).toHaveLength(2);
  });

  test('enforces the rules after another module has failed to start', async () => {
    const server = await listening();
    const error = await startupError({
      providers: [Accounts, onInit(() => Promise.reject(new Error('No database')))],
      adapter: server.adapter,
      keepFailed: true,
    });
    expect([error, await answers(server)]).toEqual(['No database', ENFORCED]);
  });
});

describe('a resolver class that is replaced', () => {
  const copyMembers = (from: Type, to: Type) => {
    for (const name of Object.getOwnPropertyNames(from.prototype))
      if (name !== 'constructor') to.prototype[name] = from.prototype[name];
    for (const key of Reflect.getMetadataKeys(from))
      Reflect.defineMetadata(key, Reflect.getMetadata(key, from), to);
    return to;
  };
  const replacements: Record<string, (original: Type) => Type> = {
    'a Proxy': (original) => new Proxy(original, {}),
    'a Proxy that constructs the original': (original) =>
      new Proxy(original, { construct: () => new original() }),
    'a subclass': (original) => class extends original {},
    'a function with its prototype': (original) =>
      Object.assign(
        function () {
          return new original();
        },
        { prototype: original.prototype },
      ) as never,
    'a class that a mixin copied its methods to': (original) => copyMembers(original, class {}),
  };

  describe.each(['above', 'below'])('%s its own rule', (position) => {
    test.each(Object.keys(replacements))('by %s keeps its rules', async (name) => {
      const Replace = replacements[name] as ClassDecorator;
      class Sums {
        @RequirePermission('see') @Query('total') total() {
          return 7;
        }
        @Query('count') count() {
          return 1;
        }
      }
      const own = [RequirePermission('enter') as ClassDecorator, Resolver() as ClassDecorator];
      const decorators = position === 'above' ? [Replace, ...own] : [...own, Replace];
      const app = await start({
        providers: [Reflect.decorate(decorators, Sums)],
        graphql: { autoSchemaFile: false, typeDefs: 'type Query { total: Int, count: Int }' },
      });
      const ask = async (...held: string[]) => {
        const { data, codes } = await app.ask('{ total count }', user(1, ...held));
        return [data, codes];
      };
      expect([await ask('see'), await ask('enter'), await ask('enter', 'see')]).toEqual([
        [{ total: null, count: null }, ['FORBIDDEN', 'FORBIDDEN']],
        [{ total: null, count: 1 }, ['FORBIDDEN']],
        [{ total: 7, count: 1 }, []],
      ]);
    });
  });
});

test("a subgraph's ordinary type named Subscription keeps its rule", async () => {
  @RequirePermission('billing')
  @ObjectType('Subscription')
  class Plan {
    @Field(() => Int, { nullable: true }) price?: number;
  }
  @Directive('@key(fields: "id")')
  @ObjectType()
  class Customer {
    @Field(() => ID) id!: string;
    @Field(() => Plan, { nullable: true }) plan?: Plan;
  }
  @Resolver()
  class Customers {
    @Query(() => Customer) customer() {
      return { id: '1', plan: { price: 5 } };
    }
  }
  const app = await start({
    providers: [Customers],
    graphql: { driver: ApolloFederationDriver, autoSchemaFile: { federation: 2 } },
  });
  const query = '{ customer { plan { price } } }';
  expect(await app.ask(query, user(1))).toMatchObject({
    data: { customer: { plan: null } },
    codes: ['FORBIDDEN'],
  });
  expect((await app.ask(query, user(1, 'billing'))).data.customer.plan).toEqual({ price: 5 });
});

describe('the module loaded lazily', () => {
  const load = (loader: LazyModuleLoader) => loader.load(() => AbsinthePermissionModule.forRoot());

  test('is too late for decorators', async () => {
    const loading = {
      provide: 'loading',
      inject: [LazyModuleLoader],
      useFactory: (loader: LazyModuleLoader) => ({ onModuleInit: () => load(loader) }),
    };
    expect(await startupError({ providers: [Accounts, loading], options: false })).toMatch(
      /^AbsinthePermissionModule is not imported/,
    );
  });

  test('is too late for the rules option', async () => {
    const { app } = await start({
      options: false,
      graphql: { autoSchemaFile: false, typeDefs: 'type Query { total: Int }' },
    });
    await expect(load(app.get(LazyModuleLoader))).rejects.toThrow(
      /^AbsinthePermissionModule[^]*root module, not lazily/,
    );
  });
});

describe("a driver of the app's own", () => {
  /** Serves `schemaOf`'s schema with graphql alone, so no server's hook can tell of it. */
  function startWith(schemaOf: (options: GqlModuleOptions, factory: GraphQLFactory) => unknown) {
    @Injectable()
    class Driver extends AbstractGraphQLDriver {
      async start(options: GqlModuleOptions) {
        const schema = (await schemaOf(options, this.graphQlFactory)) as GraphQLSchema;
        this.httpAdapterHost.httpAdapter.post('/graphql', async (req, res) => {
          res.json(await graphql({ schema, source: req.body.query, contextValue: { req } }));
        });
      }
      async stop() {}
    }
    return start({ providers: [Accounts], graphql: { driver: Driver } });
  }

  test('that serves the schema which it is given is protected', async () => {
    expect(await answers(await startWith(({ schema }) => schema))).toEqual(ENFORCED);
  });

  test('that serves a copy of it is protected', async () => {
    const app = await startWith(({ schema }) => lexicographicSortSchema(schema!));
    expect(await answers(app)).toEqual(ENFORCED);
  });

  test('that builds a second schema runs no handler', async () => {
    const app = await startWith(({ schema }, factory) =>
      factory.generateSchema({ typeDefs: printSchema(schema!) }),
    );
    for (const query of ['{ account { email } }', '{ total }', '{ vault { gold } }']) {
      const { data, text } = await app.ask(query, user(2));
      expect(Object.values(data ?? {}).filter(Boolean)).toEqual([]);
      expect(text).toContain('Internal server error');
    }
    expect(app.logs.join()).toContain('serve the schema that its GraphQLModule built');
  });
});

test('@AllowAnyone() under a rule of its class lifts nothing, and is warned of', async () => {
  @RequireUser()
  @Resolver()
  class Sessions {
    @AllowAnyone() @Query(() => Int) login() {
      return 1;
    }
  }
  @AllowAnyone()
  @Resolver()
  class Lobby {
    @RequireUser() @Query(() => Int) me() {
      return 1;
    }
  }
  const app = await start({ providers: [Sessions, Lobby] });
  expect(app.logs).toEqual([
    expect.stringMatching(/^warn: Query.login has @AllowAnyone\(\), but still needs .*Sessions/),
  ]);
  expect((await app.ask('{ login }')).codes).toEqual(['UNAUTHENTICATED']);
});
