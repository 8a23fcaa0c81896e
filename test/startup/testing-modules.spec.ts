import 'reflect-metadata';
import { afterEach, describe, expect, test } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Injectable, UseGuards, type ExecutionContext } from '@nestjs/common';
import type { DynamicModule, Provider } from '@nestjs/common';
import { GraphQLModule, Int, Query, Resolver } from '@nestjs/graphql';
import { Test, type TestingModuleBuilder } from '@nestjs/testing';
import { AbsinthePermissionModule, AbsinthePermissionService } from 'nestjs-absinthe-permission';
import { Accounts, answers, ENFORCED } from '../support/apps/accounts.js';
import { post, type User } from '../support/client.js';

class Sessions {}
@Injectable()
class RealGuard {
  constructor(readonly sessions: Sessions) {}
  canActivate() {
    return false;
  }
}
class FakeGuard {
  canActivate(host: ExecutionContext) {
    const { req } = host.getArgByIndex(2);
    req.user = JSON.parse(req.headers['x-user']);
    return true;
  }
}
@Resolver()
class Guarded {
  @UseGuards(RealGuard) @Query(() => Int) guarded() {
    return 1;
  }
}

const open: { close(): Promise<void> }[] = [];
afterEach(() => Promise.all(open.splice(0).map((each) => each.close())));

const builderOf = (permissions: DynamicModule, providers: Provider[] = []) =>
  Test.createTestingModule({
    imports: [
      GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true, playground: false }),
      permissions,
    ],
    providers: [Accounts, Sessions, ...providers],
  });

async function serve(builder: TestingModuleBuilder) {
  const app = (await builder.compile()).createNestApplication({ forceCloseConnections: true });
  open.push(app);
  await app.listen(0, '127.0.0.1');
  const url = `${await app.getUrl()}/graphql`;
  const ask = (query: string, user?: User) =>
    post(url, { query }, { 'x-user': JSON.stringify(user) });
  return { app, ask };
}

const forRoot = () => AbsinthePermissionModule.forRoot({ authGuard: RealGuard });
const forRootAsync = () =>
  AbsinthePermissionModule.forRootAsync({ useFactory: () => ({ authGuard: RealGuard }) });

describe.each<[string, () => DynamicModule, Provider[]]>([
  ['only the option names', forRoot, []],
  ['is a provider', forRoot, [RealGuard]],
  ['a @UseGuards names', forRoot, [Guarded]],
  ['is a provider that a @UseGuards names', forRoot, [RealGuard, Guarded]],
  ['comes from forRootAsync, and a @UseGuards names', forRootAsync, [RealGuard, Guarded]],
])('overrideGuard reaches an authGuard that %s', (_, permissions, providers) => {
  const override = () => builderOf(permissions(), providers).overrideGuard(RealGuard);
  test.each([
    ['useValue', () => override().useValue(new FakeGuard())],
    ['useClass', () => override().useClass(FakeGuard)],
    ['useFactory', () => override().useFactory({ factory: () => new FakeGuard() })],
  ])('with %s', async (_, builder) => {
    expect(await answers(await serve(builder()))).toEqual(ENFORCED);
  });
});

test.each([forRoot, forRootAsync])(
  'overrideProvider reaches an authGuard: %p',
  async (permissions) => {
    const builder = builderOf(permissions(), [RealGuard]).overrideProvider(RealGuard);
    expect(await answers(await serve(builder.useClass(FakeGuard)))).toEqual(ENFORCED);
  },
);

test("an authGuard that is not overridden stays the app's provider", async () => {
  const { app } = await serve(builderOf(forRoot(), [RealGuard]));
  expect(app.get(RealGuard).sessions).toBe(app.get(Sessions));
});

test('a second init() leaves the audit as it was', async () => {
  // Schema-first, since @nestjs/graphql 12 cannot build the same classes twice.
  const graphql = {
    driver: ApolloDriver,
    typeDefs: 'type Query { total: Int }',
    playground: false,
  };
  const module = await Test.createTestingModule({
    imports: [GraphQLModule.forRoot(graphql), AbsinthePermissionModule.forRoot()],
  }).compile();
  await module.init();
  const audit = () => JSON.stringify(module.get(AbsinthePermissionService).audit());
  const first = audit();
  open.push(await module.createNestApplication().init());
  expect(first).toContain('Query.total');
  expect(audit()).toBe(first);
});
