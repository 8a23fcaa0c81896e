import responseCache from '@apollo/server-plugin-response-cache';
import { describe, expect, test } from '@jest/globals';
import { Directive, Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { DirectiveLocation, GraphQLDirective, GraphQLInt } from 'graphql';
import { currentUser, PostOpPolicy, RequirePermission } from 'nestjs-absinthe-permission';
import { start } from '../support/app.js';
import { user, type User } from '../support/client.js';
import { fastify } from '../support/servers.js';

const Cached = () => Directive('@cacheControl(maxAge: 60)');
const cacheControl = new GraphQLDirective({
  name: 'cacheControl',
  locations: [DirectiveLocation.FIELD_DEFINITION],
  args: { maxAge: { type: GraphQLInt } },
});
let calls = 0;

@ObjectType()
class Member {
  @Field(() => Int) id!: number;
  @PostOpPolicy({ id: { neq: currentUser('id') }, requiredPermission: 'see' })
  @Field(() => String, { nullable: true })
  email?: string;
}
@PostOpPolicy({ draft: true, requiredPermission: 'see' })
@ObjectType()
class Article {
  @Field() draft!: boolean;
}
@Resolver()
class Members {
  @Cached() @Query(() => Member) member() {
    calls++;
    return { id: 1, email: 'a@x' };
  }
  @Cached() @RequirePermission('see') @Query(() => Int, { nullable: true }) total() {
    return 7;
  }
  @Cached() @Query(() => [Article]) articles() {
    return [{ draft: false }, { draft: true }];
  }
}

describe.each([
  ['Express', (graphql: object) => ({ graphql })],
  ['Fastify', fastify],
])("Apollo's response cache on %s", (_, server) => {
  async function startCached(cacheOptions = {}) {
    const { url } = await start({
      providers: [Members],
      ...server({
        plugins: [responseCache(cacheOptions)],
        buildSchemaOptions: { directives: [cacheControl] },
        // The plugin warns of each private answer that it has no session for.
        logger: { ...console, debug() {}, warn() {} },
      }),
    });
    calls = 0;
    return async (query: string, caller: User) => {
      const response = await fetch(`${url}/graphql`, {
        method: 'POST',
        headers: { 'content-type': 'application/json', 'x-user': JSON.stringify(caller) },
        body: JSON.stringify({ query }),
      });
      return [JSON.parse(await response.text()).data, response.headers.get('cache-control')];
    };
  }
  const PRIVATE = 'max-age=60, private';

  test.each([
    ['the owner', user(1)],
    ['a caller who holds the permission', user(3, 'see')],
  ])('does not give a stranger what %s was shown', async (_, caller) => {
    const ask = await startCached();
    const query = '{ member { email } }';
    expect(await ask(query, caller)).toEqual([{ member: { email: 'a@x' } }, PRIVATE]);
    expect(await ask(query, user(2))).toEqual([{ member: { email: null } }, PRIVATE]);
  });

  test('does not answer for a handler with a rule', async () => {
    const ask = await startCached();
    expect(await ask('{ total }', user(3, 'see'))).toEqual([{ total: 7 }, PRIVATE]);
    expect(await ask('{ total }', user(2))).toEqual([{ total: null }, 'no-store']);
  });

  test('does not give a shortened list to a caller who may see all of it', async () => {
    const ask = await startCached();
    const query = '{ articles { draft } }';
    expect(await ask(query, user(2))).toEqual([{ articles: [{ draft: false }] }, PRIVATE]);
    expect((await ask(query, user(3, 'see')))[0].articles).toHaveLength(2);
  });

  test('shares an answer that no rule shaped', async () => {
    const ask = await startCached();
    for (const caller of [user(1), user(2)])
      expect(await ask('{ member { id } }', caller)).toEqual([
        { member: { id: 1 } },
        'max-age=60, public',
      ]);
    expect(calls).toBe(1);
  });

  test('keeps a private answer for its own session', async () => {
    const ask = await startCached({
      sessionId: async ({ request }: { request: { http: { headers: Map<string, string> } } }) =>
        request.http.headers.get('x-user'),
    });
    const emails = [];
    for (const id of [1, 1, 2]) emails.push((await ask('{ member { email } }', user(id)))[0]);
    expect(emails.map(({ member }) => member.email)).toEqual(['a@x', 'a@x', null]);
    expect(calls).toBe(2);
  });
});
