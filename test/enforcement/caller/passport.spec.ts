import { beforeEach, describe, expect, test } from '@jest/globals';
import {
  ForbiddenException,
  Inject,
  Injectable,
  Scope,
  SetMetadata,
  UseGuards,
  type ExecutionContext,
} from '@nestjs/common';
import { APP_GUARD, Reflector } from '@nestjs/core';
import {
  CONTEXT,
  Context,
  Field,
  GqlExecutionContext,
  Int,
  Mutation,
  ObjectType,
  Query,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { JwtService } from '@nestjs/jwt';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import {
  AbsinthePermissionService,
  currentUser,
  PostOpPolicy,
  RequireUser,
} from 'nestjs-absinthe-permission';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { of } from 'rxjs';
import { start, startupError, type App, type Setup } from '../../support/app.js';
import { pause, post, subscribe, until } from '../../support/client.js';

const SECRET = 'only for this test';
const bearer = (sub: number, secret = SECRET) =>
  `Bearer ${new JwtService({ secret }).sign({ sub })}`;
const [valid, forged] = [bearer(1), bearer(1, 'guessed')];
let signIns = 0;
beforeEach(() => void (signIns = 0));

@Injectable()
class JwtStrategy extends PassportStrategy(Strategy) {
  constructor() {
    super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: SECRET });
  }
  async validate({ sub }: { sub: number }) {
    await pause(5);
    return { id: sub };
  }
}

@Injectable()
class JwtGuard extends AuthGuard('jwt') {
  override getRequest(host: ExecutionContext) {
    signIns++;
    const { req } = GqlExecutionContext.create(host).getContext();
    if (req.connectionParams) req.headers = req.connectionParams;
    return req;
  }
}

@Injectable()
class GlobalGuard extends JwtGuard {
  @Inject(Reflector) reflector!: Reflector;
  override canActivate(host: ExecutionContext) {
    const isPublic = this.reflector.getAllAndOverride('public', [
      host.getHandler(),
      host.getClass(),
    ]);
    return isPublic || super.canActivate(host);
  }
}

@Injectable({ scope: Scope.REQUEST })
class ScopedGuard extends JwtGuard {
  @Inject(CONTEXT) context!: { req: object };
  override getRequest() {
    return (signIns++, this.context.req);
  }
}

@PostOpPolicy({ draft: true, authorId: { neq: currentUser('id') }, requiredPermission: 'drafts' })
@ObjectType()
class Post {
  @Field() title!: string;
}
const posts = [
  { title: 'mine', draft: true, authorId: 1 },
  { title: 'theirs', draft: true, authorId: 2 },
  { title: 'public', draft: false, authorId: 2 },
];

@SetMetadata('public', true)
@Resolver()
class Blog {
  constructor(private readonly permissions: AbsinthePermissionService) {}
  @Query(() => [Post]) posts() {
    return posts;
  }
  @Query(() => [Post]) async filtered(@Context() context: object) {
    await this.permissions.filterFor(context, Post);
    return posts;
  }
  @Query(() => [Post]) async slow() {
    return pause(30).then(() => posts);
  }
  @Query(() => Int) health() {
    return 1;
  }
  @RequireUser() @Mutation(() => Int, { nullable: true }) write() {
    return 1;
  }
  @RequireUser() @Subscription(() => Post) async *published() {
    yield* posts.map((published) => ({ published }));
  }
}
@Resolver()
class Me {
  @UseGuards(JwtGuard) @Query(() => Int) me(@Context() { req }: { req: { user: { id: number } } }) {
    return req.user.id;
  }
}

const boot = (authGuard: unknown, { providers = [], ...setup }: Setup = {}) =>
  start({
    providers: [Blog, JwtStrategy, ...providers],
    options: { authGuard } as never,
    auth: false,
    ...setup,
  });
const ask = ({ url }: App, query: string, authorization?: string) =>
  post(`${url}/graphql`, { query }, authorization ? { authorization } : {});
const titles = (list: Post[]) => list.map(({ title }) => title);
const batch = async ({ url }: App, queries: string[], authorization: string) => {
  const { text } = await post(
    `${url}/graphql`,
    queries.map((query) => ({ query })),
    { authorization },
  );
  return JSON.parse(text).map(({ data }: { data: object }) => titles(Object.values(data)[0]));
};

describe.each<[string, unknown, unknown[]]>([
  ['a class that is no provider', JwtGuard, []],
  ['a class that guards another resolver', JwtGuard, [Me]],
  ['an instance', new JwtGuard(), []],
  ['a list', [JwtGuard, { canActivate: () => of(true) }], []],
  ['a request-scoped guard', ScopedGuard, [ScopedGuard]],
  [
    'a global guard, on public fields',
    GlobalGuard,
    [{ provide: APP_GUARD, useClass: GlobalGuard }],
  ],
])('authGuard as %s', (_, guard, providers) => {
  test.each([
    ['a valid token', valid, ['mine', 'public'], []],
    ['no token', undefined, ['public'], ['UNAUTHENTICATED', 'UNAUTHENTICATED']],
    ['a forged token', forged, ['public'], ['UNAUTHENTICATED', 'UNAUTHENTICATED']],
  ])('signs in once for an operation with %s', async (_, token, visible, refusals) => {
    const app = await boot(guard, { providers });
    const { data, codes } = await ask(app, '{ posts { title } filtered { title } }', token);
    expect([titles(data.posts), titles(data.filtered), codes]).toEqual([visible, visible, []]);
    expect(signIns).toBe(1);
    expect((await ask(app, 'mutation { a: write b: write }', token)).codes).toEqual(refusals);
    expect((await ask(app, '{ health }', token)).data).toEqual({ health: 1 });
    expect([signIns, app.logs]).toEqual([2, []]);
  });
});

test("the answer does not depend on a sibling's guard", async () => {
  const app = await boot(JwtGuard, { providers: [Me] });
  const replies = await Promise.all(
    Array.from({ length: 50 }, () => ask(app, '{ me posts { title } }', valid)),
  );
  expect(replies.map(({ data }) => titles(data.posts))).toEqual(Array(50).fill(['mine', 'public']));
});

test('without the option, a guard that signs in too late is pointed out once', async () => {
  const app = await boot(undefined, { providers: [Me] });
  await ask(app, '{ me posts { title } }');
  expect(app.logs).toEqual([]);
  await ask(app, '{ me posts { title } }', valid);
  await ask(app, '{ me posts { title } }', valid);
  expect(app.logs).toEqual([expect.stringMatching(/^warn: A guard of Query.me .* authGuard/)]);
});

test('each operation of a batch has its caller', async () => {
  const app = await boot(JwtGuard, { graphql: { allowBatchedHttpRequests: true } });
  const queries = ['{ posts { title } }', '{ slow { title } }'];
  expect(await batch(app, queries, valid)).toEqual(Array(2).fill(['mine', 'public']));
  expect(await batch(app, queries, forged)).toEqual(Array(2).fill(['public']));
});

test('over a WebSocket', async () => {
  const app = await boot(JwtGuard, { graphql: { subscriptions: { 'graphql-ws': true } } });
  const listen = async (authorization: string) => {
    const query = 'subscription { published { title } }';
    const stream = subscribe(`${app.url}/graphql`, query, { authorization });
    await until(() => stream.ended);
    return stream.replies.map(({ data, errors }) => data?.published.title ?? errors[0]?.message);
  };
  expect([await listen(valid), signIns]).toEqual([['mine', 'public'], 1]);
  expect(await listen(forged)).toEqual(['Unauthorized']);
});

test.each([
  ['false', () => pause(10).then(() => false)],
  ['a 403', () => Promise.reject(new ForbiddenException())],
])('a user whom a later guard turns away with %s stays nobody', async (_, canActivate) => {
  const app = await boot([JwtGuard, { canActivate }], {
    graphql: { allowBatchedHttpRequests: true },
  });
  const { data } = await ask(app, '{ posts { title } slow { title } }', valid);
  expect([titles(data.posts), titles(data.slow)]).toEqual([['public'], ['public']]);
  expect(await batch(app, ['{ posts { title } }', '{ slow { title } }'], valid)).toEqual([
    ['public'],
    ['public'],
  ]);
});

test('any other throw fails the check, and only the log says why', async () => {
  const app = await boot({ canActivate: () => Promise.reject(new Error('store is down')) });
  const { codes, text } = await ask(app, '{ posts { title } }', valid);
  expect([codes, text.includes('store is down')]).toEqual([['INTERNAL_SERVER_ERROR'], false]);
  expect(app.logs).toEqual([expect.stringMatching(/authGuard .* threw: "store is down"/)]);
});

@Injectable()
class Needy {
  constructor(@Inject('missing') readonly missing: unknown) {}
}
test.each([
  ['jwt', 'Expected authGuard to be a guard class or instance'],
  [[JwtGuard, undefined], 'Expected authGuard to be a guard class or instance'],
  [JwtStrategy, 'Expected JwtStrategy to have a canActivate method'],
  [Needy, 'Needy could not be created'],
])('%p is no guard, and stops start-up', async (authGuard, message) => {
  expect(await startupError({ providers: [Blog], options: { authGuard } as never })).toContain(
    message,
  );
});
