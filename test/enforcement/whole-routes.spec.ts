import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import {
  Body,
  ClassSerializerInterceptor,
  Controller,
  Get,
  Next,
  Param,
  Patch,
  Req,
  Res,
  Sse,
  UseInterceptors,
  type CallHandler,
  type ExecutionContext,
} from '@nestjs/common';
import { APP_INTERCEPTOR } from '@nestjs/core';
import {
  Args,
  Field,
  InputType,
  Int,
  Mutation,
  ObjectType,
  Query,
  Resolver,
} from '@nestjs/graphql';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import {
  AbsinthePermissionService,
  Actions,
  currentUser,
  Fetched,
  PostOpPolicy,
  Redact,
  RequireAction,
  RequireUser,
} from 'nestjs-absinthe-permission';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { from, of } from 'rxjs';
import { map } from 'rxjs/operators';
import { Column, DataSource, Entity, ManyToOne, PrimaryColumn } from 'typeorm';
import { start, startupError, type App, type Setup } from '../support/app.js';
import type { Json } from '../support/model.js';
import { userOfHeader } from '../support/rest.js';

const mine = { ownerId: currentUser('id') };

@Actions({ enter: [mine] })
@Entity()
class Board {
  @PrimaryColumn('int') id!: number;
  @Column('int') ownerId!: number;
}

@Actions({
  read: [mine, { isPublic: true }],
  edit: [mine],
  move: [{ 'board.ownerId': currentUser('id') }],
})
@ObjectType()
@Entity()
class Card {
  @Field(() => Int) @PrimaryColumn('int') id!: number;
  @Column('int') ownerId!: number;
  @Column('int') boardId!: number;
  @ManyToOne(() => Board) board?: Board;
  @Column('boolean') isPublic!: boolean;
  @PostOpPolicy({ $unless: mine }) @Field({ nullable: true }) @Column('text') note?: string;
}

const CARDS = [
  { id: 1, ownerId: 1, boardId: 7, isPublic: true, note: 'one' },
  { id: 2, ownerId: 2, boardId: 7, isPublic: true, note: 'two' },
  { id: 3, ownerId: 2, boardId: 8, isPublic: false, note: 'three' },
];
const [OWN, OTHERS] = [
  { id: 1, note: 'one' },
  { id: 2, note: null },
];
const source = new DataSource({ type: 'sqljs', entities: [Board, Card], synchronize: true });
beforeAll(async () => {
  await source.initialize();
  await source.manager.insert(Board, [
    { id: 7, ownerId: 1 },
    { id: 8, ownerId: 2 },
  ]);
  await source.manager.insert(Card, structuredClone(CARDS));
});

afterAll(() => source.destroy());

const wrap = {
  intercept: (_: unknown, next: CallHandler) => next.handle().pipe(map((data) => ({ data }))),
};
const answerAlone = { intercept: () => of(CARDS) };
class CacheByCaller extends CacheInterceptor {
  protected override trackBy(context: ExecutionContext) {
    const { url, headers } = context.switchToHttp().getRequest();
    return `${headers['x-user']} ${url}`;
  }
}
const inBoard = { id: 'params.id', boardId: 'params.boardId' };
let runs = 0;

@Controller()
class Cards {
  constructor(private readonly permissions: AbsinthePermissionService) {}

  @Redact(Card) @Get('promise') async promise() {
    return CARDS;
  }
  @Redact('Card') @Get('observable') observable() {
    return from([[], CARDS]);
  }
  @Redact(Card) @Get('passthrough') passthrough(@Res({ passthrough: true }) _res: object) {
    return CARDS;
  }
  @UseInterceptors(wrap)
  @Redact(Card)
  @UseInterceptors(ClassSerializerInterceptor)
  @Get('wrapped')
  wrapped() {
    return source.manager.find(Card);
  }
  @Redact(Card) @Get('cards/:id') one(@Param('id') id: string) {
    return CARDS[Number(id) - 1];
  }
  @Redact(Card) @UseInterceptors(answerAlone) @Get('bypassed') bypassed() {}
  @Redact(Card) @UseInterceptors(CacheByCaller, answerAlone) @Get('bypassed-in-cache') inCache() {}
  @Redact(Card) @UseInterceptors(CacheByCaller) @Get('cached') cached() {
    runs++;
    return CARDS[0];
  }

  @RequireAction('Card#edit', { inputKey: inBoard, changes: 'body', errorMessage: 'Not yours' })
  @Redact(Card)
  @Patch('boards/:boardId/cards/:id')
  edit(@Fetched('Card') card: Card, @Body() _changes: object) {
    return card;
  }

  @RequireAction('Card#move', { inputKey: { boardId: 'query.board' } }) @Get('move/:id') move() {
    return {};
  }
  @RequireAction('Board#enter') @Get('boards/:id') enter() {
    return {};
  }
  @RequireAction('Card#edit', { creates: 'body' }) @Patch('new') create(@Body() _values: object) {}
  @Get('authorize/:id') authorize(@Req() req: object, @Param('id') key: string) {
    return this.permissions.authorize({ req }, 'Card#edit', { key });
  }
}

const options = (more = {}) => ({
  types: [Card, Board],
  fetchers: typeormFetchers(source),
  currentUser: (context: Json) => context.user ?? userOfHeader(context),
  ...more,
});

async function call({ url }: App, path: string, body?: object, id: number | null = 1) {
  const response = await fetch(url + path, {
    method: body ? 'PATCH' : 'GET',
    headers: {
      ...(id && { 'x-user': JSON.stringify({ id }) }),
      ...(body && { 'content-type': 'application/json' }),
    },
    body: JSON.stringify(body),
  });
  const text = await response.text();
  return [response.status, text && JSON.parse(text)];
}

describe.each([
  ['Express', () => undefined],
  ['Fastify', () => new FastifyAdapter()],
])('on %s', (_, adapter) => {
  let app: App;
  let hiding: App;
  const setup = (more?: object): Setup => ({
    graphql: false,
    adapter: adapter(),
    controllers: [Cards],
    imports: [CacheModule.register()],
    options: options(more),
  });
  beforeAll(async () => {
    app = await start(setup());
    hiding = await start(setup({ hiddenAsNotFound: true }));
  });

  test.each(['/promise', '/observable', '/passthrough'])('@Redact holds for %s', async (path) => {
    expect(await call(app, path)).toEqual([200, [OWN, OTHERS]]);
  });

  test('a serializer and a wrapper get the redacted copy', async () => {
    expect(await call(app, '/wrapped')).toEqual([200, { data: [OWN, OTHERS] }]);
  });

  test('a hidden result and none are refused alike', async () => {
    expect(await call(app, '/cards/2')).toEqual([200, OTHERS]);
    const hidden = await call(app, '/cards/3');
    expect(hidden[0]).toBe(403);
    expect(await call(app, '/cards/9')).toEqual(hidden);
  });

  test.each(['/bypassed', '/bypassed-in-cache'])(
    'the answer of an interceptor is not sent: %s',
    async (path) => {
      expect((await call(hiding, path))[0]).toBe(500);
      expect(hiding.logs.at(-1)).toContain(`GET ${path}: an interceptor answered`);
    },
  );

  test('a cache with a key for each caller answers', async () => {
    runs = 0;
    for (let round = 0; round < 2; round++) {
      expect(await call(app, '/cached')).toEqual([200, OWN]);
      expect(await call(app, '/cached', undefined, 2)).toEqual([200, { id: 1, note: null }]);
    }
    expect(runs).toBe(2);
  });

  test('a shared cache stops start-up, as does a subclass that keeps its keys', async () => {
    class Longer extends CacheInterceptor {}
    for (const useClass of [CacheInterceptor, Longer])
      expect(
        await startupError({ ...setup(), providers: [{ provide: APP_INTERCEPTOR, useClass }] }),
      ).toContain(`has @Redact, and ${useClass.name} would send`);
  });

  test('a further part of inputKey must match the record', async () => {
    expect(await call(app, '/boards/7/cards/1', { note: 'new' })).toEqual([200, OWN]);
    expect((await call(app, '/boards/7/cards/1', { ownerId: 2 }))[0]).toBe(403);
    for (const board of ['8', 'x', 'null', '7.5'])
      expect((await call(app, `/boards/${board}/cards/1`, {}))[0]).toBe(403);
  });

  test.each([
    ['board=7', 200],
    ['board=8', 403],
    ['', 403],
    ['board=', 403],
    ['board=x', 403],
    ['board=7&board=8', 403],
    ['board[id]=7', 403],
  ])('a further part that the database compares: ?%s gives %d', async (query, status) => {
    expect((await call(app, `/move/1?${query}`))[0]).toBe(status);
  });

  test.each([
    ['/cards/3', '/cards/9', undefined],
    ['/boards/8/cards/3', '/boards/8/cards/9', {}],
    ['/boards/8/cards/1', '/boards/8/cards/2', {}],
    ['/move/3?board=8', '/move/9?board=8', undefined],
    ['/authorize/3', '/authorize/9', undefined],
  ])(
    'hiddenAsNotFound answers %s and %s alike, and nobody with 401',
    async (hidden, missing, body) => {
      for (const path of [hidden, missing]) {
        expect(await call(hiding, path, body)).toEqual([
          404,
          { statusCode: 404, message: 'Not Found' },
        ]);
        expect((await call(hiding, path, body, null))[0]).toBe(401);
      }
    },
  );

  test('hiddenAsNotFound keeps 403 for a readable record, and a new one', async () => {
    expect(await call(hiding, '/boards/7/cards/2', {})).toMatchObject([
      403,
      { message: 'Not yours' },
    ]);
    expect((await call(hiding, '/boards/7/cards/1', { ownerId: 2 }))[0]).toBe(403);
    expect((await call(hiding, '/authorize/2'))[0]).toBe(403);
    expect((await call(hiding, '/new', { ownerId: 2 }))[0]).toBe(403);
  });

  test('without a read action, only a missing record is not found', async () => {
    const statuses = [7, 8, 9].map(async (id) => (await call(hiding, `/boards/${id}`))[0]);
    expect(await Promise.all(statuses)).toEqual([200, 403, 404]);
  });

  test('authorize tells loaded records apart too', async () => {
    const statuses = [CARDS[1], CARDS[2], null].map((value) =>
      hiding.service
        .authorize({ user: { id: 1 } }, 'Card#edit', { value })
        .catch((error) => error.getStatus()),
    );
    expect(await Promise.all(statuses)).toEqual([403, 404, 404]);
  });

  test('the audit lists the routes with rules and no @Redact', () => {
    expect(app.service.audit().unredactedRoutes?.map(({ coordinate }) => coordinate)).toEqual([
      'GET /boards/:id',
      'GET /move/:id',
      'PATCH /new',
    ]);
  });
});

test('the audit file has a section of the routes with rules and no @Redact', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'unredacted-'));
  const auditFile = join(folder, 'permissions.md');
  await start({
    graphql: false,
    controllers: [Cards],
    imports: [CacheModule.register()],
    options: options({ auditFile }),
  });
  const sections = readFileSync(auditFile, 'utf8').split(/^## /m);
  rmSync(folder, { recursive: true });
  const section = sections.find((each) => each.startsWith('Routes with rules and no @Redact'));
  expect(section?.match(/[A-Z]+ \/[\w/:]+/g)).toEqual([
    'GET /boards/:id',
    'GET /move/:id',
    'PATCH /new',
  ]);
});

test('hiddenAsNotFound gives NOT_FOUND in GraphQL', async () => {
  @InputType()
  class Pick {
    @RequireAction('Card#edit') @Field(() => Int) id!: number;
  }
  @Resolver()
  class Operations {
    @RequireAction('Card#edit') @Query(() => Int) card(
      @Args('id', { type: () => Int }) id: number,
    ) {
      return id;
    }
    @Mutation(() => Int) pick(@Args('all', { type: () => [Pick] }) all: Pick[]) {
      return all.length;
    }
  }
  const app = await start({
    providers: [Operations],
    options: options({ hiddenAsNotFound: true }),
  });
  for (const query of ['{ card(id: ID) }', 'mutation { pick(all: [{ id: 1 }, { id: ID }]) }']) {
    const codes = ['1', '2', '3', '9'].map(
      async (id) =>
        ((await app.ask(query.replace('ID', id), { id: 1 } as Json)) as Json).errors?.[0]
          ?.extensions.code,
    );
    expect(await Promise.all(codes)).toEqual([undefined, 'FORBIDDEN', 'NOT_FOUND', 'NOT_FOUND']);
  }
  expect(app.service.audit()).not.toHaveProperty('unredactedRoutes');
});

test('mistakes stop start-up', async () => {
  @Controller()
  class Mistakes {
    @Redact(Board) @Get('a') a() {}
    @Redact(Card) @Get('b') b(@Res() _res: object) {}
    @Redact(Card) @Sse('c') c() {}
    @Redact([Card] as never) @Get('d') d() {}
    @Redact('Crd') @Get('e') e() {}
    @RequireAction('Card#edit', { inputKey: { bordId: 'query.board' } }) @Get('f/:id') f() {}
    @Redact(Card) @Get('g') g(@Next() _next: object) {}
  }
  @Resolver()
  class Operations {
    @RequireUser() @Redact(Card) @Query(() => Card) card() {}
  }
  const message = await startupError({
    controllers: [Mistakes],
    providers: [Operations],
    options: options(),
  });
  for (const line of [
    /GET \/a.*has no fields/,
    /GET \/b.*cannot see the result/,
    /GET \/c.*cannot see the result/,
    /GET \/d.*also for a list/,
    /GET \/e.*Did you mean "Card"/,
    /GET \/f.*Did you mean "boardId"/,
    /GET \/g.*cannot see the result/,
    /Query.card.*stands on a route/,
  ])
    expect(message).toMatch(line);
});
