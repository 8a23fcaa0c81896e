import { beforeEach, describe, expect, test } from '@jest/globals';
import {
  Args,
  Context,
  Field,
  GraphQLSchemaHost,
  ID,
  Int,
  Mutation,
  ObjectType,
  Parent,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import DataLoader from 'dataloader';
import type { GraphQLObjectType } from 'graphql';
import {
  AbsinthePermissionService,
  Fetcher,
  PostOpPolicy,
  PreOpPolicy,
  type BatchLookup,
  type Lookup,
} from 'nestjs-absinthe-permission';
import { start, type Setup } from '../../support/app.js';
import { pause, user } from '../../support/client.js';
import { byId } from '../../support/apps/policies.js';

const zero = () => ({
  fetch: 0,
  fetchMany: [] as number[],
  loader: [] as number[],
  currentUser: 0,
  permissions: 0,
  resolver: 0,
});
let calls = zero();
beforeEach(() => void (calls = zero()));

const project = (id: unknown) => ({ id, secret: Number(id) % 2 === 1 });
@Fetcher('projects')
class One {
  async fetch({ value }: Lookup) {
    calls.fetch++;
    await pause(Number(value) % 7);
    return project(value);
  }
}
@Fetcher('projects')
class Many extends One {
  fetchMany({ values }: BatchLookup) {
    calls.fetchMany.push(values.length);
    return values.map(project);
  }
}

const inSecret = (inputKey: string) => ({
  remoteContext: byId('projects', { secret: true }, {}, inputKey),
  requiredPermission: 'p',
});
const ofParent = inSecret({ $parent: 'projectId' } as never);
const tasks = Array.from({ length: 1000 }, (_, id) => ({
  id,
  projectId: id % 50,
  budget: 1,
  shared: id < 500,
}));
type AppContext = { loader: DataLoader<number, number> };

@ObjectType()
class Task {
  @Field(() => Int) id!: number;
  @PostOpPolicy(inSecret('projectId')) @Field(() => Int, { nullable: true }) budget?: number;
}
@Resolver(() => Task)
class Tasks {
  constructor(private readonly permissions: AbsinthePermissionService) {}
  @Query(() => [Task]) tasks() {
    return tasks;
  }
  @PostOpPolicy(inSecret('projectId')) @Query(() => [Task]) visible() {
    return tasks;
  }
  @PreOpPolicy(inSecret('id')) @Query(() => Int) open(@Args('id', { type: () => ID }) _id: string) {
    return ++calls.resolver;
  }
  @PreOpPolicy(inSecret('ids')) @Mutation(() => Int, { nullable: true }) bulk(
    @Args('ids', { type: () => [Int] }) _ids: number[],
  ) {
    return ++calls.resolver;
  }
  // Half of the rows need no look-up, and so have their verdict long before the others.
  @PreOpPolicy({ parentContext: { shared: false }, ...ofParent })
  @ResolveField(() => Int, { nullable: true })
  cost(@Parent() { id }: Task, @Context() { loader }: AppContext) {
    return loader.load(id);
  }
  @ResolveField(() => Boolean) canOpen(
    @Parent() { projectId }: { projectId: number },
    @Context() context: object,
  ) {
    return this.permissions.can(context, 'Query.open', { args: { id: projectId } });
  }
}

const context = () => ({
  loader: new DataLoader(async (ids: readonly number[]) => (calls.loader.push(ids.length), ids)),
});
const boot = (fetcher: object, { graphql, options }: Setup = {}) =>
  start({
    providers: [Tasks, fetcher],
    graphql: { context, ...graphql },
    options: {
      currentUser: async ({ req }) => (calls.currentUser++, req.user),
      permissions: async (caller) => (calls.permissions++, await pause(1), caller?.permissions),
      ...options,
    },
  });

describe.each([
  [One, { fetch: 50, fetchMany: [] }],
  [Many, { fetch: 0, fetchMany: [50] }],
])('1,000 rows that point at 50 records, with %p', (fetcher, lookups) => {
  test('in a list filter', async () => {
    const { data } = await (await boot(fetcher)).ask('{ visible { id } }', user(1));
    expect(data.visible).toEqual(tasks.filter(({ id }) => id % 2 === 0).map(({ id }) => ({ id })));
    expect(calls).toMatchObject({ ...lookups, currentUser: 1, permissions: 1 });
  });

  test.each([user(1), undefined])('in a field of each row, for %j', async (caller) => {
    const { data } = await (await boot(fetcher)).ask('{ tasks { budget } }', caller);
    expect(data.tasks).toEqual(tasks.map(({ id }) => ({ budget: id % 2 ? null : 1 })));
    expect(calls).toMatchObject({ ...lookups, currentUser: 1, permissions: 1 });
  });

  test('in several fields of one operation', async () => {
    await (await boot(fetcher)).ask('{ a: visible { budget } b: visible { id } }', user(1));
    // Each root field has a guard, and so its own caller. The user is also read before the first.
    expect(calls).toMatchObject({ ...lookups, currentUser: 3, permissions: 2 });
  });

  test('in can, asked for each row', async () => {
    const { data } = await (await boot(fetcher)).ask('{ tasks { canOpen } }', user(1));
    expect(data.tasks).toEqual(tasks.map(({ id }) => ({ canOpen: id % 2 === 0 })));
    expect(calls).toMatchObject({ ...lookups, currentUser: 1, permissions: 1 });
  });

  test.each([[[]], [['guards']]])(
    "leave the app's DataLoader one batch, with enhancers %j",
    async (fieldResolverEnhancers) => {
      const { codes } = await (
        await boot(fetcher, { graphql: { fieldResolverEnhancers } })
      ).ask('{ tasks { cost } }', user(1));
      expect([codes.length, calls]).toMatchObject([
        250,
        { ...lookups, loader: [750], permissions: 1 },
      ]);
    },
  );

  test('are not looked up for a caller with the permission', async () => {
    await (await boot(fetcher)).ask('{ visible { budget cost } }', user(1, 'p'));
    expect(calls).toMatchObject({ fetch: 0, fetchMany: [], loader: [1000] });
  });
});

test('a query that touches no rule asks for nobody', async () => {
  const { codes } = await (
    await boot(Many)
  ).ask('{ tasks { ...ids } } fragment ids on Task { id }', user(1));
  expect([codes, calls]).toEqual([[], zero()]);
});

test('an async user and permissions cost one wait, not a promise for each row', async () => {
  @ObjectType()
  class Cell {
    @PostOpPolicy({ id: 1, requiredPermission: 'p' })
    @Field(() => Int, { nullable: true })
    id?: number;
  }
  @Resolver()
  class Cells {
    @Query(() => [Cell]) cells() {
      return tasks;
    }
  }
  const app = await start({ providers: [Cells], options: { permissions: async () => [] } });
  const field = (
    app.app.get(GraphQLSchemaHost).schema.getType('Cell') as GraphQLObjectType
  ).getFields().id!;
  const resolve = field.resolve!;
  const results: unknown[] = [];
  // With other arguments it is another call, and so judged where its result can be seen.
  field.resolve = (cell, _, ...rest) => (results.push(resolve(cell, {}, ...rest)), results.at(-1));
  await app.ask('{ cells { ...on Cell { ...ids } } } fragment ids on Cell { id }', user(1));
  expect(results).toEqual(tasks.map(({ id }) => (id === 1 ? null : id)));
});

describe('maxLookups', () => {
  const bulk = 'mutation($a: [Int!]!, $b: [Int!]!) { a: bulk(ids: $a) b: bulk(ids: $b) }';
  const even = (count: number, from = 0) =>
    Array.from({ length: count }, (_, index) => 2 * (from + index));

  test('is 10,000 by default, and refuses before any fetch', async () => {
    const app = await boot(Many);
    const over = await app.ask(bulk, user(1), { a: even(10_001), b: even(1) });
    expect([over.codes, calls]).toMatchObject([
      ['FORBIDDEN', 'FORBIDDEN'],
      { fetchMany: [], resolver: 0 },
    ]);
    expect(app.logs[0]).toContain(
      'Mutation.bulk refused: the operation needs more than 10000 distinct look-ups (maxLookups)',
    );
    expect((await app.ask(bulk, user(1), { a: even(9999), b: [0, 0, 0] })).codes).toEqual([]);
  });

  test('counts across the root fields of an operation', async () => {
    const { data } = await (
      await boot(One, { options: { maxLookups: 5 } })
    ).ask(bulk, user(1), { a: even(3), b: even(3, 3) });
    expect([data, calls.fetch]).toEqual([{ a: 1, b: null }, 3]);
  });

  test('is one error for a list', async () => {
    const { codes } = await (
      await boot(One, { options: { maxLookups: 49 } })
    ).ask('{ visible { id } }', user(1));
    expect([codes, calls.fetch]).toEqual([['FORBIDDEN'], 0]);
  });
});
