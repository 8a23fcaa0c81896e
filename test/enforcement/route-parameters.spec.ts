import { beforeAll, describe, expect, test } from '@jest/globals';
import {
  Body,
  Controller,
  Get,
  Module,
  Param,
  Patch,
  Query as Search,
  UsePipes,
  ValidationPipe,
  type Type,
} from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Args, Field, ID, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { Allow } from 'class-validator';
import { GraphQLScalarType } from 'graphql';
import {
  Actions,
  currentUser,
  RequireAction,
  RequirePermission,
  RequireUser,
} from 'nestjs-absinthe-permission';
import { start, startupError, type App, type Setup } from '../support/app.js';
import { user } from '../support/client.js';
import { statusOf, userOfHeader } from '../support/rest.js';
import { among } from '../support/schema-first.js';
import { mercurius } from '../support/servers.js';

@Actions<Note>({ edit: [{ ownerId: currentUser('id') }] })
@ObjectType()
class Note {
  @Field(() => Int) id!: number;
  @Field(() => Int) ownerId!: number;
}
const notes = [1, 2, 3].map((id) => ({ id, ownerId: id === 2 ? 2 : 1 }));

const pipe = <Value>(transform: (value: Value) => unknown) => ({ transform });
const toTitle = pipe(({ title }: Titled) => ({ title }));
const next = pipe((id) => String(Number(id) + 1));
const parseJson = pipe((text: string) => JSON.parse(text));
const whitelist = UsePipes(new ValidationPipe({ whitelist: true, transform: true }));
const edit = (options = {}) => RequireAction('Note#edit', options);
const late = (options = {}) => edit({ afterPipes: true, ...options });
const inQuery = { inputKey: 'query.id' };
const Json = new GraphQLScalarType({ name: 'Json' });
const id = (...pipes: object[]) => Args('id', { type: () => ID }, ...(pipes as never[]));

class Titled {
  @Allow() title?: string;
}
class Keyed {
  @Allow() id?: string;
}

@Resolver()
class Notes {
  @Query(() => Note, { nullable: true }) note() {}
  @late() @Query(() => Int, { nullable: true }) twice(@id() _a: string, @id(next) _b: string) {}
  @late({ inputKey: 'filter.id', optional: true })
  @Query(() => Int, { nullable: true })
  parsed(@Args('filter', { type: () => Json }, parseJson) _: object) {}
}

@Controller()
class Routes {
  @late({ changes: 'body' })
  @Patch('stripped/:id')
  stripped(@Body(toTitle) _a: object, @Body('ownerId') _b: number) {}
  @late({ changes: 'body' })
  @whitelist
  @Patch('validated/:id')
  validated(@Body() _a: Titled, @Body('ownerId') _b: number) {}
  @late({ changes: 'body' })
  @Patch('wholes/:id')
  wholes(@Body() _a: object, @Body(toTitle) _b: object) {}
  @late({ changes: 'body' })
  @Patch('forced/:id')
  forced(@Body(pipe(() => ({ ownerId: 1 }))) _a: object, @Body('ownerId') _b: number) {}
  @late({ changes: 'body' }) @whitelist @Patch('alone/:id') alone(@Body() _: Titled) {}

  @late({ ...inQuery, optional: true })
  @Get('optional')
  optional(@Search(toTitle) _a: object, @Search('id') _b: string) {}
  @edit(inQuery) @Get('plain') plain(@Search(toTitle) _a: object, @Search('id') _b: string) {}
  @edit(inQuery) @whitelist @Get('classes') classes(@Search() _a: Keyed, @Search() _b: Titled) {}
  @edit(inQuery) @Get('scalar') scalar(
    @Search(pipe(() => 5)) _a: number,
    @Search('id') _b: string,
  ) {}
  @late(inQuery) @Get('twice') twice(@Search('id') _a: string, @Search('id', next) _b: string) {}
  @edit(inQuery) @Get('dropped') dropped(
    @Search() _a: object,
    @Search('id', pipe(() => undefined)) _b: string,
  ) {}
  @edit(inQuery) @Get('unnamed') unnamed(@Search('', pipe(() => ({ id: '2' }))) _: object) {}
  @edit(inQuery) @Get('loaded') loaded(@Search('id', pipe(() => ({ id: 2 }))) _: object) {}
  @late({ inputKey: 'query.filter.id' }) @Get('parsed') parsed(
    @Search('filter', parseJson) _: object,
  ) {}
  @edit({ inputKey: 'body.note.id' })
  @Patch('nested')
  nested(@Body(pipe(() => ({ note: {} }))) _a: object, @Body('note') _b: object) {}
  @edit({ inputKey: 'params.clé' }) @Get('accent/:clé') accent(@Param('clé') _: string) {}
}

/** As in TypeScript's handbook, which copies `constructor` too. */
function applyMixins(target: Type, mixin: Type) {
  Object.defineProperties(target.prototype, Object.getOwnPropertyDescriptors(mixin.prototype));
}

describe.each([
  ['Express', (): Setup => ({})],
  ['Fastify', mercurius],
])('on %s', (server, setUpServer) => {
  const setUp = (controllers: Type[], options = {}, providers: unknown[] = []): Setup => ({
    ...setUpServer(),
    controllers,
    providers: [Notes, ...providers],
    options: { fetchers: { Note: among(notes) }, currentUser: userOfHeader, ...options },
  });
  let app: App;
  beforeAll(async () => void (app = await start(setUp([Routes]))));

  test.each(['stripped', 'validated', 'wholes', 'forced'])(
    'a change that one parameter gets is judged: %s',
    async (path) => {
      expect(await statusOf(app, `PATCH /${path}/1`, { title: 'a', ownerId: 2 })).toBe(403);
      expect(await statusOf(app, `PATCH /${path}/1`, { title: 'a', ownerId: 1 })).toBe(200);
    },
  );

  test('a change that no parameter gets is not', async () => {
    expect(await statusOf(app, 'PATCH /alone/1', { title: 'a', ownerId: 2 })).toBe(200);
  });

  test.each([
    ['optional?id=#', [200, 403]],
    ['plain?id=#', [200, 403]],
    ['classes?id=#', [200, 403]],
    ['scalar?id=#', [403, 403]],
    ['twice?id=#', [403, 403]],
    ['dropped?id=#', [403, 403]],
    ['unnamed?id=#', [403, 403]],
    ['loaded?id=#', [200, 403]],
    ['parsed?filter={"id":#}', [200, 403]],
    // Express 4 ends the name before the accent, and so has no such route.
    ['accent/#', server === 'Express' && process.env.STACK === 'lowest' ? [404, 404] : [200, 403]],
  ])('the key of %s is judged as each parameter gets it', async (path, expected) => {
    const statuses = ['1', '2'].map((key) => statusOf(app, `GET /${path.replace('#', key)}`));
    expect(await Promise.all(statuses)).toEqual(expected);
  });

  test('a nested key that another parameter loses still counts', async () => {
    expect(await statusOf(app, 'PATCH /nested', { note: { id: 1 } })).toBe(200);
    expect(await statusOf(app, 'PATCH /nested', { note: { id: 2 } })).toBe(403);
  });

  test("a resolver's parameters are judged likewise", async () => {
    const codes = async (field: string) => (await app.ask(`{ ${field} }`, user(1))).codes;
    expect(await codes('twice(id: 2)')).toEqual(['FORBIDDEN']);
    expect(await codes('parsed(filter: "{\\"id\\":2}")')).toEqual(['FORBIDDEN']);
    expect(await codes('parsed(filter: "{\\"id\\":1}")')).toEqual([]);
  });

  test('a controller with a mixin keeps its routes and rules', async () => {
    class Mixin {
      @Get('mixed') mixed() {}
    }
    @Controller('a')
    class Open {
      @Get('own') own() {}
    }
    @RequirePermission('admin')
    @Controller('b')
    class Shut {
      @Get('own') own() {}
    }
    for (const each of [Open, Shut]) applyMixins(each, Mixin);
    const message = await startupError(setUp([Open, Shut], { denyRoutesByDefault: true }));
    expect(message.match(/GET \S+/g)).toEqual(['GET /a/own', 'GET /a/mixed']);
    const mixed = await start(setUp([Open, Shut]));
    const paths = ['a/own', 'a/mixed', 'b/own', 'b/mixed'];
    expect(await Promise.all(paths.map((path) => statusOf(mixed, `GET /${path}`)))).toEqual([
      200, 200, 403, 403,
    ]);
  });

  test('a resolver with a mixin keeps its rules', async () => {
    @Resolver()
    class Mixin {
      @Query('mixed') mixed() {
        return 2;
      }
    }
    @RequirePermission('admin')
    @Resolver()
    class Mixed {
      @Query('secret') secret() {
        return 1;
      }
    }
    applyMixins(Mixed, Mixin);
    const setup = setUpServer();
    const graphql = {
      ...setup.graphql,
      autoSchemaFile: false,
      typeDefs: 'type Query { secret: Int, mixed: Int }',
    };
    const { ask } = await start({ ...setup, graphql, providers: [Mixed] });
    expect((await ask('{ secret mixed }', user(1))).codes).toEqual(['FORBIDDEN', 'FORBIDDEN']);
    expect((await ask('{ secret mixed }', user(1, 'admin'))).data).toEqual({ secret: 1, mixed: 2 });
  });

  test('a controller behind a Proxy keeps its path', async () => {
    const proxied = <T extends object>(target: T) => new Proxy(target, {});
    @Controller('notes/:id')
    @proxied
    class Proxied {
      @edit() @Get() one() {}
    }
    const served = await start(setUp([Proxied]));
    expect([
      await statusOf(served, 'GET /notes/1'),
      await statusOf(served, 'GET /notes/2'),
    ]).toEqual([200, 403]);
  });

  test('a wildcard has the name that the server gives it', async () => {
    const files = (name: string) => {
      @Controller()
      class Files {
        @edit({ inputKey: `params.${name}` }) @Get('files/*') one() {}
      }
      return setUp([Files]);
    };
    const onExpress = 'normalizePath' in app.app.getHttpAdapter() ? 'path' : '0';
    const [name, other] = server === 'Express' ? [onExpress, '*'] : ['*', 'path'];
    const served = await start(files(name));
    const statuses = ['1', '2', '1/2'].map((path) => statusOf(served, `GET /files/${path}`));
    expect(await Promise.all(statuses)).toEqual([200, 403, 403]);
    expect(await startupError(files(other))).toContain('is no field of params');
  });

  test('the controller of a lazy module counts only if Nest serves it', async () => {
    @Controller('lazy')
    class Unserved {
      @Get('open') open() {}
      @RequireUser() @Get() shut() {}
    }
    @Module({ controllers: [Unserved] })
    class Lazy {}
    const loading = (useFactory: (loader: LazyModuleLoader) => unknown) =>
      setUp([], { denyRoutesByDefault: true }, [
        { provide: 'loading', inject: [LazyModuleLoader], useFactory },
      ]);
    const served = await start(
      loading((loader) => ({ onModuleInit: () => loader.load(() => Lazy) })),
    );
    expect(await statusOf(served, 'GET /lazy/open')).toBe(404);
    expect(await startupError(loading((loader) => loader.load(() => Lazy)))).toContain(
      'GET /lazy/open',
    );
  });
});
