import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Module, type Type } from '@nestjs/common';
import {
  Args,
  Field,
  GraphQLModule,
  Int,
  Mutation,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import { lexicographicSortSchema } from 'graphql';
import {
  currentUser,
  PostOpPolicy,
  PreOpPolicy,
  RequirePermission,
} from 'nestjs-absinthe-permission';
import { start, type Setup } from '../support/app.js';
import { user } from '../support/client.js';
import { fastify, mercurius, yoga } from '../support/servers.js';

const notMine = { id: { neq: currentUser('id') }, requiredPermission: 'see' };
const isBanned = { banned: true, requiredPermission: 'see' };
const people = [1, 2, 3].map((id) => ({ id, email: `${id}@x`, banned: id === 3 }));
let runs = 0;

@PostOpPolicy(isBanned)
@ObjectType()
class Person {
  @Field(() => Int) id!: number;
  @PostOpPolicy(notMine) @Field(() => String, { nullable: true }) email?: string;
}
@Resolver(() => Person)
class People {
  @Query(() => [Person]) people() {
    return people;
  }
  @RequirePermission('see') @ResolveField(() => Int, { nullable: true }) score() {
    return ++runs;
  }
  @PreOpPolicy({ state: 'CLOSED', requiredPermission: 'see' })
  @Mutation(() => Int, { nullable: true })
  move(@Args('state') _state: string) {
    return ++runs;
  }
}

const typeDefs = `
  interface Reachable { email: String }
  type Person implements Reachable { id: Int!, email: String, score: Int }
  input Patch { role: String }
  type Query { people: [Person!]! }
  type Mutation { move(state: String!): Int, patch(input: Patch): Int }`;
@Resolver('Person')
class SdlPeople {
  @Query('people') people() {
    return people;
  }
  @RequirePermission('see') @ResolveField('score') anyName() {
    return ++runs;
  }
  @Mutation('move') move() {
    return ++runs;
  }
}
const rules = {
  Person: { postOpPolicies: [isBanned] },
  'Reachable.email': { postOpPolicies: [notMine] },
  'Mutation.move': { preOpPolicies: [{ state: 'CLOSED', requiredPermission: 'see' }] },
  'Patch.role': { requiredPermission: 'see' },
};
const schemaFirst = { autoSchemaFile: undefined, typeDefs };

describe.each<[string, () => Setup]>([
  ['Apollo on Express', () => ({})],
  ['Apollo on Fastify', () => fastify()],
  ['Apollo with a sorted schema', () => ({ graphql: { sortSchema: true } })],
  ['Mercurius', () => mercurius()],
  ['Yoga', () => yoga()],
  ['Yoga with masked errors', () => yoga({ maskedErrors: true })],
  [
    'schema-first Yoga',
    () => ({ providers: [SdlPeople], ...yoga(schemaFirst), options: { rules } }),
  ],
  [
    'Apollo with a schema that is copied',
    () => ({ graphql: { transformSchema: lexicographicSortSchema } }),
  ],
  [
    'Mercurius with schemaTransforms',
    () => mercurius({ schemaTransforms: [lexicographicSortSchema] }),
  ],
  ['Mercurius with jit', () => mercurius({ jit: 1 })],
  [
    'Mercurius with a loader',
    () =>
      mercurius({
        loaders: {
          Person: { email: async (rows: { obj: Person }[]) => rows.map(({ obj }) => obj.email) },
        },
      }),
  ],
  [
    'schema-first Apollo',
    () => ({ providers: [SdlPeople], graphql: schemaFirst, options: { rules } }),
  ],
  [
    'schema-first Mercurius',
    () => ({ providers: [SdlPeople], ...mercurius(schemaFirst), options: { rules } }),
  ],
])('%s', (_, server) => {
  test('allows, refuses, nulls and filters, for each caller anew', async () => {
    let asked = 0;
    const setup = server();
    const permissions = async (caller?: { permissions: string[] }) => (
      asked++,
      caller?.permissions
    );
    const app = await start({
      providers: [People],
      ...setup,
      options: { ...setup.options, permissions },
    });
    // Several rounds, since jit compiles a query only once it has been seen.
    for (let round = 0; round < 3; round++) {
      [runs, asked] = [0, 0];
      const emails = async (...caller: Parameters<typeof user>) =>
        (await app.ask('{ people { email } }', user(...caller))).data.people.map(
          ({ email }: Person) => email,
        );
      expect(await Promise.all([emails(1), emails(2), emails(9, 'see')])).toEqual([
        ['1@x', null],
        [null, '2@x'],
        ['1@x', '2@x', '3@x'],
      ]);
      expect(asked).toBe(3);
      expect((await app.ask('{ people { score } }', user(1))).codes).toEqual([
        'FORBIDDEN',
        'FORBIDDEN',
      ]);
      expect((await app.ask('mutation { move(state: "CLOSED") }', user(1))).codes).toEqual([
        'FORBIDDEN',
      ]);
      expect([(await app.ask('mutation { move(state: "CLOSED") }')).codes, runs]).toEqual([
        ['UNAUTHENTICATED'],
        0,
      ]);
      expect((await app.ask('mutation { move(state: "OPEN") }')).data).toEqual({ move: 1 });
    }
    expect(app.logs.filter((line) => line.startsWith('error'))).toEqual([]);
  });
});

test('rules reach input fields, root types and resolvers that Nest does not know', async () => {
  runs = 0;
  const app = await start({
    providers: [SdlPeople],
    graphql: {
      ...schemaFirst,
      resolvers: { Mutation: { patch: () => ++runs } },
      context: () => ({ user: user(1) }),
    },
    options: { rules: { ...rules, Query: { requiredPermission: 'query' } } },
  });
  expect([(await app.ask('mutation { patch(input: { role: "x" }) }')).codes, runs]).toEqual([
    ['FORBIDDEN'],
    0,
  ]);
  expect((await app.ask('mutation { patch(input: {}) }')).data).toEqual({ patch: 1 });
  expect((await app.ask('{ people { id } }')).codes).toEqual(['FORBIDDEN']);
});

/** Starts an app with a `/public` and an `/admin` endpoint, each with its own resolvers. */
async function startEndpoints(publicResolvers: Type[], adminResolvers: Type[]) {
  const endpoint = (path: string, providers: Type[]) => {
    @Module({ providers })
    class Resolvers {}
    const options = { driver: ApolloDriver, autoSchemaFile: true, path, include: [Resolvers] };
    return [Resolvers, GraphQLModule.forRoot(options)];
  };
  const imports = [...endpoint('/public', publicResolvers), ...endpoint('/admin', adminResolvers)];
  const app = await start({ graphql: false, imports });
  return { app, ask: (path: string, query: string) => app.ask(query, user(1), {}, path) };
}

test('two endpoints each enforce their own rules', async () => {
  @Resolver()
  class PublicResolver {
    @Query(() => Int) stats() {
      return 1;
    }
  }
  @Resolver()
  class AdminResolver {
    @RequirePermission('admin') @Query(() => Int) stats() {
      return 2;
    }
  }
  const { app, ask } = await startEndpoints([PublicResolver, People], [AdminResolver]);
  expect((await ask('/public', '{ stats people { email } }')).data).toEqual({
    stats: 1,
    people: [{ email: '1@x' }, { email: null }],
  });
  expect((await ask('/admin', '{ stats }')).codes).toEqual(['FORBIDDEN']);
  expect(await app.service.can({ user: user(1) }, 'Query.stats')).toBe(false);
});

// The older versions that we test cannot build two schemas with one model, even without rules.
const nestGraphql = readFileSync('node_modules/@nestjs/graphql/package.json', 'utf8');
const testSharedModel = parseInt(JSON.parse(nestGraphql).version) >= 14 ? test : test.skip;

testSharedModel("a field resolver's rule holds on an endpoint that shares its model", async () => {
  @ObjectType()
  class Shared {
    @Field(() => Int) id!: number;
    @Field(() => String, { nullable: true }) pin?: string;
  }
  @Resolver()
  class PublicResolver {
    @Query(() => Shared) shared() {
      return { pin: '1234' };
    }
  }
  @Resolver(() => Shared)
  class AdminResolver {
    @Query(() => Shared) shared() {
      return {};
    }
    @RequirePermission('admin') @ResolveField(() => String, { nullable: true }) pin() {
      return '1234';
    }
  }
  const { ask } = await startEndpoints([PublicResolver], [AdminResolver]);
  for (const path of ['/public', '/admin'])
    expect((await ask(path, '{ shared { pin } }')).codes).toEqual(['FORBIDDEN']);
});
