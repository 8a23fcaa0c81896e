import { beforeAll, describe, expect, test } from '@jest/globals';
import {
  Args,
  ArgsType,
  Field,
  InputType,
  Int,
  Mutation,
  ObjectType,
  PartialType,
  Query,
  Resolver,
} from '@nestjs/graphql';
import {
  Actions,
  AllowAnyone,
  currentUser,
  Fetched,
  fromContext,
  PreOpPolicy,
  RequireAction,
} from 'nestjs-absinthe-permission';
import { start, startupError, type App } from '../../support/app.js';
import { user } from '../../support/client.js';
import { among, schemaFirst } from '../../support/schema-first.js';

const me = currentUser('id');
const int = Field(() => Int, { nullable: true });
const flag = Mutation(() => Boolean, { nullable: true });
const passes = async (app: App, call: string, caller = user(1)) => {
  const { codes } = await app.ask(`mutation { ${call} }`, caller);
  expect(codes.filter((code) => code !== 'FORBIDDEN')).toEqual([]);
  return codes.length === 0;
};

@Resolver()
class Ping {
  @AllowAnyone() @Query(() => Int) ping() {}
}

describe('a policy on an input type', () => {
  const policy = {
    connect: { provided: true },
    $unless: [{ connect: me }, { role: 'WATCHER' }],
    requiredPermission: 'assign',
  };

  @PreOpPolicy(policy)
  @InputType()
  class Owner {
    @int connect?: number;
    @Field(() => String, { nullable: true }) role?: string;
  }
  @InputType()
  class Task {
    @Field(() => Owner, { nullable: true }) owner?: Owner;
    @Field(() => [Task], { nullable: true }) subtasks?: Task[];
  }
  @InputType()
  class Heir extends Owner {}
  @InputType()
  class Mapped extends PartialType(Owner) {}
  const shift = { transform: (owner: Owner) => ({ ...owner, connect: owner.connect! + 1 }) };

  @Resolver()
  class Tasks {
    @flag save(@Args('data') _: Task) {}
    @flag inherit(@Args('owner') _: Heir) {}
    @flag map(@Args('owner') _: Mapped) {}
    @flag piped(@Args('owner', shift) _: Owner) {}
  }

  let apps: [App, App];
  beforeAll(async () => {
    const schema = `
      input Owner { connect: Int, role: String } input Task { owner: Owner, subtasks: [Task!] }
      type Query { ping: Int } type Mutation { save(data: Task!): Boolean }`;
    apps = [
      await start({ providers: [Ping, Tasks] }),
      await start(schemaFirst(schema, { rules: { Owner: { preOpPolicies: [policy] } } })),
    ];
  });

  test.each([
    ['{}', true],
    ['{ owner: null }', true],
    ['{ owner: {} }', true],
    ['{ owner: { connect: 1 } }', true],
    ['{ owner: { connect: 2 } }', false],
    ['{ subtasks: [{ owner: { connect: 1 } }, { subtasks: [{ owner: { connect: 2 } }] }] }', false],
    ['{ subtasks: [{ owner: { connect: 1 } }, { owner: { connect: 2, role: "WATCHER" } }] }', true],
    [
      '{ subtasks: [{ owner: { connect: 1, role: "WATCHER" } }, { owner: { connect: 2 } }] }',
      false,
    ],
  ])('judges each object of %s on its own: %s', async (data, allowed) => {
    for (const app of apps) {
      expect(await passes(app, `save(data: ${data})`)).toBe(allowed);
      expect(await passes(app, `save(data: ${data})`, user(1, 'assign'))).toBe(true);
    }
  });

  test('holds for what a pipe made, as well as for what was sent', async () => {
    expect(await passes(apps[0], 'piped(owner: { connect: 1 })')).toBe(false);
    expect(await passes(apps[0], 'piped(owner: { connect: 0 })')).toBe(false);
    expect(await passes(apps[0], 'piped(owner: { connect: 1, role: "WATCHER" })')).toBe(true);
  });

  test('follows extends, and start-up warns that it does not follow a mapped type', async () => {
    expect(await passes(apps[0], 'inherit(owner: { connect: 2 })')).toBe(false);
    expect(await passes(apps[0], 'map(owner: { connect: 2 })')).toBe(true);
    expect(apps[0].logs).toEqual([
      expect.stringContaining('does not hold for the mapped type Mapped'),
    ]);
  });
});

describe('the key of @RequireAction', () => {
  @Actions({ edit: [{ ownerId: me }] })
  @ObjectType()
  class Board {
    @int id!: number;
  }
  @ArgsType()
  class CopyArgs {
    @int id?: number;
    @RequireAction('Board#edit') @int toId?: number;
  }
  @InputType()
  class Where {
    @int id?: number;
  }
  const decode = { transform: (text: string) => Number(text.replace('board:', '')) };
  const next = { transform: (id: number) => id + 1 };
  const id = (...pipes: object[]) => Args('id', { type: () => Int }, ...(pipes as never[]));
  const answer = Mutation(() => Int, { nullable: true });

  @Resolver()
  class Boards {
    @AllowAnyone() @Query(() => Board) board() {}
    @RequireAction('Board#edit') @answer copy(@Args() _: CopyArgs, @Fetched('Board') board: Board) {
      return board.id;
    }
    @RequireAction('Board#edit', { inputKey: 'where.id' }) @flag nested(@Args('where') _: Where) {}
    @RequireAction('Board#edit', { inputKey: 'slug', remoteKey: 'slug' }) @flag bySlug(
      @Args('slug') _: string,
    ) {}
    @RequireAction('Board#edit', { inputKey: currentUser('boardId') }) @flag home() {}
    @RequireAction('Board#edit', { inputKey: fromContext('boardId') }) @flag current() {}
    @RequireAction('Board#edit') @flag shifted(@id(next) _: number) {}
    @RequireAction('Board#edit', { afterPipes: true })
    @answer
    decoded(@Args('id', decode) _: string, @Fetched('Board') board: Board) {
      return board.id;
    }
  }
  @Resolver()
  class Lax {
    @RequireAction('Board#edit', { optional: true }) @flag optional(@id() _: number) {}
    @RequireAction('Board#edit', { inputKey: 'ids', optional: true })
    @flag
    optionalList(@Args('ids', { type: () => [Int], nullable: 'items' }) _: number[]) {}
    @flag onlyOnInput(@Args() _: CopyArgs) {}
  }
  const boards = [1, 2, 1].map((ownerId, index) => ({
    id: index + 1,
    slug: 'abc'[index],
    ownerId,
  }));
  const options = { fetchers: { Board: among(boards) } } as object;

  let app: App;
  beforeAll(async () => {
    app = await start({
      providers: [Boards, Lax],
      options,
      graphql: { context: () => ({ boardId: 2 }) },
    });
  });

  test.each([
    ['copy(id: 1)', true],
    ['copy(id: 1, toId: null)', true],
    ['copy(id: 1, toId: 3)', true],
    ['copy(id: 1, toId: 2)', false],
    ['copy(id: 2, toId: 1)', false],
    ['copy(toId: 1)', false],
    ['nested(where: { id: 1 })', true],
    ['nested(where: { id: 2 })', false],
    ['nested(where: {})', false],
    ['bySlug(slug: "a")', true],
    ['bySlug(slug: "b")', false],
    ['shifted(id: 1)', false],
    ['shifted(id: 2)', false],
    ['decoded(id: "board:1")', true],
    ['decoded(id: "board:2")', false],
    ['optionalList(ids: [])', true],
    ['optionalList(ids: [1, null])', true],
    ['optionalList(ids: [null, 2])', false],
  ])('%s: %s', async (call, allowed) => {
    expect(await passes(app, call)).toBe(allowed);
  });

  test('may be a reference', async () => {
    const atHome = (boardId?: number) => passes(app, 'home', { id: 1, boardId });
    expect([await atHome(1), await atHome(2), await atHome()]).toEqual([true, false, false]);
    expect([await passes(app, 'current'), await passes(app, 'current', user(2))]).toEqual([
      false,
      true,
    ]);
  });

  test("@Fetched gives the handler's record, by the decoded key under afterPipes", async () => {
    const { data } = await app.ask(
      'mutation { copy(id: 1, toId: 3) decoded(id: "board:3") }',
      user(1),
    );
    expect(data).toEqual({ copy: 1, decoded: 3 });
  });

  test('satisfies denyByDefault only where it must be given', async () => {
    const message = await startupError({
      providers: [Boards, Lax],
      options: { ...options, denyByDefault: true },
    });
    expect(message.match(/Mutation\.\w+/g)?.sort()).toEqual([
      'Mutation.onlyOnInput',
      'Mutation.optional',
      'Mutation.optionalList',
    ]);
  });
});
