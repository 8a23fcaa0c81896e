import { mkdtempSync, readFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeEach, describe, expect, test } from '@jest/globals';
import {
  Body,
  Controller,
  Get,
  Injectable,
  Param,
  ParseIntPipe,
  Patch,
  Post,
  Query as QueryString,
  Scope,
  UseGuards,
  UseInterceptors,
  type CallHandler,
  type ExecutionContext,
  type Type,
} from '@nestjs/common';
import { RouterModule } from '@nestjs/core';
import { Args, Field, ID, Int, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { JwtService } from '@nestjs/jwt';
import { AuthGuard, PassportStrategy } from '@nestjs/passport';
import { NoFilesInterceptor } from '@nestjs/platform-express';
import fc from 'fast-check';
import {
  Actions,
  AllowAnyone,
  currentUser,
  Fetched,
  PostOpPolicy,
  RequireAction,
  RequirePermission,
  RequireUser,
  type Decision,
} from 'nestjs-absinthe-permission';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { of } from 'rxjs';
import { catchError } from 'rxjs/operators';
import { start, startupError, type Setup } from '../support/app.js';
import { SEED } from '../support/random/arbitraries.js';
import { user, type User } from '../support/client.js';
import type { Json } from '../support/model.js';
import { among } from '../support/schema-first.js';
import { mercurius } from '../support/servers.js';

@Actions<Note>({ edit: [{ ownerId: currentUser('id') }, { $has: 'admin' }] })
@ObjectType()
class Note {
  @Field(() => Int) id!: number;
  @Field(() => Int) ownerId!: number;
}
@Resolver()
class Notes {
  @Query(() => Note, { nullable: true }) note() {}
  @RequireAction('Note#edit') @Mutation(() => Int) edit(@Args('id', { type: () => ID }) _: string) {
    return 1;
  }
}

const notes = [1, 2, 3].map((id) => ({ id, ownerId: id === 2 ? 2 : 1 }));
const [ann, bob] = [user(1), user(2)];
let asked: unknown[] = [];
let ran = 0;
beforeEach(() => void ([asked, ran] = [[], 0]));
const done = () => ({ ran: ++ran });

const signInOnRoutes = {
  canActivate(context: ExecutionContext) {
    const req = context.getType() === 'http' ? context.switchToHttp().getRequest() : undefined;
    if (req?.headers['x-user']) req.user = JSON.parse(req.headers['x-user']);
    return true;
  },
};
const toOther = { transform: () => '2' };
const swallowing = {
  intercept: (_: unknown, next: CallHandler) => next.handle().pipe(catchError(() => of('made up'))),
};
const caching = { intercept: () => of('cached') };
const rewriting = {
  intercept(context: ExecutionContext, next: CallHandler) {
    context.switchToHttp().getRequest().body.id = 2;
    return next.handle();
  },
};
const inBody = (more = {}) => RequireAction('Note#edit', { inputKey: 'body.id', ...more });

@Controller('notes')
class Routes {
  @Get('open') open() {
    return done();
  }
  @RequireUser() @Get('mine') mine() {
    return done();
  }
  @RequirePermission('admin') @Get('all') all() {
    return done();
  }
  @RequireAction('Note#edit', { inputKey: 'query.id' }) @Get() find(@QueryString() _: object) {
    return done();
  }
  @RequireAction('Note#edit')
  @Get(':id')
  one(@Param('id', ParseIntPipe) _: number, @Fetched('Note') note: Note) {
    return note;
  }
  @RequireAction('Note#edit') @Get(':id/piped') piped(@Param('id', toOther) _: string) {
    return done();
  }
  @RequireAction('Note#edit')
  @UseInterceptors(swallowing)
  @Get(':id/swallowed')
  swallowed(@Param('id', toOther) _: string) {
    return done();
  }
  @RequireAction('Note#edit') @UseInterceptors(caching) @Get(':id/cached') cached() {}
  @RequireAction('Note#edit', { afterPipes: true })
  @UseInterceptors(caching)
  @Get(':id/cached-early')
  cachedEarly() {}
  @RequireAction('Note#edit', { afterPipes: true })
  @Get(':id/decoded')
  decoded(
    @Param('id', { transform: (id: string) => id.slice(1) }) _: string,
    @Fetched('Note') note: Note,
  ) {
    return note;
  }
  @RequireAction('Note#edit', { changes: 'body' }) @Patch(':id') change(@Body() _: object) {
    return done();
  }
  @inBody() @Post() post(@Body() _: object) {
    return done();
  }
  @inBody() @UseInterceptors(rewriting) @Post('rewritten') rewritten() {
    return done();
  }
  @inBody({ optional: true }) @UseInterceptors(NoFilesInterceptor()) @Post('maybe') maybe() {
    return done();
  }
  @inBody({ afterPipes: true }) @UseInterceptors(NoFilesInterceptor()) @Post('form') form() {
    return done();
  }
}

const setUp = (controllers: Type[], { options, ...more }: Setup = {}): Setup => {
  const Note = (lookup: { key: string; value: unknown }) => {
    asked.push(lookup.value);
    return among(notes)(lookup);
  };
  return {
    controllers,
    before: (app) => app.useGlobalGuards(signInOnRoutes),
    ...more,
    providers: [Notes, ...(more.providers ?? [])],
    options: { fetchers: { Note }, ...(options as object) },
  };
};

async function serve(controllers: Type[], more?: Setup) {
  const app = await start(setUp(controllers, more));
  async function call(path: string, caller?: User | string, body?: unknown, method = 'POST') {
    const isJson = body !== undefined && !(body instanceof FormData);
    const response = await fetch(app.url + path, {
      method: body === undefined ? (path.startsWith('/notes/rewritten') ? 'POST' : 'GET') : method,
      headers: {
        ...(isJson && { 'content-type': 'application/json' }),
        ...(typeof caller === 'string' && { authorization: `Bearer ${caller}` }),
        ...(typeof caller === 'object' && { 'x-user': JSON.stringify(caller) }),
      },
      body: isJson ? JSON.stringify(body) : (body as FormData),
    });
    return { status: response.status, text: await response.text() };
  }
  const status = async (...request: Parameters<typeof call>) => (await call(...request)).status;
  return Object.assign(app, { call, status });
}

const secret = 'only for this test';
@Injectable()
class JwtStrategy extends PassportStrategy(Strategy) {
  constructor() {
    super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey: secret });
  }
  validate({ sub }: Json) {
    return user(Number(sub));
  }
}
const tokenOf = (sub: string) => new JwtService({ secret }).sign({ sub });

describe.each([
  ['Express', (): Setup => ({})],
  ['Fastify', mercurius],
])('on %s', (_, server) => {
  test('a refusal is a 401 or 403, and the handler does not run', async () => {
    const { status, call } = await serve([Routes], server());
    const statuses = (path: string) =>
      Promise.all([undefined, ann, user(2, 'admin')].map((caller) => status(path, caller)));
    expect(await statuses('/notes/open')).toEqual([200, 200, 200]);
    expect(await statuses('/notes/mine')).toEqual([401, 200, 200]);
    expect(await statuses('/notes/all')).toEqual([401, 403, 200]);
    expect(ran).toBe(6);
    expect(await call('/notes/9', ann)).toEqual(await call('/notes/2', ann));
    expect(await status('/notes/2', ann)).toBe(403);
  });

  test('@Fetched gets the record that was judged, with one fetch', async () => {
    const { call } = await serve([Routes], server());
    expect(JSON.parse((await call('/notes/3', ann)).text)).toEqual(notes[2]);
    expect(asked).toEqual(['3']);
    expect(JSON.parse((await call('/notes/n3/decoded', ann)).text)).toEqual(notes[2]);
    expect((await call('/notes/n2/decoded', ann)).status).toBe(403);
  });

  test('input that no schema has checked never reaches a fetcher as an object', async () => {
    const { status } = await serve([Routes], server());
    expect(await status('/notes?id=1', ann)).toBe(200);
    expect(await status('/notes?id=1&id=3', ann)).toBe(200);
    for (const query of ['id=1&id=2', 'id[$ne]=0', 'id=', 'other=1'])
      expect([query, await status(`/notes?${query}`, ann)]).toEqual([query, 403]);
    expect(await status('/notes', ann, { id: 1 })).toBe(201);
    const keys = [{ $ne: 0 }, [1, { $ne: 0 }], [], null, undefined, true];
    for (const body of [...keys.map((id) => ({ id })), [], [{ id: 1 }, { id: 2 }]])
      expect([body, await status('/notes', ann, body)]).toEqual([body, 403]);
    expect(await status('/notes/rewritten', ann)).toBe(403);
    expect(asked.filter((key) => typeof key === 'object')).toEqual([]);
    expect(ran).toBe(3);
  });

  test('changes are read from the body', async () => {
    const { status } = await serve([Routes], server());
    expect(await status('/notes/1', ann, { text: 'new' }, 'PATCH')).toBe(200);
    for (const ownerId of [2, null, { id: 1 }, [1, 2]])
      expect([ownerId, await status('/notes/1', ann, { ownerId }, 'PATCH')]).toEqual([
        ownerId,
        403,
      ]);
  });

  test('what a pipe or an interceptor changes is judged again', async () => {
    const { status } = await serve([Routes], server());
    expect(await status('/notes/1/piped', ann)).toBe(403);
    expect(await status('/notes/1/piped', bob)).toBe(403);
    expect(await status('/notes/rewritten', ann, { id: 1 })).toBe(403);
    expect(ran).toBe(0);
    expect(await status('/notes/2/piped', bob)).toBe(200);
  });

  test('no interceptor answers in place of the check', async () => {
    const { status } = await serve([Routes], server());
    expect(await status('/notes/1/cached', ann)).toBe(200);
    expect(await status('/notes/1/cached', bob)).toBe(403);
    expect(await status('/notes/1/swallowed', ann)).toBe(403);
    expect(await status('/notes/1/cached-early', bob)).toBe(500);
  });

  test('the check follows every guard, however they are written', async () => {
    @RequireUser()
    @Controller()
    class Guarded {
      @UseGuards(AuthGuard('jwt')) @RequireAction('Note#edit') @Get('above/:id') above() {}
      @RequireAction('Note#edit') @UseGuards(AuthGuard('jwt')) @Get('below/:id') below() {}
    }
    const { status } = await serve([Guarded], {
      ...server(),
      auth: false,
      providers: [JwtStrategy],
    });
    for (const path of ['/above/1', '/below/1']) {
      const callers = [tokenOf('1'), tokenOf('2'), undefined];
      expect(await Promise.all(callers.map((each) => status(path, each)))).toEqual([200, 403, 401]);
    }
  });

  test('the authGuard signs the caller in', async () => {
    class JwtGuard extends AuthGuard('jwt') {
      override getRequest(context: ExecutionContext) {
        return context.getArgByIndex(2).req;
      }
    }
    const more = { auth: false, providers: [JwtStrategy], options: { authGuard: new JwtGuard() } };
    const { status } = await serve([Routes], { ...server(), ...more } as Setup);
    const callers = [tokenOf('1'), tokenOf('2'), 'forged'];
    expect(await Promise.all(callers.map((each) => status('/notes/1', each)))).toEqual([
      200, 403, 401,
    ]);
  });

  test('inherited and request-scoped controllers keep their rules', async () => {
    @RequireUser()
    class Base {
      @RequireAction('Note#edit') @Get(':id') one() {}
      @RequirePermission('admin') @Get(':id/raw') raw() {}
    }
    @Controller({ path: 'child', scope: Scope.REQUEST })
    class Child extends Base {
      @Get(':id/raw') override raw() {}
      @Get() own() {}
    }
    const { status } = await serve([Child], server());
    expect([await status('/child/1', ann), await status('/child/1', bob)]).toEqual([200, 403]);
    expect([await status('/child', ann), await status('/child')]).toEqual([200, 401]);
    expect(await status('/child/1/raw', ann)).toBe(403);
  });
});

test('a multipart body is judged once it is parsed', async () => {
  const { status } = await serve([Routes]);
  const form = (id: string) => {
    const data = new FormData();
    data.set('id', id);
    return data;
  };
  for (const path of ['/notes/form', '/notes/maybe'])
    expect([await status(path, ann, form('1')), await status(path, ann, form('2'))]).toEqual([
      201, 403,
    ]);
  expect(await status('/notes', ann, form('1'))).toBe(403);
});

test('a route and a mutation with the same action give the same verdict', async () => {
  const app = await serve([Routes]);
  const keys = fc.constantFrom('1', '2', '3', '9', '01', '1.0', ' 1', 'x', '-1', '1e0');
  const callers = fc.constantFrom(undefined, ann, bob, user('1'), user(3, 'admin'));
  const CODES: Json = { 200: [], 401: ['UNAUTHENTICATED'], 403: ['FORBIDDEN'] };
  await fc.assert(
    fc.asyncProperty(keys, callers, async (id, caller) => {
      const status = await app.status(`/notes?id=${encodeURIComponent(id)}`, caller);
      const { codes } = await app.ask('mutation ($id: ID!) { edit(id: $id) }', caller, { id });
      expect(CODES[status]).toEqual(codes);
    }),
    { seed: SEED, numRuns: 50 },
  );
});

test('decisions and the audit name the route', async () => {
  const decisions: Decision[] = [];
  const auditFile = join(mkdtempSync(join(tmpdir(), 'routes-')), 'audit.md');
  const app = await serve([Routes], {
    options: { auditFile, onDecision: (each: Decision) => decisions.push(each) },
  });
  await app.call('/notes/1', ann);
  await app.call('/notes/1', bob);
  expect(decisions.map(({ coordinate, allowed }) => [coordinate, allowed])).toEqual([
    ['GET /notes/:id', true],
    ['GET /notes/:id', false],
  ]);
  const audit = app.service.audit();
  expect(audit.routes).toContainEqual({
    coordinate: 'GET /notes/all',
    rules: [expect.objectContaining({ declaredAt: 'Routes.all', requiredPermission: 'admin' })],
  });
  expect(audit.actions?.[0]?.neededBy).toContain('PATCH /notes/:id');
  expect(readFileSync(auditFile, 'utf8')).toContain(
    '| GET /notes/all | admin | always | refused |',
  );
});

describe('start-up', () => {
  const withRoute = (path: string, ...decorators: MethodDecorator[]) => {
    @Controller()
    class One {
      one() {}
    }
    const descriptor = Object.getOwnPropertyDescriptor(One.prototype, 'one')!;
    for (const decorate of [Get(path), ...decorators]) decorate(One.prototype, 'one', descriptor);
    return One;
  };

  test.each([
    [':idd', RequireAction('Note#edit'), '"id" is no field of params. Did you mean "idd"?'],
    [':id', RequireAction('Note#edit', { inputKey: 'param.id' }), 'Did you mean "params"?'],
    [':id', RequireAction('Note#edt'), 'Did you mean "edit"?'],
    [':id', PostOpPolicy({ requiredPermission: 'p' }), 'call authorize and redact'],
  ])('a mistake on %s stops it: %#', async (path, rule, hint) => {
    const message = await startupError(setUp([withRoute(path, rule)]));
    expect(message).toContain(`GET /${path} (One.one`);
    expect(message).toContain(hint);
  });

  test('a rule on a route needs no schema', async () => {
    const { url } = await start({ controllers: [withRoute('a', RequireUser())], graphql: false });
    expect((await fetch(`${url}/a`)).status).toBe(401);
  });

  test("a parameter may be in a module's path", async () => {
    class Nested {}
    const nested = { module: Nested, controllers: [withRoute('raw', RequireAction('Note#edit'))] };
    const imports = [nested, RouterModule.register([{ path: 'notes/:id', module: Nested }])];
    const { status } = await serve([], { imports });
    expect([await status('/notes/1/raw', ann), await status('/notes/2/raw', ann)]).toEqual([
      200, 403,
    ]);
  });

  test('denyRoutesByDefault lists each open route, and denyByDefault none', async () => {
    const controllers = [Routes, withRoute('health', AllowAnyone())];
    const message = await startupError(
      setUp(controllers, { options: { denyRoutesByDefault: true } }),
    );
    expect(message.match(/\w+ \/\S+/g)).toEqual(['GET /notes/open', 'POST /notes/maybe']);
    expect(
      await startupError(setUp(controllers, { options: { denyByDefault: true } })),
    ).not.toContain('GET');
  });
});
