import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import {
  Context,
  Field,
  Int,
  Mutation,
  ObjectType,
  Query,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { guardedPrisma } from 'nestjs-absinthe-permission/prisma';
import type { App } from '../support/app.js';
import { until } from '../support/client.js';
import type { Json } from '../support/model.js';
import { ANN, EVE, openTracker, startTracker } from '../support/stores/prisma-tracker.js';

@ObjectType()
class Issue {
  @Field(() => Int) id!: number;
}

let store: Awaited<ReturnType<typeof openTracker>>;
let app: App;
let resolve: (db: Json, context: Json) => unknown;
const handleFor = (context: object): Json =>
  guardedPrisma(store.prisma, { permissions: app.service, context });

@Resolver()
class Issues {
  @Query(() => [Issue]) issues(@Context() context: object) {
    return resolve(handleFor(context), context);
  }
  @Mutation(() => [Issue]) change(@Context() context: object) {
    return resolve(handleFor(context), context);
  }
  @Subscription(() => [Issue], { resolve: (rows) => rows }) async *watch(
    @Context() context: object,
  ) {
    yield await resolve(handleFor(context), context);
  }
}

const page = (db: Json) => db.issue.findMany({ orderBy: { id: 'asc' } });
const moveBoardAway = () => store.prisma.board.update({ where: { id: 1 }, data: { orgId: 2 } });
const ask = async (query = '{ issues { id } }') => {
  const { data, errors } = await app.ask(query, ANN);
  expect(errors).toEqual([]);
  return (Object.values(data)[0] as Json[]).map(({ id }) => id);
};

beforeAll(async () => {
  store = await openTracker('sqlite');
  // The same object for each request, as a cache of sessions would give.
  const graphql = { subscriptions: { 'graphql-ws': true } };
  ({ app } = await startTracker(
    store.prisma,
    { currentUser: (context: Json) => context.user ?? ANN },
    { graphql, providers: [Issues] },
  ));
});
beforeEach(() => store.reset());
afterAll(() => store.close());

test('rows that a handle has just read need no second query', async () => {
  resolve = page;
  store.queries.length = 0;
  expect(await ask()).toEqual([1, 2, 3]);
  expect(store.queries).toHaveLength(1);
});

describe('a row is checked again', () => {
  test('if the handler changed it', async () => {
    resolve = async (db) => {
      const rows = await page(db);
      rows[0].boardId = 2;
      return rows;
    };
    expect(await ask()).toEqual([2, 3]);
  });

  test('if it was read for another caller', async () => {
    resolve = () => page(handleFor({ user: EVE }));
    expect(await ask()).toEqual([]);
  });

  test('if the caller has changed since', async () => {
    resolve = async () => {
      ANN.orgId = 2;
      const pending = page(handleFor({}));
      return pending.finally(() => (ANN.orgId = 1));
    };
    expect(await ask()).toEqual([]);
  });

  test('if an earlier request read it', async () => {
    let cached: unknown;
    resolve = async (db) => (cached ??= await page(db));
    expect(await ask()).toEqual([1, 2, 3]);
    await moveBoardAway();
    expect(await ask()).toEqual([]);
  });

  test('after a mutation', async () => {
    resolve = (db) => page(db).finally(moveBoardAway);
    expect(await ask('mutation { change { id } }')).toEqual([]);
  });

  test('after a guarded write', async () => {
    resolve = async (db) => {
      const rows = await page(db);
      await db.issue.update({ where: { id: 1 }, data: { title: 'x' } });
      await moveBoardAway();
      return rows;
    };
    expect(await ask()).toEqual([]);
  });

  test("for a subscription's event", async () => {
    resolve = (db) => page(db).finally(moveBoardAway);
    const stream = app.subscribe('subscription { watch { id } }', ANN);
    await until(() => stream.ended);
    expect(stream.replies.map(({ data }) => data)).toEqual([{ watch: [] }]);
  });
});
