import { describe, expect, test } from '@jest/globals';
import { Inject, Injectable, UseGuards, type ExecutionContext } from '@nestjs/common';
import {
  Args,
  CONTEXT,
  Context,
  Field,
  Int,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { createClient } from 'graphql-ws';
import WebSocket from 'ws';
import { AbsinthePermissionService, Actions, fromContext } from 'nestjs-absinthe-permission';
import { prismaFetchers, guardedPrisma } from 'nestjs-absinthe-permission/prisma';
import { start, type Setup } from '../../support/app.js';
import { pause, post, until } from '../../support/client.js';
import type { Json } from '../../support/model.js';
import { openPrisma } from '../../support/prisma.js';
import { mercurius, yoga } from '../../support/servers.js';

/** Writes the tenant and then waits, so that a guard which ran beside it would overwrite that. */
const chooseTenant = {
  async canActivate(host: ExecutionContext) {
    const [, { org }, { req }] = host.getArgs();
    if (org === 'closed') return false;
    await pause(1);
    Object.assign(req, { org, user: { id: 1 } });
    await pause(3);
    return true;
  },
};

const ownTenant = [{ org: fromContext('req.org') }];
const isMine = (permissions: AbsinthePermissionService, context: object, org: string) =>
  permissions.can(context, 'Office#enter', { value: { org } });

// No field has a rule, so only the resolvers' questions need a caller.
@Actions({ enter: ownTenant })
@ObjectType()
class Office {
  @Field() org!: string;
}

@Injectable()
class Doors {
  @Inject(AbsinthePermissionService) permissions!: AbsinthePermissionService;
}

@Resolver()
class Offices {
  @UseGuards(chooseTenant) @Query(() => Office, { nullable: true }) office(
    @Args('org') org: string,
  ) {
    return { org };
  }
  @Query(() => Office) lobby() {
    return { org: 'a' };
  }
}

@Resolver(() => Office)
class Questions {
  constructor(private readonly doors: Doors) {}
  @ResolveField(() => String) async seen(@Context() context: object) {
    await pause(10);
    const { permissions } = this.doors;
    const filter = JSON.stringify(await permissions.filterFor(context, 'Office#enter'));
    const seen = [];
    for (const org of ['a', 'b']) {
      if (await isMine(permissions, context, org)) seen.push(org);
      if ((await permissions.explain(context, 'Office#enter', { value: { org } })).allowed)
        seen.push(org);
      if (filter.includes(`"${org}"`)) seen.push(org);
    }
    return seen.join('');
  }
  @ResolveField(() => Boolean, { nullable: true }) byRequest(@Context('req') req: object) {
    return isMine(this.doors.permissions, { req }, 'a');
  }
}

@Resolver(() => Office)
class Scoped {
  constructor(
    private readonly doors: Doors,
    @Inject(CONTEXT) private readonly context: object,
  ) {}
  @ResolveField(() => Boolean, { nullable: true }) byShared() {
    return isMine(this.doors.permissions, this.context, 'a');
  }
}

const serve = (setup: Setup = {}) =>
  start({ providers: [Doors, Offices, Questions, Scoped], auth: false, ...setup });
const both = (first: string, second: string, selection: string) =>
  `{ x: office(org: "${first}") { ${selection} } y: office(org: "${second}") { ${selection} } }`;

test.each([
  ['Apollo', () => ({})],
  ['Mercurius', mercurius],
  ['Yoga', yoga],
])("on %s, a field resolver's questions are answered for its own root field", async (_, server) => {
  const app = await serve(server());
  expect((await app.ask(both('a', 'b', 'seen'))).data).toEqual({
    x: { seen: 'aaa' },
    y: { seen: 'bbb' },
  });
  expect((await app.ask('{ office(org: "a") { seen } lobby { seen } }')).data).toEqual({
    office: { seen: 'aaa' },
    lobby: { seen: '' },
  });
});

test('and for its own operation of a batch', async () => {
  const app = await serve({ graphql: { allowBatchedHttpRequests: true } });
  const body = ['a', 'b'].map((org) => ({ query: `{ office(org: "${org}") { seen } }` }));
  const replies = JSON.parse((await post(`${app.url}/graphql`, body)).text);
  expect(replies.map(({ data }: Json) => data.office.seen)).toEqual(['aaa', 'bbb']);
});

test("even if the next operation's guards run while a question awaits its permissions", async () => {
  @Resolver()
  class Entries {
    constructor(private readonly permissions: AbsinthePermissionService) {}
    @UseGuards(chooseTenant) @Query(() => Boolean) entersB(
      @Args('org') _: string,
      @Context() context: object,
    ) {
      return isMine(this.permissions, context, 'b');
    }
  }
  // Whichever read of the first operation's caller is slow, the answer is its own.
  for (const slow of [1, 2]) {
    let reads = 0;
    const permissions = async () => (await pause(++reads === slow ? 100 : 1), []);
    const app = await serve({
      providers: [Offices, Entries],
      graphql: { allowBatchedHttpRequests: true },
      options: { permissions },
    });
    const body = ['a', 'b'].map((org) => ({ query: `{ entersB(org: "${org}") }` }));
    const replies = JSON.parse((await post(`${app.url}/graphql`, body)).text);
    expect(replies.map(({ data }: Json) => data.entersB)).toEqual([false, true]);
  }
});

test("an event's questions are not answered for another subscription on its socket", async () => {
  let started = 0;
  @Resolver()
  class Visits {
    @UseGuards(chooseTenant) @Subscription(() => Office) async *visited(@Args('org') org: string) {
      started++;
      await until(() => started === 2);
      yield { visited: { org } };
    }
  }
  const app = await serve({
    providers: [Doors, Offices, Questions, Visits],
    graphql: { subscriptions: { 'graphql-ws': true } },
  });
  const url = `${app.url.replace('http', 'ws')}/graphql`;
  const client = createClient({ url, webSocketImpl: WebSocket, retryAttempts: 0 });
  const seen = async (org: string) => {
    const query = `subscription { visited(org: "${org}") { seen } }`;
    for await (const { data } of client.iterate<Json>({ query })) return data.visited.seen;
  };
  const answers = await Promise.all([seen('a'), seen('b')]);
  await client.dispose();
  // As for its rules, the first one's caller has been replaced, and so counts as nobody.
  expect(answers).toEqual(['', 'bbb']);
  expect(app.logs.join()).toContain("A subscription's caller has changed");
});

describe.each(['byShared', 'byRequest'])('a context that names no root field (%s)', (field) => {
  test('fails where the callers differ, and the log says what to pass', async () => {
    const app = await serve();
    const { data, codes } = await app.ask(both('b', 'a', field));
    expect(data).toEqual({ x: { [field]: null }, y: { [field]: null } });
    expect(codes).toEqual(['INTERNAL_SERVER_ERROR', 'INTERNAL_SERVER_ERROR']);
    expect(app.logs.join()).toContain("Pass the handler's own @Context() parameter");
  });

  test("is answered where they are the same, even if a sibling's guard refused", async () => {
    const app = await serve();
    const yes = { [field]: true };
    expect((await app.ask(both('a', 'a', field))).data).toEqual({ x: yes, y: yes });
    expect((await app.ask(both('a', 'closed', field))).data).toEqual({ x: yes, y: null });
  });
});

test("a guarded handle reads the rows of its own root field's tenant", async () => {
  const { prisma, close } = await openPrisma(
    'sqlite',
    {},
    {
      models: 'model Desk {\nid Int @id\norg String\n}',
      tables: ['CREATE TABLE "Desk" (id integer PRIMARY KEY, org text)'],
    },
  );
  await prisma.desk.createMany({ data: ['a', 'b', 'b'].map((org, id) => ({ id, org })) });
  @Resolver()
  class Desks {
    constructor(private readonly permissions: AbsinthePermissionService) {}
    @UseGuards(chooseTenant) @Query(() => Int) desks(
      @Args('org') _: string,
      @Context() context: object,
    ) {
      return guardedPrisma(prisma, { permissions: this.permissions, context }).desk.count();
    }
  }
  const rules = { Desk: { actions: { read: ownTenant } } };
  const app = await start({
    providers: [Desks],
    auth: false,
    options: { fetchers: prismaFetchers(prisma), rules },
  });
  expect((await app.ask('{ a: desks(org: "a") b: desks(org: "b") }')).data).toEqual({ a: 1, b: 2 });
  await close();
});

test("whoMay reads from the database of its own root field's tenant", async () => {
  const open = async (ownerId: number) => {
    const opened = await openPrisma(
      'sqlite',
      {},
      {
        models: 'model Safe {\nid Int @id\nownerId Int\n}',
        tables: ['CREATE TABLE "Safe" (id integer PRIMARY KEY, "ownerId" integer)'],
      },
    );
    await opened.prisma.safe.create({ data: { id: 1, ownerId } });
    return opened;
  };
  const tenants: Json = { a: await open(1), b: await open(2) };
  @Resolver()
  class Safes {
    constructor(private readonly permissions: AbsinthePermissionService) {}
    @UseGuards(chooseTenant) @Query(() => [Int]) async owners(
      @Args('org') _: string,
      @Context() context: object,
    ) {
      const users = await this.permissions.whoMay(
        [{ id: 1 }, { id: 2 }],
        'Safe#open',
        { key: 1 },
        context,
      );
      return users.map(({ id }) => id);
    }
  }
  const fetchers = prismaFetchers(tenants.a.prisma, {
    client: ({ req }: Json) => tenants[req.org].prisma,
  });
  const rules = { Safe: { actions: { open: [{ ownerId: { $user: 'id' } }] } } };
  const app = await start({ providers: [Safes], auth: false, options: { fetchers, rules } });
  expect((await app.ask('{ a: owners(org: "a") b: owners(org: "b") }')).data).toEqual({
    a: [1],
    b: [2],
  });
  for (const org of ['a', 'b']) await tenants[org].close();
});
