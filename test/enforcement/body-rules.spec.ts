import { beforeAll, describe, expect, test } from '@jest/globals';
import {
  Body,
  Controller,
  Get,
  Param,
  ParseArrayPipe,
  Post,
  Query as Search,
  UseInterceptors,
  ValidationPipe,
  type Type as Class,
} from '@nestjs/common';
import * as graphql from '@nestjs/graphql';
import { Args, Field, InputType, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import * as mapped from '@nestjs/mapped-types';
import { FileInterceptor } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import * as swagger from '@nestjs/swagger';
import { Transform, Type } from 'class-transformer';
import { Allow } from 'class-validator';
import {
  Actions,
  currentUser,
  PostOpPolicy,
  PreOpPolicy,
  RequireAction,
  RequirePermission,
} from 'nestjs-absinthe-permission';
import { start, startupError, type App, type Setup } from '../support/app.js';
import { user } from '../support/client.js';
import { statusOf, userOfHeader } from '../support/rest.js';

@Actions<Board>({ edit: [{ ownerId: currentUser('id') }] })
@ObjectType()
class Board {
  @Field(() => Int) id!: number;
  @RequirePermission('admin') @Field(() => Int) ownerId!: number;
}
const boards = [1, 2].map((id) => ({ id, ownerId: id }));

@PreOpPolicy({ status: 'CLOSED', requiredPermission: 'admin' })
@InputType()
class Change {
  @Allow() @Field({ nullable: true }) title?: string;
  @Allow() @Field({ nullable: true, name: 'status' }) state?: string;
  @RequirePermission('admin') @Allow() @Field({ nullable: true }) priority?: string;
  @RequireAction('Board#edit') @Allow() @Field(() => Int, { nullable: true }) boardId?: number;
}
class Plain {
  @RequirePermission('admin') priority?: string;
}
class Trimmed {
  @Transform(({ value }) => value) priority?: string;
}
@InputType()
class ByField {
  @Field(() => [Change], { nullable: true }) fields?: Change[];
}
class Nested extends ByField {
  @Allow() one?: Plain;
  @Type(() => Plain) many?: Plain[];
  @swagger.ApiProperty({ type: () => [Plain] }) documented?: Plain[];
  @Type(() => Nested) child?: Nested;
}
// The static methods are what Nest's CLI plugins add in place of @Field and @ApiProperty.
class ByPlugins {
  static _GRAPHQL_METADATA_FACTORY() {
    return { fields: { type: () => [Plain] } };
  }
  static _OPENAPI_METADATA_FACTORY() {
    return { documented: { required: false, type: () => Plain } };
  }
}
class BoardKey {
  @RequireAction('Board#edit') boardId?: string;
}

const MAPPED: Record<string, Class> = {
  fields: class extends graphql.PartialType(Change) {},
  mapped: class extends mapped.PartialType(Plain) {},
  swagger: class extends swagger.PartialType(Plain) {},
  picked: class extends mapped.PickType(mapped.PartialType(Plain), ['priority']) {},
  joined: class extends mapped.IntersectionType(Plain, Trimmed) {},
  reversed: class extends mapped.IntersectionType(Trimmed, Plain) {},
};

/** A controller whose one route takes a body of a class. */
function taking(path: string, type: unknown) {
  @Controller()
  class Taking {
    @Post(path) take(@Body() _: unknown) {}
  }
  Reflect.defineMetadata('design:paramtypes', [type], Taking.prototype, 'take');
  return Taking;
}

const closes = (path: string) => PreOpPolicy({ [path]: 'CLOSED', requiredPermission: 'admin' });
const loadBoard = { transform: () => boards[0] };

@Controller()
class Routes {
  @Post('change') change(@Body() _: Change) {}
  @Post('named') named(@Body('change') _: Change) {}
  @Post('nested') nested(@Body() _: Nested) {}
  @Post('list') list(@Body(new ParseArrayPipe({ items: Change })) _: Change[]) {}
  @Post('erased') erased(@Body() _: Change[]) {}
  @Post('loaded') loaded(@Body('board', loadBoard) _: Board) {}
  @Get('boards/:boardId') board(@Param() _: BoardKey) {}
  @Get('search') search(@Search() _: Change) {}
  @closes('body.state') @Post('policy') policy(@Body() _: object) {}
  @closes('query.state') @Get('single') single(@Search('state') _: string) {}
  @closes('query.state') @Get('several') several(@Search('state') _: string[]) {}
  @UseInterceptors(FileInterceptor('file')) @Post('upload') upload(@Body() _: Change) {}
  @PreOpPolicy({ 'body.priority': { provided: true }, requiredPermission: 'admin' })
  @UseInterceptors(FileInterceptor('file'))
  @Post('provided')
  provided(@Body() _: object) {}
}

@Resolver()
class Boards {
  @Query(() => Board, { nullable: true }) board(@Args('change') _: Change) {}
}

const setup = (...controllers: unknown[]): Setup => ({
  providers: [Boards],
  controllers,
  options: {
    currentUser: userOfHeader,
    fetchers: {
      Board: {
        fetchMany: ({ values }) => boards.filter(({ id }) => values.map(Number).includes(id)),
      },
    },
  },
});
const admin = user(1, 'admin');
const priority = { priority: 'high' };

describe.each([
  ['Express', false],
  ['Express', true],
  ['Fastify', false],
  ['Fastify', true],
])('on %s, with ValidationPipe: %s', (server, validates) => {
  let app: App;
  beforeAll(async () => {
    app = await start({
      ...setup(
        Routes,
        ...Object.entries(MAPPED).map(([path, type]) => taking(path, type)),
        taking('plugins', class extends ByPlugins {}),
        taking('partly-nested', mapped.PartialType(Nested)),
      ),
      ...(server === 'Fastify' && { adapter: new FastifyAdapter(), graphql: false, providers: [] }),
      options: { ...setup().options, types: [Board] },
      before: (nest) =>
        validates &&
        nest.useGlobalPipes(new ValidationPipe({ transform: true, forbidUnknownValues: false })),
    });
  });

  test.each<[string, unknown, unknown]>([
    ['change', { title: 'a' }, priority],
    ['change', {}, { priority: null }],
    ['change', { state: 'OPEN' }, { state: 'CLOSED' }],
    ['named', priority, { change: priority }],
    ['nested', { one: {}, many: null }, { one: priority }],
    ['nested', { many: [{}] }, { many: [{}, priority] }],
    ['nested', { fields: [{}] }, { fields: [priority] }],
    ['nested', { documented: [{}] }, { documented: [priority] }],
    ['nested', { child: { child: {} } }, { child: { child: { one: priority } } }],
    ['partly-nested', { one: {} }, { one: priority }],
    ['partly-nested', { many: [{}] }, { many: [priority] }],
    ['plugins', { fields: [{}] }, { fields: [priority] }],
    ['plugins', { documented: {} }, { documented: priority }],
    ['list', [{}], [{}, priority]],
    ['policy', { state: 'OPEN' }, { state: 'CLOSED' }],
    ...Object.keys(MAPPED).map((path): [string, unknown, unknown] => [path, {}, priority]),
  ])('/%s takes %j from anyone, and %j with the permission', async (path, open, guarded) => {
    expect(await statusOf(app, `POST /${path}`, open)).toBe(201);
    expect(await statusOf(app, `POST /${path}`, guarded)).toBe(403);
    expect(await statusOf(app, `POST /${path}`, guarded, admin)).toBe(201);
  });

  test('a property needs the action on the record that it names', async () => {
    expect(await statusOf(app, 'POST /change', { boardId: 1 })).toBe(201);
    expect(await statusOf(app, 'POST /change', { boardId: 2 }, admin)).toBe(403);
    expect(await statusOf(app, 'POST /fields', { boardId: 2 }, admin)).toBe(403);
  });

  test('a key may stand for a record that a pipe loads', async () => {
    expect(await statusOf(app, 'POST /loaded', { board: 1 })).toBe(201);
    expect(await statusOf(app, 'POST /loaded', { board: { ownerId: 1 } })).toBe(403);
  });

  test.each([
    ['boards/1', 200],
    ['boards/2', 403],
    ['search?title=a', 200],
    ['search?priority=high', 403],
    ['search?state=OPEN&state=OPEN', 403],
    ['search?boardId=1&boardId=1', 200],
    ['search?boardId=1&boardId=2', 403],
    ['single?state=OPEN', 200],
    ['single?state=OPEN&state=OPEN', 403],
    ['several?state=OPEN&state=NEW', 200],
    ['several?state=OPEN&state=CLOSED', 403],
  ])('GET /%s gives %i', async (path, status) => {
    expect(await statusOf(app, `GET /${path}`)).toBe(status);
  });

  test.each([
    ...['change', 'named', 'policy'].flatMap((path) =>
      ['[]', '[{}]', '"text"', 'null', '{"__proto__":{"state":"CLOSED"}}'].map((body) => [
        path,
        body,
      ]),
    ),
    ['policy', '{"state":["OPEN"]}'],
    ['policy', '{"state":{}}'],
    ['nested', '{"one":[{}]}'],
    ['nested', '{"one":"text"}'],
    ['nested', '{"many":{"0":{"priority":"high"}}}'],
    ['nested', '{"many":[{"__proto__":{"priority":"high"}}]}'],
  ])('/%s refuses the body %s', async (path, body) => {
    expect([400, 403]).toContain(await statusOf(app, `POST /${path}`, body));
  });

  if (server === 'Express') {
    test.each(['upload', 'provided'])('a multipart body is checked at /%s', async (path) => {
      const send = async (name: string) => {
        const body = new FormData();
        body.set(name, 'high');
        const headers = { 'x-user': JSON.stringify(user(1)) };
        return (await fetch(`${app.url}/${path}`, { method: 'POST', headers, body })).status;
      };
      expect([await send('title'), await send('priority')]).toEqual([201, 403]);
    });
  }

  test('the audit lists the rules', () => {
    const route = app.service.audit().routes?.find((each) => each.coordinate === 'POST /mapped');
    expect(route?.rules).toMatchObject([
      {
        declaredAt: 'Plain.priority',
        requiredPermission: 'admin',
        when: expect.stringContaining('priority'),
      },
    ]);
  });

  test('start-up warns of a body without a class, and of a policy that a mapped type loses', () => {
    const warning = app.logs.find((line) => line.includes('The body has no class'));
    expect(warning).toContain('POST /erased');
    expect(warning).not.toMatch(/POST \/(list|change)/);
    expect(app.logs.join()).toContain('Change, policy 1 does not hold for the mapped type');
  });
});

test('the rules of an input type hold if its class is an object type too', async () => {
  @PreOpPolicy({ state: 'CLOSED', requiredPermission: 'admin' })
  @ObjectType()
  @InputType('SharedInput')
  class Shared {
    @Field({ nullable: true }) state?: string;
    @RequireAction('Board#edit') @Field(() => Int, { nullable: true }) boardId?: number;
  }
  @Resolver()
  class Sharing {
    @Query(() => Int) share(@Args('input') _: Shared) {}
  }
  const app = await start({ ...setup(taking('a', Shared)), providers: [Boards, Sharing] });
  expect(await statusOf(app, 'POST /a', { state: 'OPEN', boardId: 1 })).toBe(201);
  expect(await statusOf(app, 'POST /a', { state: 'CLOSED' })).toBe(403);
  expect(await statusOf(app, 'POST /a', { boardId: 2 })).toBe(403);
});

describe('start-up', () => {
  test('stops for a protected property with an initializer', async () => {
    class Defaulted {
      @RequirePermission('admin') priority: string = 'low';
    }
    expect(await startupError(setup(taking('a', Defaulted)))).toContain(
      'POST /a (Defaulted.priority): A protected input cannot have a default value',
    );
  });

  test('stops for a rule that cannot hold for a body', async () => {
    @PostOpPolicy({ requiredPermission: 'admin' })
    class Misfit {}
    expect(await startupError(setup(taking('a', Misfit)))).toContain('takes only pre-op policies');
  });
});
