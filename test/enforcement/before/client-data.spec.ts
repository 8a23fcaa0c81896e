import { beforeAll, describe, expect, test } from '@jest/globals';
import { Body, Controller, HttpCode, Post, Req, ValidationPipe } from '@nestjs/common';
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
import { IsOptional } from 'class-validator';
import fc from 'fast-check';
import { GraphQLScalarType } from 'graphql';
import {
  AbsinthePermissionService,
  Actions,
  arg,
  currentUser,
  PreOpPolicy,
  RequireAction,
} from 'nestjs-absinthe-permission';
import { start, type App } from '../../support/app.js';
import { cases, SEED } from '../../support/cases.js';
import type { Json } from '../../support/model.js';
import { statusOf, userOfHeader } from '../../support/rest.js';
import { fastify } from '../../support/servers.js';

const JsonScalar = new GraphQLScalarType({ name: 'Json' });
const me = currentUser('id');

@Actions({
  edit: [{ ownerId: me, isDraft: true }],
  create: [{ ownerId: me, state: 'DRAFT' }],
  open: [{ 'settings.isOpen': true }],
})
@ObjectType()
class Note {
  @Field(() => Int) id!: number;
  ownerId!: number;
  state = 'DRAFT';
  settings: object = {};
  get isDraft() {
    return this.state !== 'PUBLISHED';
  }
}
const behindGetters = {
  id: 3,
  state: 'DRAFT',
  props: { ownerId: 1 },
  get ownerId() {
    return this.props.ownerId;
  },
};
const notes = [
  ...[1, 2].map((id) => Object.assign(new Note(), { id, ownerId: id })),
  behindGetters,
];

@InputType()
class Envelope {
  @Field(() => JsonScalar) values!: object;
}

@Resolver()
class Notes {
  @Query(() => Note) note() {}

  @PreOpPolicy({ 'data.inner.state': 'PUBLISHED', requiredPermission: 'publish' })
  @Mutation(() => Int, { nullable: true })
  policy(@Args('data', { type: () => JsonScalar }) _data: object) {
    return 1;
  }

  @RequireAction('Note#edit', { inputKey: 'id', changes: 'input.values' })
  @Mutation(() => Int, { nullable: true })
  change(@Args('id', { type: () => Int }) _id: number, @Args('input') _input: Envelope) {
    return 1;
  }
}

class Target {
  @IsOptional() id?: number;
}
class Move {
  @IsOptional() note?: Target;
  @IsOptional() notes?: Target[];
}
interface Loose {
  id: number;
}
const intoClass = { transform: (body: object) => Object.assign(new Target(), body) };
const byId = { inputKey: 'body.id' };

@Controller()
class Routes {
  constructor(private readonly permissions: AbsinthePermissionService) {}

  @RequireAction('Note#edit', { inputKey: 'body.inner.id', optional: true })
  @Post('optional')
  optional(@Body() _body: object) {}

  @RequireAction('Note#edit', { ...byId, optional: true, afterPipes: true })
  @Post('piped')
  piped(@Body(intoClass) _body: Target) {}

  @RequireAction('Note#edit', { changes: { ownerId: arg('body.ownerId') } })
  @Post('named/:id')
  named(@Body() _body: object) {}

  @RequireAction('Note#edit', { changes: 'body' }) @Post('whole/:id') whole(@Body() _b: object) {}
  @RequireAction('Note#create', { creates: 'body' }) @Post('new') create(@Body() _b: object) {}
  @RequireAction('Note#edit', { creates: 'body' }) @Post('draft') draft(@Body() _b: object) {}
  @RequireAction('Note#edit', byId) @Post('class') ofClass(@Body() _body: Target) {}
  @RequireAction('Note#edit', byId) @Post('interface') ofInterface(@Body() _body: Loose) {}
  @RequireAction('Note#edit', byId) @Post('property') ofProperty(@Body('id') _id: number) {}
  @RequireAction('Note#edit', byId) @Post('array') ofArray(@Body() _body: Target[]) {}

  @RequireAction('Note#edit', { inputKey: 'body.note.id' })
  @Post('part')
  part(@Body(new ValidationPipe({ transform: true })) _body: Move) {}

  @RequireAction('Note#edit', { inputKey: 'body.notes.id' })
  @Post('parts')
  parts(@Body() _body: Move) {}

  @HttpCode(201)
  @Post('asked')
  asked(@Req() req: object, @Body() body: Json) {
    return this.permissions.authorize({ req }, 'Note#create', { creates: body.items ?? body });
  }
}

const fetchers = { Note: ({ value }: Json) => notes.find(({ id }) => id === Number(value)) };
const open = (server: object = {}) =>
  start({
    providers: [Notes],
    controllers: [Routes],
    options: { fetchers, currentUser: (context) => context.user ?? userOfHeader(context) },
    ...server,
  });
const mine = { ownerId: 1, state: 'DRAFT' };
const theirs = { ownerId: 2, state: 'DRAFT' };

describe.each([
  ['Express', () => ({})],
  ['Fastify', fastify],
])('on %s', (_, server) => {
  let app: App;
  beforeAll(async () => void (app = await open(server())));

  test.each([
    ['class', { id: 1 }, 201],
    ['class', [{ id: 1 }], 403],
    ['interface', [{ id: 1 }], 403],
    ['property', [{ id: 1 }], 403],
    ['property', { id: [1, 1] }, 201],
    ['array', [{ id: 1 }], 201],
    ['array', [{ id: 1 }, { id: 2 }], 403],
    ['part', { note: { id: 1 } }, 201],
    ['part', { note: [{ id: 1 }] }, 403],
    ['parts', { notes: [{ id: 1 }] }, 201],
    ['optional', {}, 201],
    ['optional', [], 403],
    ['whole/1', [{ state: 'DRAFT' }], 403],
    ['new', [mine], 403],
  ])('a list stands only where an array is declared: %s with %j', async (path, body, status) => {
    expect(await statusOf(app, `POST /${path}`, body)).toBe(status);
  });

  test.each([
    ['whole/1', { state: 'REVIEW', isDraft: true }, 201],
    ['whole/1', { state: 'PUBLISHED', isDraft: true }, 403],
    ['whole/1', { state: { set: 'PUBLISHED' } }, 403],
    ['whole/1', { ownerID: 1, owner_id: 1 }, 201],
    ['draft', mine, 201],
    ['draft', { ownerId: 1, state: 'PUBLISHED', isDraft: true }, 403],
    ['draft', { ownerId: 1, isDraft: true }, 403],
  ])('a getter is computed from the new values: %s with %j', async (path, body, status) => {
    expect(await statusOf(app, `POST /${path}`, body)).toBe(status);
  });

  test.each([
    [mine, 201],
    [[theirs, mine], 403],
    [{ items: [theirs, mine] }, 403],
  ])("authorize does not merge a client's list: %j", async (body, status) => {
    expect(await statusOf(app, 'POST /asked', body)).toBe(status);
  });
});

describe('on one app', () => {
  let app: App;
  beforeAll(async () => void (app = await open()));
  const ann = { user: { id: 1 } };

  test.each(['{"__proto__":{"id":2}}', '{"__proto__":[],"id":2}'])(
    'a pipe that copies %s into a class hides no key',
    async (body) => {
      expect(await statusOf(app, 'POST /piped', {})).toBe(201);
      expect(await statusOf(app, 'POST /piped', body)).toBe(403);
    },
  );

  test("the app's own list is still merged, with one warning", async () => {
    const ask = () => app.service.can(ann, 'Note#create', { creates: [theirs, { ownerId: 1 }] });
    expect([await ask(), await ask()]).toEqual([true, true]);
    expect(app.logs.filter((line) => line.includes('spread them'))).toHaveLength(1);
  });

  test('a copy of a list in the request is refused, with the request as the context too', async () => {
    const req = { ...ann, body: { items: [theirs, mine] } };
    const creates = req.body.items.map((item) => Object.assign(new Target(), item));
    expect(await app.service.can({ req, ...ann }, 'Note#create', { creates })).toBe(false);
    expect(await app.service.can(req, 'Note#create', { creates })).toBe(false);
  });

  test('a stored value behind a getter can be changed, and so is judged', async () => {
    const ask = (ownerId: number) =>
      app.service.can(ann, 'Note#create', { key: 3, changes: { ownerId } });
    expect([await ask(1), await ask(2)]).toEqual([true, false]);
  });

  test('a JSON column that a client filled is read as data', async () => {
    const settings = { isOpen: true, __helper: { __initialized: false }, $__isNested: true };
    expect(await app.service.can(ann, 'Note#open', { value: { id: 1, settings } })).toBe(true);
  });

  test('a user in place of the context is told of', async () => {
    expect(await app.service.can(ann.user, 'Note#edit', { key: 1 })).toBe(false);
    expect(app.logs.filter((line) => line.includes('can({ user }, …)'))).toHaveLength(1);
  });

  const KEYS = [
    ...['__helper', '__meta', '__entity', '__initialized', 'unwrap', 'isInitialized', 'isPartial'],
    ...['_doc', '$__', '$__isNested', '$__schema', '$parent', '$isSubdocument', 'isSelected'],
    ...['_bsontype', 'toHexString', 'toFixed', 'then', 'length', '__owner__', '__has_owner__'],
    ...['connect', 'set', 'get', '$type', '$user', '$arg', '$now', '$may', '$some', '$unless'],
    ...Object.getOwnPropertyNames(Object.prototype),
  ];
  const marks = fc.constantFrom<Json>(
    ...[{ __initialized: false }, 'Decimal128', true, false, null, 0, [], [1], {}, mine],
  );
  /** For each depth, the keys to add to the object there. */
  const additions = fc.array(
    fc.array(fc.tuple(fc.constantFrom(...KEYS), marks), { maxLength: 6 }),
    {
      minLength: 2,
      maxLength: 2,
    },
  );
  const withKeys = (value: Json, [here = [], ...below]: [string, Json][][]): Json =>
    typeof value !== 'object'
      ? value
      : Object.fromEntries([
          ...here,
          ...Object.entries(value).map(([key, inner]) => [key, withKeys(inner, below)]),
        ]);

  const onRoute = (path: string) => async (body: Json) =>
    (await statusOf(app, `POST /${path}`, body)) === 201;
  const inSchema = (call: string) => async (json: Json) =>
    (await app.ask(`mutation ($json: Json!) { a: ${call} }`, { id: 1 }, { json })).data.a === 1;
  const inService = (coordinate: string, question: (values: Json) => object) => (values: Json) =>
    app.service.can(ann, coordinate, question(values));
  const states = [{ state: 'DRAFT' }, { state: 'PUBLISHED' }] as const;
  const inner = states.map((each) => ({ inner: each })) as [Json, Json];

  test.each<[string, (values: Json) => Promise<boolean>, Json, Json]>([
    ['an optional key', onRoute('optional'), { inner: { id: 1 } }, { inner: { id: 2 } }],
    ['a key after a pipe', onRoute('piped'), { id: 1 }, { id: 2 }],
    ['a named change', onRoute('named/1'), mine, theirs],
    ["a route's changes", onRoute('whole/1'), ...states],
    ["a route's new record", onRoute('new'), mine, theirs],
    ['a policy on a JSON scalar', inSchema('policy(data: $json)'), ...inner],
    ['changes in a JSON scalar', inSchema('change(id: 1, input: { values: $json })'), ...states],
    [
      "the service's arguments",
      inService('Mutation.policy', (data) => ({ args: { data } })),
      ...inner,
    ],
    [
      "the service's changes",
      inService('Note#edit', (changes) => ({ key: 1, changes })),
      ...states,
    ],
    [
      "the service's new record",
      inService('Note#create', (creates) => ({ creates })),
      mine,
      theirs,
    ],
  ])('no added key turns a refusal into a pass: %s', async (_, passes, allowed, refused) => {
    expect([await passes(allowed), await passes(refused)]).toEqual([true, false]);
    const notLoaded: [string, Json][] = [['__helper', { __initialized: false }]];
    await fc.assert(
      fc.asyncProperty(additions, async (added) => !(await passes(withKeys(refused, added)))),
      { seed: SEED, numRuns: cases(300), unbiased: true, examples: [[[notLoaded, notLoaded]]] },
    );
  });
});
