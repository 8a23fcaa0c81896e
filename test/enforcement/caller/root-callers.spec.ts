import { describe, expect, test } from '@jest/globals';
import {
  ForbiddenException,
  UseGuards,
  UseInterceptors,
  type CallHandler,
  type ExecutionContext,
} from '@nestjs/common';
import {
  Args,
  Context,
  Field,
  Int,
  Mutation,
  ObjectType,
  Query,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import fc from 'fast-check';
import { createClient } from 'graphql-ws';
import {
  AbsinthePermissionService,
  currentUser,
  fromContext,
  PostOpPolicy,
  RequirePermission,
  RequireUser,
} from 'nestjs-absinthe-permission';
import WebSocket from 'ws';
import { start, type App, type Setup } from '../../support/app.js';
import { SEED } from '../../support/random/arbitraries.js';
import { cases } from '../../support/cases.js';
import { pause, post, until } from '../../support/client.js';
import type { Json } from '../../support/model.js';
import { byId } from '../../support/apps/policies.js';
import { mercurius, yoga } from '../../support/servers.js';

const guard = (run: (context: Json, args: Json) => unknown) => ({
  canActivate: (host: ExecutionContext) =>
    run(host.getArgByIndex(2), host.getArgByIndex(1)) as never,
});
const nullable = { nullable: true };
const batch = async ({ url }: App, ...queries: string[]) => {
  const body = queries.map((query) => ({ query }));
  return JSON.parse((await post(`${url}/graphql`, body)).text).map(({ data }: Json) => data);
};
const batching = { graphql: { allowBatchedHttpRequests: true } };

describe('a user whom a chain of guards turned away', () => {
  const ann = { id: 1 };
  const places: [string, (context: Json) => unknown, Setup['options']][] = [
    ['a new req.user', ({ req }) => (req.user = { id: 1 }), {}],
    ['the same req.user', ({ req }) => (req.user ??= ann), {}],
    ['its own key', (context) => (context.me = ann), { currentUser: ({ me }) => me }],
    [
      'a deep place',
      ({ req }) => (req.session = { account: { id: 1 } }),
      { currentUser: ({ req }) => req.session?.account },
    ],
    [
      'what currentUser makes a copy of',
      ({ req }) => (req.user = ann),
      { currentUser: async ({ req }) => req.user && { ...req.user } },
    ],
  ];

  describe.each(places)('from %s', (_, put, options) => {
    const signIn = guard((context) => (put(context), true));
    const notBanned = guard(() => pause(5).then(() => false));
    const anyone = guard(() => true);
    const boot = (more: object = {}) => {
      @Resolver()
      class Accounts {
        @UseGuards(signIn, notBanned) @Query(() => Int, nullable) touch() {
          return 1;
        }
        @UseGuards(signIn, notBanned) @Mutation(() => Int, { name: 'touch', ...nullable }) write() {
          return 1;
        }
        @RequireUser() @Query(() => Int, nullable) wipe() {
          return 2;
        }
        @RequireUser() @Mutation(() => Int, { name: 'wipe', ...nullable }) erase() {
          return 2;
        }
        @UseGuards(anyone) @RequireUser() @Query(() => Int, nullable) limited() {
          return 3;
        }
        @UseGuards(signIn) @RequireUser() @Query(() => Int, nullable) appeal() {
          return 4;
        }
      }
      return start({ providers: [Accounts], auth: false, options: { ...options, ...more } });
    };

    test.each([
      ['with authGuard', { authGuard: [signIn, notBanned] }],
      ['without it', {}],
    ])('counts for no other field, %s', async (_, more) => {
      const app = await boot(more);
      for (const kind of ['query', 'mutation'])
        expect((await app.ask(`${kind} { touch wipe }`)).data).toEqual({ touch: null, wipe: null });
      expect((await app.ask('{ touch limited }')).data).toEqual({ touch: null, limited: null });
    });

    test("counts once a field's own guards, or authGuard, sign them in", async () => {
      expect((await (await boot()).ask('{ touch appeal }')).data.appeal).toBe(4);
      const app = await boot({ authGuard: signIn });
      expect((await app.ask('mutation { touch wipe }')).data).toEqual({ touch: null, wipe: 2 });
    });
  });

  test('is not the one that middleware had signed in before', async () => {
    @Resolver()
    class Mixed {
      @UseGuards(guard(() => Promise.reject(new ForbiddenException())))
      @Query(() => Int, nullable)
      admin() {
        return 1;
      }
      @UseGuards(guard(() => true)) @RequireUser() @Query(() => Int, nullable) mine() {
        return 2;
      }
    }
    const app = await start({
      providers: [Mixed],
      auth: false,
      options: { currentUser: ({ req }) => ({ ...req.session.account }) },
      before: (nest) =>
        nest.use((req: Json, _: unknown, next: () => void) => {
          req.session = { account: ann };
          next();
        }),
    });
    expect((await app.ask('{ admin mine }')).data).toEqual({ admin: null, mine: 2 });
  });
});

const rows = ['a', 'b', 'c'].flatMap((org) => [1, 2].map((id) => ({ id, org, ownerId: id })));

@PostOpPolicy({ org: { neq: fromContext('req.tenant.name') }, requiredPermission: 'all_orgs' })
@ObjectType()
class Invoice {
  @Field() org!: string;
  @PostOpPolicy({ ownerId: { neq: currentUser('id') }, requiredPermission: 'amounts' })
  @Field(() => Int, nullable)
  id?: number;
  @PostOpPolicy({
    remoteContext: byId('invoice', { ownerId: { notIn: currentUser('deputyOf') } }),
    requiredPermission: 'amounts',
  })
  @Field(() => Int, nullable)
  ownerId?: number;
}

/** Takes the caller from the field's argument, and writes it over the last one, piece by piece. */
const choose = guard((context, args) => {
  const { org, id, deputyOf, permissions, waits, passes } = JSON.parse(args.as);
  const steps = [
    () => ((context.req.tenant ??= {}).name = org),
    () => (context.req.user = id ? Object.assign(context.req.user ?? {}, { id, deputyOf }) : null),
    () => (context.permissions = permissions),
  ];
  if (!waits) return (steps.forEach((step) => step()), passes);
  return (async () => {
    for (const [index, step] of steps.entries()) {
      step();
      await (waits[index] ? pause(waits[index]) : undefined);
    }
    return passes;
  })();
});

const events: (() => void)[] = [];

@UseGuards(choose)
@Resolver()
class Invoices {
  constructor(private readonly permissions: AbsinthePermissionService) {}
  @Query(() => [Invoice], nullable) open(@Args('as') _: string) {
    return rows;
  }
  @Query(() => [Invoice], nullable) slow(@Args('as') _: string) {
    return pause(3).then(() => rows);
  }
  @RequirePermission('read') @Query(() => [Invoice], nullable) invoices(@Args('as') _: string) {
    return rows;
  }
  @RequireUser()
  @Query(() => String, nullable)
  async filter(@Args('as') _: string, @Context() context: object) {
    await pause(1);
    return JSON.stringify(await this.permissions.filterFor(context, Invoice));
  }
  @Query(() => Int, nullable) ping(@Args('as') _: string) {
    return 1;
  }
  @Subscription(() => Invoice) async *billed(@Args('as') _: string) {
    await new Promise<void>((resolve) => events.push(resolve));
    yield* rows.map((billed) => ({ billed }));
  }
}
@Resolver()
class Unguarded {
  @RequirePermission('read') @Query(() => Int, nullable) total() {
    return 1;
  }
}

const serve = (setup: Setup = {}) =>
  start({
    providers: [Invoices, Unguarded],
    auth: false,
    options: { fetchers: { invoice: ({ value }) => ({ ownerId: value }) } },
    ...setup,
  });
const SELECTIONS: Json = { filter: '', ping: '' };
const call = (name: string, as: object) => {
  const caller = { id: 1, deputyOf: [], permissions: [], passes: true, ...as };
  return `${name}(as: ${JSON.stringify(JSON.stringify(caller))}) ${SELECTIONS[name] ?? '{ org id ownerId }'}`;
};
const mine = { org: 'a', permissions: ['read'] };

test("a permission that a guard gave one field is not its sibling's, in either order", async () => {
  const app = await serve();
  const [a, b] = [`a: ${call('invoices', mine)}`, `b: ${call('invoices', { org: 'b' })}`];
  for (const query of [`{ ${a} ${b} total }`, `{ total ${b} ${a} }`]) {
    expect((await app.ask(query)).data).toEqual({
      a: [
        { org: 'a', id: 1, ownerId: null },
        { org: 'a', id: null, ownerId: null },
      ],
      b: null,
      total: null,
    });
  }
});

test.each([
  ['Apollo', () => ({})],
  ['Mercurius', mercurius],
  ['Yoga', yoga],
])('on %s, a root field gets the same answer alone as beside any siblings', async (_, server) => {
  const app = await serve(server());
  const field = fc
    .tuple(
      fc.constantFrom('open', 'slow', 'invoices', 'filter', 'ping'),
      fc.record({
        org: fc.constantFrom('a', 'b'),
        id: fc.nat(2),
        deputyOf: fc.subarray([1, 2]),
        permissions: fc.subarray(['read', 'amounts', 'all_orgs']),
        waits: fc.option(fc.array(fc.nat(2), { minLength: 3, maxLength: 3 })),
        passes: fc.nat(4).map(Boolean),
      }),
    )
    .map(([name, as]) => call(name, as));
  const answersTo = async (fields: string[]) => {
    const { data, errors } = await app.ask(`{ ${fields.map((each, i) => `f${i}: ${each}`)} }`);
    const codeOf = (key: string) => errors.find(({ path }) => path?.[0] === key)?.extensions?.code;
    return fields.map((_, i) => [data[`f${i}`], codeOf(`f${i}`)]);
  };
  const seen = new Set();
  await fc.assert(
    fc.asyncProperty(fc.array(field, { minLength: 2, maxLength: 4 }), async (fields) => {
      const alone = (await Promise.all(fields.map((each) => answersTo([each])))).flat();
      expect(await answersTo(fields)).toEqual(alone);
      for (const each of alone) seen.add(JSON.stringify(each));
    }),
    { seed: SEED, numRuns: cases(60), unbiased: true },
  );
  expect(seen.size).toBeGreaterThan(Math.min(cases(15), 15));
});

test('the operations of a batch take turns too, even with one that reaches no rule', async () => {
  const app = await serve(batching);
  const theirs = `{ ${call('slow', { org: 'b', waits: [10, 10, 10] })} }`;
  const other = `{ ${call('ping', { org: 'a', waits: [5, 5, 5] })} }`;
  const { data } = await app.ask(theirs);
  expect(data.slow).toMatchObject([{ org: 'b' }, { org: 'b' }]);
  expect((await batch(app, theirs, other))[0]).toEqual(data);
  expect((await batch(app, other, theirs))[1]).toEqual(data);
});

test("a subscription's events are not judged on what another one's guards chose", async () => {
  const app = await serve({ graphql: { subscriptions: { 'graphql-ws': true } } });
  const url = `${app.url.replace('http', 'ws')}/graphql`;
  const client = createClient({ url, webSocketImpl: WebSocket, retryAttempts: 0 });
  const listen = async (org: string) => {
    const orgs = [];
    const query = `subscription { ${call('billed', { org })} }`;
    for await (const { data } of client.iterate<Json>({ query })) orgs.push(data.billed.org);
    return orgs;
  };
  const first = listen('a');
  await until(() => events.length === 1);
  const second = listen('b');
  await until(() => events.length === 2);
  for (const send of events) send();
  expect([await first, await second]).toEqual([[], ['b', 'b']]);
  expect(app.logs.join()).toContain('other guards ran on its socket');
  await client.dispose();
});

test('handlers run side by side, and so do guards where no rule is reached', async () => {
  const meeting = () => {
    let arrived = 0;
    return () => (arrived++, until(() => arrived === 2).then(() => true));
  };
  const [inHandler, inGuard] = [meeting(), meeting()];
  @Resolver()
  class Meetings {
    @RequireUser() @Query(() => Boolean) handler() {
      return inHandler();
    }
    @UseGuards(guard(inGuard)) @Query(() => Boolean) guarded() {
      return true;
    }
  }
  const app = await start({ providers: [Meetings] });
  for (const name of ['handler', 'guarded'])
    expect((await app.ask(`{ a: ${name} b: ${name} }`, { id: 1 })).data).toEqual({
      a: true,
      b: true,
    });
});

test('a tenant that an interceptor sets for the whole request is read, as is one after a write', async () => {
  const setTenant = {
    intercept(host: ExecutionContext, next: CallHandler) {
      host.getArgByIndex(2).req.tenant = { name: 'a' };
      return next.handle();
    },
  };
  @RequireUser()
  @UseInterceptors(setTenant)
  @Resolver()
  class Tenants {
    @Query(() => [Invoice]) invoices() {
      return rows;
    }
    @Mutation(() => [Invoice]) move(@Context() { req }: Json) {
      req.tenant.name = 'c';
      return rows;
    }
  }
  const app = await start({ providers: [Tenants], options: { fetchers: { invoice: () => null } } });
  const of = (org: string) => [{ org }, { org }];
  expect((await app.ask('{ x: invoices { org } y: invoices { org } }', { id: 1 })).data).toEqual({
    x: of('a'),
    y: of('a'),
  });
  expect((await app.ask('mutation { move { org } }', { id: 1 })).data).toEqual({ move: of('c') });
});

test('a guard may ask can within its turn', async () => {
  @Resolver()
  class Asking {
    @UseGuards(guard((context) => app.service.can(context, 'Query.second')))
    @Query(() => Int)
    first() {
      return 1;
    }
    @RequireUser() @Query(() => Int) second() {
      return 2;
    }
  }
  const app: App = await start({ providers: [Asking] });
  expect((await app.ask('{ first second }', { id: 1 })).data).toEqual({ first: 1, second: 2 });
});

describe('the log says', () => {
  @Resolver()
  class Secrets {
    @RequireUser() @Query(() => Int, nullable) secret() {
      return 1;
    }
  }

  test('once that authGuard passed and currentUser gives nobody', async () => {
    const authGuard = guard(({ req }) => (req.account = { id: 1 }));
    const app = await start({ providers: [Secrets], auth: false, options: { authGuard } });
    for (const _ of [1, 2])
      expect((await app.ask('{ secret }')).codes).toEqual(['UNAUTHENTICATED']);
    expect(app.logs).toEqual([expect.stringContaining('currentUser still gives nobody')]);
  });

  test('where permissions that are no list were read from', async () => {
    const context = ({ req }: Json) => ({ req, permissions: { check: () => true } });
    const app = await start({ providers: [Secrets], graphql: { context } });
    expect((await app.ask('{ secret }', { id: 1 })).codes).toEqual(['INTERNAL_SERVER_ERROR']);
    expect(app.logs).toEqual([expect.stringContaining('got an object from context.permissions')]);
  });

  test('what a context must hold, where authGuard finds no request on it', async () => {
    const authGuard = guard(({ req }) => req.headers.authorization);
    const { service, logs } = await start({ providers: [Secrets], options: { authGuard } });
    await expect(service.can({ job: 1 }, 'Query.secret')).rejects.toThrow('Internal server error');
    expect(logs).toEqual([expect.stringContaining('{ req } in a controller, or { user }')]);
  });
});
