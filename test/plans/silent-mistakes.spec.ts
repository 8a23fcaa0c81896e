import { describe, expect, test } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import {
  createUnionType,
  Field,
  Int,
  IntersectionType,
  ObjectType,
  OmitType,
  PartialType,
  PickType,
  Query,
  Resolver,
} from '@nestjs/graphql';
import {
  Actions,
  allOf,
  anyOf,
  currentUser,
  PostOpPolicy,
  RequirePermission,
  RequireUser,
} from 'nestjs-absinthe-permission';
import { start, startupError } from '../support/app.js';
import { among, schemaFirst } from '../support/schema-first.js';

const SCHEMA = `
  type Blog { id: Int }
  type Post { id: Int, blog: Blog }
  type Query { post(id: Int): Post, draft(id: Int): Post }`;
const mine = { id: currentUser('id') };
const appWith = (rules: object, options = {}) => schemaFirst(SCHEMA, { rules, ...options });
const logsOf = async (rules: object, options = {}) => (await start(appWith(rules, options))).logs;

describe('a mapped type', () => {
  const ownRows = Actions({ read: [mine] });
  const policy = { id: { neq: currentUser('id') }, requiredPermission: 'p' };
  const none = () => undefined;
  const pick = (origin) => PickType(origin, ['id'] as never);
  let count = 0;

  function declare(name: string, base, rule: (target) => unknown = none) {
    class Declared extends base {}
    Object.defineProperty(Declared, 'name', { value: name });
    rule(Declared);
    ObjectType(name)(Declared);
    return Declared;
  }
  function ticketWith(rule: (target) => unknown) {
    @ObjectType(`Ticket${count++}`)
    class Ticket {
      @Field(() => Int) id: number;
      @Field(() => Int) size: number;
    }
    rule(Ticket);
    return Ticket;
  }
  const briefOf = (base, rule?) => declare(`Brief${count++}`, base, rule);
  async function logsFor(type, options = {}, graphql = {}) {
    @Resolver()
    class Rows {
      @Query(() => [type]) rows() {
        return [];
      }
      @Query(() => type, { nullable: true }) row() {
        return null;
      }
    }
    return (await start({ providers: [Rows], options, graphql })).logs;
  }
  const warned = [
    expect.stringMatching(/^warn: Brief\d+ \(without the rules of .*Ticket.*shows every row/),
  ];

  test.each([
    ['PickType', pick],
    ['OmitType', (origin) => OmitType(origin, ['size'] as never)],
    ['PartialType', (origin) => PartialType(origin)],
    ['IntersectionType', (origin) => IntersectionType(ticketWith(none), origin)],
    ['three mappings', (origin) => PartialType(pick(briefOf(PartialType(origin))))],
    ['a subclass of a mapped type', (origin) => briefOf(pick(origin))],
  ])('is warned of once, if made with %s', async (_, map) => {
    expect(await logsFor(briefOf(map(ticketWith(ownRows))))).toEqual(warned);
  });

  test.each([
    ['a policy', PostOpPolicy(policy)],
    ['a permission', RequirePermission('p')],
    ['@RequireUser', RequireUser()],
  ])('is warned of, if it leaves %s behind', async (_, rule) => {
    expect(await logsFor(briefOf(pick(ticketWith(rule))))).toEqual(warned);
  });

  test('is warned of, if the rules option protects its origin', async () => {
    const origin = ticketWith(none);
    const rules = { [`Ticket${count - 1}`]: { actions: { read: [mine] } } };
    const graphql = { buildSchemaOptions: { orphanedTypes: [origin] } };
    expect(await logsFor(briefOf(pick(origin)), { rules }, graphql)).toEqual(warned);
  });

  test('is warned of as a member of a union', async () => {
    const brief = briefOf(pick(ticketWith(ownRows)));
    const union = createUnionType({ name: 'Found', types: () => [brief] });
    expect(await logsFor(union)).toEqual(warned);
  });

  test('is not warned of with a rule of its own, or if no row rule is lost', async () => {
    const open = Actions({ read: [{}] });
    expect(await logsFor(briefOf(pick(ticketWith(ownRows)), ownRows))).toEqual([]);
    expect(await logsFor(briefOf(pick(ticketWith(ownRows)), open))).toEqual([]);
    expect(await logsFor(briefOf(pick(ticketWith(Actions({ edit: [mine] })))))).toEqual([]);
  });

  test('is not warned of, if no field returns it without a policy', async () => {
    const brief = briefOf(pick(ticketWith(ownRows)));
    const rule = { postOpPolicies: [policy] };
    expect(await logsFor(brief, { rules: { 'Query.rows': rule, 'Query.row': rule } })).toEqual([]);
    const graphql = { buildSchemaOptions: { orphanedTypes: [brief] } };
    expect(await logsFor(ticketWith(none), {}, graphql)).toEqual([]);
  });
});

describe('a permission that names an action', () => {
  const Post = { actions: { edit: [mine] } };
  const warned = [expect.stringMatching(/"Post#edit" is an action.*@RequireAction\('Post#edit'\)/)];

  test.each([
    { requiredPermission: 'Post#edit' },
    { requiredPermission: anyOf('a', allOf('b', 'Post#edit')) },
    { preOpPolicies: [{ id: 1, requiredPermission: 'Post#edit' }] },
    { postOpPolicies: [{ $unless: { $has: 'Post#edit' } }] },
  ])('is warned of once: %j', async (rule) => {
    expect(await logsOf({ Post, 'Query.post': rule, 'Query.draft': rule })).toEqual(warned);
  });

  test('is warned of in an action', async () => {
    const Blog = { actions: { edit: [{ $has: 'Post#edit' }] } };
    expect(await logsOf({ Post, Blog })).toEqual(warned);
  });

  test('is warned of on a route', async () => {
    @Controller()
    class Posts {
      @Get() @RequirePermission('Post#edit') edit() {}
    }
    expect((await start({ ...appWith({ Post }), controllers: [Posts] })).logs).toEqual(warned);
  });

  test('is not warned of if it is a known permission, or names no action', async () => {
    const needing = (requiredPermission) => ({ Post, 'Query.post': { requiredPermission } });
    expect(await logsOf(needing('Post#edit'), { knownPermissions: ['Post#edit'] })).toEqual([]);
    expect(await logsOf(needing(anyOf('Post#pin', 'Post', 'posts#edit')))).toEqual([]);
  });
});

test.each(['view', 'see', 'get', 'list', 'show', 'View', 'canView', 'can_read'])(
  'an action named %s is warned of, unless the type has read',
  async (name) => {
    expect(await logsOf({ Post: { actions: { [name]: [mine] } } })).toEqual([
      expect.stringContaining(`"${name}", which hides nothing. Did you mean "read"?`),
    ]);
    expect(await logsOf({ Post: { actions: { [name]: [mine], read: [{}] } } })).toEqual([]);
  },
);

describe('a mistake in many places', () => {
  test('is one warning, where $may skips rules', async () => {
    const logs = await logsOf({
      Blog: { requireUser: true, actions: { edit: [mine], own: [mine] } },
      Post: { actions: { edit: [{ blog: { $may: 'edit' } }], pin: [{ blog: { $may: 'own' } }] } },
    });
    expect(logs).toEqual([
      expect.stringMatching(
        /In 2 places:\n.*action edit .*Blog#edit.*\n.*action pin .*Blog#own.*\n.*write \$can/,
      ),
    ]);
  });

  test('is one problem, where a type has no fetcher', async () => {
    const rule = { requireAction: 'Post#edit' };
    const rules = { Post: { actions: { edit: [mine] } }, 'Query.post': rule, 'Query.draft': rule };
    expect(await startupError(appWith(rules, { fetchers: { Article: among([]) } }))).toMatch(
      /1 problem:\n {2}- In 2 places:\n +Query.post .*\n +Query.draft .*\n +To find a Post .*@StoredAs\.$/,
    );
  });
});
