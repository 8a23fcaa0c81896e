import { YogaDriver } from '@graphql-yoga/nestjs';
import { describe, expect, test } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Injectable } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { GraphQLSchemaHost } from '@nestjs/graphql';
import type { FastifyInstance } from 'fastify';
import { extendSchema, graphql, lexicographicSortSchema, parse } from 'graphql';
import type { GraphQLObjectType, GraphQLSchema } from 'graphql';
import { applyMiddleware, type IMiddleware } from 'graphql-middleware';
import { createSchema, type Plugin } from 'graphql-yoga';
import type { MercuriusPlugin } from 'mercurius';
import type { IncomingMessage } from 'node:http';
import { Accounts, answers, ENFORCED, EVERYTHING } from '../support/apps/accounts.js';
import { start, type App } from '../support/app.js';
import { user } from '../support/client.js';
import { mercurius, yoga } from '../support/servers.js';

/** A copy in which `Account.email` has a resolver that knows nothing of the old one. */
function rewritten(schema: GraphQLSchema) {
  const copy = lexicographicSortSchema(schema);
  (copy.getType('Account') as GraphQLObjectType).getFields().email!.resolve = () => 'a@x';
  return copy;
}

const SPARE = 'extend type Query { spare: Vault }';
const spare = { Query: { spare: () => ({ gold: 3 }) } };
/** No guard runs for a resolver that is not Nest's, so the caller is read from the request. */
const options = {
  currentUser: ({ req }: { req: IncomingMessage }) =>
    JSON.parse(String(req.headers['x-user'] ?? null)),
};
async function expectSpareProtected(app: App) {
  const refused = await app.ask('{ spare { gold } }', user(2));
  expect([refused.data, refused.codes]).toEqual([{ spare: null }, ['FORBIDDEN']]);
  const allowed = await app.ask('{ spare { gold } }', user(2, 'see'));
  expect(allowed.data).toEqual({ spare: { gold: 3 } });
}

describe('Mercurius', () => {
  type Hook = 'onModuleInit' | 'onApplicationBootstrap';
  const startWith = (hook: Hook, act: (server: FastifyInstance) => unknown, graphql = {}) => {
    const acting = {
      provide: 'acting',
      inject: [HttpAdapterHost],
      useFactory: (host: HttpAdapterHost) => ({
        [hook]: () => act(host.httpAdapter.getInstance()),
      }),
    };
    return start({ providers: [Accounts, acting], options, ...mercurius(graphql) });
  };

  test('a query that jit compiled during onModuleInit is protected', async () => {
    const warmUp = async (server: FastifyInstance) => {
      for (let round = 0; round < 3; round++)
        await server.graphql(EVERYTHING, { req: { headers: {} } });
    };
    expect(await answers(await startWith('onModuleInit', warmUp, { jit: 1 }))).toEqual(ENFORCED);
  });

  test('a loader that is defined at bootstrap stands behind the rule', async () => {
    const loaded: unknown[] = [];
    const email = async (queries: unknown[]) => queries.map(() => (loaded.push(1), 'a@x'));
    const app = await startWith('onApplicationBootstrap', (server) =>
      server.graphql.defineLoaders({ Account: { email } }),
    );
    expect(await answers(app)).toEqual(ENFORCED);
    expect(loaded).not.toEqual([]);
  });

  test('a copy that a hook of the options serves is protected', async () => {
    const preExecution = async (schema: GraphQLSchema) => ({ schema: rewritten(schema) });
    const app = await start({ providers: [Accounts], ...mercurius({ hooks: { preExecution } }) });
    expect(await answers(app)).toEqual(ENFORCED);
  });

  test('a copy that a later hook made during onModuleInit is protected', async () => {
    const app = await startWith('onModuleInit', ({ graphql: server }) => {
      const schema = rewritten(server.schema);
      server.addHook('preExecution', async () => ({ schema }));
    });
    expect(await answers(app)).toEqual(ENFORCED);
  });

  test('a schema that replaces the first while the app runs is protected', async () => {
    const app = await start({ providers: [Accounts], ...mercurius({ jit: 1 }) });
    const server: MercuriusPlugin = app.app.getHttpAdapter().getInstance().graphql;
    server.replaceSchema(rewritten(server.schema));
    expect([await answers(app), await answers(app)]).toEqual([ENFORCED, ENFORCED]);
  });

  test("a field that extendSchema adds has its type's rule", async () => {
    const app = await startWith('onModuleInit', ({ graphql: server }) => {
      server.extendSchema(SPARE);
      server.defineResolvers(spare);
    });
    await expectSpareProtected(app);
    expect(await answers(app)).toEqual(ENFORCED);
  });
});

describe('Yoga', () => {
  /** Serves a copy of each schema, as Envelop's `useGraphQLMiddleware` does. */
  const serveCopy = (copyOf: (schema: GraphQLSchema) => GraphQLSchema): Plugin => {
    const copies = new WeakSet<GraphQLSchema>();
    return {
      onSchemaChange({ schema, replaceSchema }) {
        if (copies.has(schema)) return;
        const copy = copyOf(schema);
        copies.add(copy);
        replaceSchema(copy);
      },
    };
  };

  test('graphql-middleware runs, and each rule is judged once', async () => {
    const [seen, judged]: string[][] = [[], []];
    const middleware: IMiddleware = (resolve, parent, args, context, info) => {
      seen!.push(info.fieldName);
      return resolve(parent, args, context, info);
    };
    const app = await start({
      providers: [Accounts],
      options: { onDecision: ({ coordinate }) => void judged!.push(coordinate) },
      ...yoga({ plugins: [serveCopy((schema) => applyMiddleware(schema, middleware))] }),
    });
    await app.ask(EVERYTHING, user(2, 'see'));
    expect(seen!.sort()).toEqual(['account', 'email', 'gold', 'total', 'vault']);
    expect(judged!.sort()).toEqual(['Account.email', 'Query.total', 'Query.vault']);
    expect(await answers(app)).toEqual(ENFORCED);
  });

  test('a copy with other resolvers is protected', async () => {
    const app = await start({
      providers: [Accounts],
      ...yoga({ plugins: [serveCopy(rewritten)] }),
    });
    expect(await answers(app)).toEqual(ENFORCED);
  });

  // Version 2 of the driver has no such option.
  const testConditional = 'mergeConditionalSchema' in YogaDriver.prototype ? test : test.skip;

  testConditional("a field that conditionalSchema adds has its type's rule", async () => {
    const typeDefs = 'type Vault { gold: Int! } type Query { spare: Vault }';
    const conditionalSchema = () => createSchema({ typeDefs, resolvers: spare });
    const app = await start({ providers: [Accounts], options, ...yoga({ conditionalSchema }) });
    await expectSpareProtected(app);
    expect(await answers(app)).toEqual(ENFORCED);
  });
});

describe("a copy that a subclass of Apollo's driver makes as it starts", () => {
  const startWith = (copyOf: (schema: GraphQLSchema) => GraphQLSchema) => {
    @Injectable()
    class Driver extends ApolloDriver {
      override start(given: Parameters<ApolloDriver['start']>[0]) {
        return super.start({ ...given, schema: copyOf(given.schema!) });
      }
    }
    return start({ providers: [Accounts], options, graphql: { driver: Driver } });
  };

  test('is protected', async () => {
    expect(await answers(await startWith(rewritten))).toEqual(ENFORCED);
  });

  test("gives an added field its type's rule", async () => {
    const app = await startWith((schema) => {
      const copy = extendSchema(schema, parse(SPARE));
      copy.getQueryType()!.getFields().spare!.resolve = spare.Query.spare;
      return copy;
    });
    await expectSpareProtected(app);
  });
});

test("a copy that a server of the app's own runs is protected", async () => {
  const { app } = await start({ providers: [Accounts], auth: false });
  const schema = rewritten(app.get(GraphQLSchemaHost).schema);
  const emailFor = async (caller: object) =>
    (await graphql({ schema, source: '{ account { email } }', contextValue: { user: caller } }))
      .data;
  expect(await emailFor(user(2))).toEqual({ account: { email: null } });
  expect(await emailFor(user(1))).toEqual({ account: { email: 'a@x' } });
});
