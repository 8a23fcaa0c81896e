// Which database a check reads: a transaction's, a tenant's, and never a replica or a cache.
import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import {
  Inject,
  UseGuards,
  UseInterceptors,
  type CallHandler,
  type ExecutionContext,
} from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import {
  Args,
  Context,
  Field,
  GqlExecutionContext,
  Int,
  Mutation,
  ObjectType,
  Query,
  Resolver,
} from '@nestjs/graphql';
import {
  AbsinthePermissionService,
  Actions,
  currentUser,
  RequireAction,
} from 'nestjs-absinthe-permission';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { from, lastValueFrom } from 'rxjs';
import { start, type App } from '../support/app.js';
import { pause, user } from '../support/client.js';
import type { Json } from '../support/model.js';
import { addProject, connect, prisma, typeorm } from '../support/stores/ticket-stores.js';

const [ANN, BOB] = [user(1), user(2)];
const int = (name: string) => Args(name, { type: () => Int });

@Actions({ read: [{ 'project.members': { $some: { userId: currentUser('id') } } }] })
@ObjectType()
class Ticket {
  @Field(() => Int) id!: number;
}

const opened: { close(): Promise<unknown> }[] = [];
afterAll(() => Promise.all(opened.map((each) => each.close())));

/** A database in which this user is the member of project 1. */
async function openFor(orm: typeof typeorm, userId: number) {
  const database = await orm.open();
  opened.push(database);
  await addProject(orm, database.client, 1, userId);
  return database;
}

describe.each([typeorm, prisma])('$name', (orm) => {
  describe.each([
    ['middleware', 'the context'],
    ['middleware', 'async-local storage'],
    ['a global interceptor', 'the context'],
    ['a global interceptor', 'async-local storage'],
    ["the resolver's interceptor", 'the context'],
    ["the resolver's interceptor", 'async-local storage'],
    ['the handler', 'the context'],
    ['the handler', 'async-local storage'],
  ])('on a pool of one connection, a transaction that %s keeps in %s', (opener, place) => {
    const storage = new AsyncLocalStorage();
    const current = ({ req }: Json) => (place === 'the context' ? req.tx : storage.getStore());
    let app: App;
    let client: Json;

    const transact = (req: Json, run: () => Promise<unknown>) =>
      orm.transaction(client, async (tx) => {
        if (place !== 'the context') return storage.run(tx, run);
        req.tx = tx;
        return run().finally(() => delete req.tx);
      });
    const middleware = (req: Json, res: Json, next: () => void) =>
      void transact(req, () => new Promise((end) => (res.once('close', end), next())));
    const interceptor = {
      intercept(host: ExecutionContext, next: CallHandler) {
        const { req } = GqlExecutionContext.create(host).getContext();
        return from(transact(req, () => lastValueFrom(next.handle())));
      },
    };
    const within = (context: Json, run: (tx: Json) => Promise<unknown>) =>
      opener === 'the handler'
        ? transact(context.req, () => run(current(context)))
        : run(current(context));

    @UseInterceptors(...(opener === "the resolver's interceptor" ? [interceptor] : []))
    @Resolver()
    class Tickets {
      @Inject(AbsinthePermissionService) permissions!: AbsinthePermissionService;

      @Query(() => [Ticket]) tickets(@Context() context: object) {
        return within(context, (tx) => orm.tickets(tx));
      }
      @RequireAction('Ticket#read')
      @Query(() => Ticket)
      ticket(@int('id') id: number, @Context() context: object) {
        return within(context, async () => ({ id }));
      }
      @Query(() => Boolean) ask(@int('id') key: number, @Context() context: object) {
        return within(context, () => this.permissions.can(context, 'Ticket#read', { key }));
      }
      @RequireAction('Ticket#read')
      @Mutation(() => Ticket)
      touch(@int('id') id: number, @Context() context: object) {
        return within(context, async () => ({ id }));
      }
      @Mutation(() => Ticket, { nullable: true })
      create(@int('id') id: number, @int('member') member: number, @Context() context: object) {
        return within(context, (tx) => addProject(orm, tx, id, member));
      }
      @Mutation(() => [Boolean])
      createAndAsk(@int('id') id: number, @Context() context: object) {
        const can = (question: Json) => this.permissions.can(context, 'Ticket#read', question);
        return within(context, async (tx) => {
          const before = await can({ key: id });
          const value = await addProject(orm, tx, id, 1);
          const questions = [{ key: id }, { value }, { value: { id } }, { key: 2 }];
          return [before, ...(await Promise.all(questions.map(can)))];
        });
      }
    }

    beforeAll(async () => {
      ({ client } = await openFor(orm, 1));
      await addProject(orm, client, 2, 2);
      const global = { provide: APP_INTERCEPTOR, useValue: interceptor };
      app = await start({
        providers: [Tickets, ...(opener === 'a global interceptor' ? [global] : [])],
        options: { fetchers: orm.fetchers(client, current) },
        before: (nest) => void (opener === 'middleware' && nest.use(middleware)),
      });
    });
    const dataOf = async (query: string, caller = ANN) => {
      const { data, errors } = await app.ask(query, caller);
      expect({ errors, logs: app.logs.splice(0).filter((log) => /^error/.test(log)) }).toEqual({
        errors: [],
        logs: [],
      });
      return data;
    };

    test('serves a list and @RequireAction', async () => {
      expect(await dataOf('{ tickets { id } }')).toEqual({ tickets: [{ id: 1 }] });
      expect(await dataOf('mutation { touch(id: 1) { id } }')).toEqual({ touch: { id: 1 } });
      expect((await app.ask('mutation { touch(id: 1) { id } }', BOB)).codes).toEqual(['FORBIDDEN']);
    });

    test('judges the rows that two mutations have just written', async () => {
      const query = `mutation {
        mine: create(id: 3, member: 1) { id }
        theirs: create(id: 4, member: 2) { id }
        again: touch(id: 3) { id }
      }`;
      expect(await dataOf(query)).toEqual({ mine: { id: 3 }, theirs: null, again: { id: 3 } });
    });

    // Root fields run side by side, so one context cannot hold a transaction for each.
    if (opener === 'middleware' || place !== 'the context')
      test('serves several root fields of one query, whose handlers call can', async () => {
        const query = `{ mine: ask(id: 1) theirs: ask(id: 2) ticket(id: 1) { id } tickets { id } }`;
        expect(await dataOf(query)).toEqual({
          mine: true,
          theirs: false,
          ticket: { id: 1 },
          tickets: expect.not.arrayContaining([{ id: 2 }]),
        });
      });

    test('lets concurrent calls of can see what it wrote, in concurrent requests', async () => {
      const replies = [10, 11, 12].map((id) => dataOf(`mutation { createAndAsk(id: ${id}) }`));
      for (const data of await Promise.all(replies))
        expect(data.createAndAsk).toEqual([false, true, true, true, false]);
    });
  });

  describe("an interceptor's transaction", () => {
    const context: Json = {};
    const seen: boolean[] = [];
    let app: App;
    let client: Json;
    let clears: boolean;

    @UseInterceptors({
      intercept: (_: ExecutionContext, next: CallHandler) =>
        from(
          orm.transaction(client, async (tx) => {
            context.tx = tx;
            const result = await lastValueFrom(next.handle());
            if (clears) delete context.tx;
            return result;
          }),
        ),
    })
    @Resolver()
    class Tickets {
      @Query(() => Int) unused() {}
      @RequireAction('Ticket#read')
      @Mutation(() => Ticket)
      touch(@int('id') id: number) {
        return { id };
      }
    }
    beforeAll(async () => {
      ({ client } = await openFor(orm, 1));
      const fetchers = orm.fetchers(client, () => (seen.push('tx' in context), context.tx));
      app = await start({ providers: [Tickets], options: { fetchers } });
    });
    const touch = () => app.ask('mutation { touch(id: 1) { id } }', ANN);

    test('begins after @RequireAction, and ends before the result is judged', async () => {
      clears = true;
      expect((await touch()).data).toEqual({ touch: { id: 1 } });
      expect(new Set(seen)).toEqual(new Set([false]));
    });

    test('that has ended but is still given fails the check with Prisma alone', async () => {
      clears = false;
      expect((await touch()).data).toEqual(orm === prisma ? null : { touch: { id: 1 } });
      expect(app.logs.join()).toMatch(
        orm === prisma ? /Transaction already closed|committed transaction/ : /^$/,
      );
    });
  });

  describe.each(['at once', 'as a promise'])('with a database for each tenant, given %s', (how) => {
    const tenants: Record<string, Json> = {};
    const storage = new AsyncLocalStorage();
    let app: App;
    const chooseTenant = {
      async canActivate(host: ExecutionContext) {
        const call = GqlExecutionContext.create(host);
        call.getContext().tenant = call.getArgs().tenant;
        await pause(1);
        return true;
      },
    };

    @UseGuards(chooseTenant)
    @Resolver()
    class Tickets {
      @Inject(AbsinthePermissionService) permissions!: AbsinthePermissionService;

      @Query(() => [Ticket]) tickets(@Args('tenant') tenant: string) {
        return orm.tickets(tenants[tenant]);
      }
      @RequireAction('Ticket#read')
      @Query(() => Int, { nullable: true })
      check(@Args('tenant') _: string, @int('id') id: number) {
        return id;
      }
      @Query(() => Boolean) ask(@Args('tenant') _: string, @Context() context: object) {
        return this.permissions.can(context, 'Ticket#read', { key: 1 });
      }
      @Query(() => [Boolean])
      createAndAsk(
        @Args('tenant') tenant: string,
        @int('id') key: number,
        @Context() context: object,
      ) {
        return orm.transaction(tenants[tenant], async (tx) => {
          await addProject(orm, tx, key, 9);
          const can = (key: number) => this.permissions.can(context, 'Ticket#read', { key });
          return storage.run(tx, () => Promise.all([can(key), can(1)]));
        });
      }
    }

    beforeAll(async () => {
      tenants.ann = (await openFor(orm, 1)).client;
      tenants.bob = (await openFor(orm, 2)).client;
      const { client } = await openFor(orm, 3);
      const pick = ({ tenant }: Json) => storage.getStore() ?? tenants[tenant];
      const fetchers = orm.fetchers(client, how === 'at once' ? pick : async (each) => pick(each));
      app = await start({ providers: [Tickets], options: { fetchers } });
    });
    const fields = (tenant: string) =>
      `${tenant}: tickets(tenant: "${tenant}") { id } ${tenant}Check: check(tenant: "${tenant}", id: 1)`;
    const seen = (tenant: string, isMember: boolean) => ({
      [tenant]: isMember ? [{ id: 1 }] : [],
      [`${tenant}Check`]: isMember ? 1 : null,
    });

    test('concurrent requests each read their own', async () => {
      const requests = Array.from({ length: 24 }, async (_, index) => {
        const [tenant, id] = [index % 2 ? 'bob' : 'ann', 1 + (index % 3)];
        const { data } = await app.ask(`{ ${fields(tenant)} }`, user(id));
        expect(data).toEqual(seen(tenant, id === 1 + (index % 2)));
      });
      await Promise.all(requests);
    });

    test.each([1, 2, 3])(
      'the root fields of one query each read their own, for user %i',
      async (id) => {
        const { data } = await app.ask(`{ ${fields('ann')} ${fields('bob')} }`, user(id));
        expect(data).toEqual({ ...seen('ann', id === 1), ...seen('bob', id === 2) });
      },
    );

    test('concurrent calls of can on one context each read their async-local connection', async () => {
      const context = { user: ANN };
      const verdicts = ['ann', 'bob', 'ann', 'bob'].map((tenant) =>
        storage.run(tenants[tenant], () => app.service.can(context, 'Ticket#read', { key: 1 })),
      );
      expect(await Promise.all(verdicts)).toEqual([true, false, true, false]);
    });

    test("can reads the transaction that each root field opens in its tenant's database", async () => {
      const query = `{
        ann: createAndAsk(tenant: "ann", id: 5)
        bob: createAndAsk(tenant: "bob", id: 6)
        tickets(tenant: "bob") { id }
      }`;
      expect((await app.ask(query, user(9))).data).toMatchObject({
        ann: [true, false],
        bob: [true, false],
      });
    });

    test("can reads the default database for a field without a tenant, not a sibling's", async () => {
      const query = `{ none: ask(tenant: "") check(tenant: "bob", id: 1) }`;
      expect((await app.ask(query, BOB)).data).toEqual({ none: false, check: 1 });
      expect((await app.ask(query, user(3))).data).toEqual({ none: true, check: null });
    });

    test("can in a handler reads its own field's tenant", async () => {
      const query = `{ ann: ask(tenant: "ann") bob: ask(tenant: "bob") check(tenant: "bob", id: 1) }`;
      expect((await app.ask(query, ANN)).data).toMatchObject({ ann: true, bob: false });
      expect((await app.ask(query, BOB)).data).toMatchObject({ ann: false, bob: true });
    });
  });
});

describe('with TypeORM, a removed member is refused at once', () => {
  async function expectRefusalOnceRemoved(options: object) {
    const source = await connect(options);
    opened.push({ close: () => source.destroy() });
    const stale = () =>
      source.getRepository('Ticket').find({ relations: { project: { members: true } } });

    @Resolver()
    class Tickets {
      @Query(() => [Ticket]) tickets() {
        return stale();
      }
      @RequireAction('Ticket#read')
      @Query(() => Int, { nullable: true })
      check(@int('id') id: number) {
        return id;
      }
    }
    const app = await start({
      providers: [Tickets],
      options: { fetchers: typeormFetchers(source) },
    });
    const verdicts = async () => ({
      ...(await app.ask('{ tickets { id } check(id: 1) }', ANN)).data,
      can: await app.service.can({ user: ANN }, 'Ticket#read', { key: 1 }),
      explain: (await app.service.explain({ user: ANN }, 'Ticket#read', { key: 1 })).allowed,
    });

    expect(await verdicts()).toEqual({ tickets: [{ id: 1 }], check: 1, can: true, explain: true });
    await source.getRepository('Member').delete({ userId: 1 });
    expect(await stale()).toMatchObject([{ project: { members: [{ userId: 1 }] } }]);
    expect(await verdicts()).toEqual({ tickets: [], check: null, can: false, explain: false });
  }

  test('while a replica lags', async () => {
    const [primary, replica] = [await openFor(typeorm, 1), await openFor(typeorm, 1)];
    const replication = { master: { url: primary.url }, slaves: [{ url: replica.url }] };
    await expectRefusalOnceRemoved({ replication });
  });

  test('under cache.alwaysEnabled', async () => {
    const { url } = await openFor(typeorm, 1);
    const cache = { alwaysEnabled: true, duration: 3_600_000 };
    // TypeORM's own cache table takes a second connection.
    await expectRefusalOnceRemoved({ url, cache, extra: {} });
  });
});
