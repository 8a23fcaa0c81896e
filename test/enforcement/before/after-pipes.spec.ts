import { beforeAll, beforeEach, expect, test } from '@jest/globals';
import { UseInterceptors } from '@nestjs/common';
import {
  Args,
  Field,
  ID,
  Int,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { currentUser, Fetched, PreOpPolicy, type Lookup } from 'nestjs-absinthe-permission';
import { of } from 'rxjs';
import { start, startupError, type App } from '../../support/app.js';
import { until, user } from '../../support/client.js';
import { byId } from '../../support/apps/policies.js';

const encode = (id: number) => btoa(`Note:${id}`);
const globalId = Args(
  'id',
  { type: () => ID },
  { transform: (id: string) => atob(id).split(':')[1] },
);
const ownerOnly = PreOpPolicy({
  remoteContext: byId('notes', { ownerId: { neq: currentUser('id') } }),
  requiredPermission: 'all',
  afterPipes: true,
});
let handled: unknown[] = [];
let fetched: unknown[] = [];

@ObjectType()
class Shelf {
  @Field(() => Int) id!: number;
}
@Resolver(() => Shelf)
class Notes {
  @ownerOnly @Query(() => Int) note(@globalId id: string, @Fetched('notes') note: object) {
    return handled.push([id, note]);
  }
  @ownerOnly @Query(() => Int) unchanged(@Args('id', { type: () => ID }) id: string) {
    return handled.push(id);
  }
  @ownerOnly
  @UseInterceptors({ intercept: () => of(7) })
  @Query(() => Int)
  cached(@globalId id: string) {
    return handled.push(id);
  }
  @Query(() => Shelf) shelf() {
    return {};
  }
  @ownerOnly @ResolveField(() => Int) nested(@globalId id: string) {
    return handled.push(id);
  }
  @ownerOnly @Subscription(() => Int) async *edited(@globalId id: string) {
    yield { edited: Number(id) };
  }
}
const fetchers = {
  notes: ({ value }: Lookup) => (fetched.push(value), Number(value) ? { ownerId: value } : null),
};

let app: App;
beforeAll(async () => {
  const graphql = { subscriptions: { 'graphql-ws': true } };
  app = await start({ providers: [Notes], options: { fetchers }, graphql });
});
beforeEach(() => void ([handled, fetched] = [[], []]));

test('only the decoded ID is judged, and @Fetched gets its record', async () => {
  const { codes } = await app.ask(`{ note(id: "${encode(1)}") }`, user(1));
  expect([codes, handled, fetched]).toEqual([[], [['1', { ownerId: '1' }]], ['1']]);
});

test.each([`note(id: "${encode(1)}")`, `shelf { nested(id: "${encode(1)}") }`, 'unchanged(id: 1)'])(
  '%s runs for the owner alone',
  async (field) => {
    expect([(await app.ask(`{ ${field} }`, user(2))).codes, handled]).toEqual([['FORBIDDEN'], []]);
    expect([(await app.ask(`{ ${field} }`, user(1))).codes, handled.length]).toEqual([[], 1]);
  },
);

test('a subscription is judged on the decoded ID', async () => {
  const query = `subscription { edited(id: "${encode(1)}") }`;
  const streams = [app.subscribe(query, user(1)), app.subscribe(query, user(2))];
  await until(() => streams.every(({ ended }) => ended));
  expect(
    streams.map(({ replies }) => replies.map(({ data, errors }) => data ?? errors[0]?.message)),
  ).toEqual([[{ edited: 1 }], ['Unauthorized']]);
});

test('an answer that skips the pipes is withheld', async () => {
  const { codes } = await app.ask(`{ cached(id: "${encode(1)}") }`, user(2));
  expect([codes, app.logs.at(-1)]).toEqual([
    ['INTERNAL_SERVER_ERROR'],
    expect.stringContaining('answered before the pipes ran'),
  ]);
});

test('can judges the arguments as given', async () => {
  const can = (id: number) => app.service.can({ user: user(1) }, 'Query.note', { args: { id } });
  expect([await can(1), await can(2)]).toEqual([true, false]);
});

test('where no pipes run, the arguments are judged as sent', async () => {
  @Resolver()
  class Bare {
    @ownerOnly @Query('bare') bare() {
      return handled.push('ran');
    }
  }
  const graphql = { autoSchemaFile: undefined, typeDefs: 'type Query { bare(id: ID!): Int }' };
  const bare = await start({ providers: [Bare], options: { fetchers }, graphql });
  expect([(await bare.ask('{ bare(id: 1) }', user(2))).codes, handled]).toEqual([
    ['FORBIDDEN'],
    [],
  ]);
  expect((await bare.ask('{ bare(id: 1) }', user(1))).codes).toEqual([]);
});

test.each([
  ['postOpPolicies', true, 'afterPipes is for pre-op policies only'],
  ['preOpPolicies', 'yes', 'Expected afterPipes to be a boolean'],
])('in %s, afterPipes: %j stops start-up', async (key, afterPipes, message) => {
  const rules = { 'Query.shelf': { [key]: [{ afterPipes, requiredPermission: 'p' }] } };
  expect(await startupError({ providers: [Notes], options: { fetchers, rules } })).toContain(
    message,
  );
});
