import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { BadRequestException, Catch, ForbiddenException, Module } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { Args, Field, ID, Int, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { GraphQLError } from 'graphql';
import {
  AbsinthePermissionModule,
  allOf,
  anyOf,
  currentUser,
  PostOpPolicy,
  PreOpPolicy,
  RequirePermission,
  RequireUser,
} from 'nestjs-absinthe-permission';
import { start, type App } from '../support/app.js';
import { user } from '../support/client.js';

const ran: string[] = [];
const run = <T>(name: string, result: T) => (ran.push(name), result);
const notMine = { id: { neq: currentUser('id') }, requiredPermission: 'see' };
const isSecret = { secret: true, requiredPermission: 'see' };

@ObjectType()
class Person {
  @Field(() => ID) id!: number;
  @PostOpPolicy(notMine) @Field(() => String, { nullable: true }) email?: string;
  @PostOpPolicy({ ...notMine, onDeny: { replaceWith: '***' } })
  @Field(() => String, { nullable: true })
  phone?: string;
  @PostOpPolicy({ ...notMine, onDeny: 'error', errorMessage: 'Not yours' })
  @Field(() => Int, { nullable: true })
  age?: number;
  @PostOpPolicy(notMine) @Field(() => [String]) tags!: string[];
  @PostOpPolicy({ $when: ({ value }) => String(value).startsWith('_'), requiredPermission: 'see' })
  @Field(() => [String])
  labels!: string[];
  @PostOpPolicy(
    { ...notMine, onDeny: { replaceWith: '***' } },
    { id: 2, requiredPermission: 'two' },
  )
  @Field(() => String, { nullable: true })
  code?: string;
  @PostOpPolicy({ typo: 1, requiredPermission: 'see' })
  @Field(() => String, { nullable: true })
  nick?: string;
  @RequirePermission('pay') @Field(() => Int, { nullable: true }) get salary() {
    return run('salary', 5);
  }
}

@ObjectType()
class Note {
  @Field(() => Int) id!: number;
  secret!: boolean;
}

const person = (id: number, phone: string | null) =>
  Object.assign(new Person(), {
    id,
    email: `${id}@x`,
    phone,
    age: 30,
    tags: ['t'],
    labels: ['a', '_b'],
    code: 'c',
    nick: 'n',
  });
const notes = Object.freeze([1, 2, 3].map((id) => Object.freeze({ id, secret: id === 2 })));

@Resolver()
class Things {
  @Query(() => [Person]) people() {
    return [person(1, '111'), person(2, null)];
  }
  @RequirePermission('a', anyOf('b', allOf('c', 'd'))) @Query(() => Int) nested() {
    return run('nested', 1);
  }
  @RequirePermission('a') @RequirePermission('b') @Query(() => Int) stacked() {
    return run('stacked', 1);
  }
  @RequireUser() @Query(() => Int) mine() {
    return run('mine', 1);
  }
  @RequireUser() @Query(() => Int) broken() {
    throw new BadRequestException('its own');
  }

  @PreOpPolicy(
    { state: 'CLOSED', requiredPermission: 'close' },
    { state: 'CLOSED', priority: { gt: 3 }, requiredPermission: 'rush' },
  )
  @Mutation(() => Int)
  update(
    @Args('state') _state: string,
    @Args('priority', { type: () => Int, nullable: true }) _priority: number,
  ) {
    return run('update', 1);
  }

  @PreOpPolicy({ limit: { gt: 50 }, requiredPermission: 'bulk', errorMessage: 'Too many' })
  @Query(() => Int)
  page(@Args('limit', { type: () => Int, nullable: true, defaultValue: 10 }) _limit: number) {
    return run('page', 1);
  }

  @PostOpPolicy(isSecret) @Query(() => [Note]) notes() {
    return notes;
  }
  @PostOpPolicy(isSecret) @Query(() => [[Note]], { nullable: 'items' }) grid() {
    return [notes, [notes[1]]];
  }
  @PostOpPolicy(isSecret) @Query(() => [Note]) set() {
    return new Set(notes);
  }
  @PostOpPolicy(isSecret) @Query(() => [Note], { nullable: 'items' }) promised() {
    return [...notes.map(async (note) => note), Promise.reject(new Error('row')), null];
  }
  @PostOpPolicy(isSecret) @Query(() => Note, { nullable: true }) async note() {
    return notes[1];
  }
}

@RequirePermission('admin')
@Resolver()
class Admin {
  @RequirePermission('purge') @Mutation(() => Int) purge() {
    return run('purge', 1);
  }
  @Query(() => Int) stats() {
    return run('stats', 1);
  }
}

let app: App;
beforeAll(async () => {
  app = await start({ providers: [Things, Admin] });
});
beforeEach(() => void (ran.length = 0));

describe('before the resolver', () => {
  test.each([
    ['{ nested }', ['a', 'b'], true],
    ['{ nested }', ['a', 'c', 'd'], true],
    ['{ nested }', ['a', 'c'], false],
    ['{ nested }', ['b'], false],
    ['{ stacked }', ['a'], false],
    ['{ stacked }', ['b'], false],
    ['{ stacked }', ['a', 'b'], true],
    ['{ mine }', [], true],
    ['{ stats }', [], false],
    ['{ stats }', ['admin'], true],
    ['mutation { purge }', ['purge'], false],
    ['mutation { purge }', ['admin'], false],
    ['mutation { purge }', ['admin', 'purge'], true],
    ['mutation { update(state: "OPEN", priority: 9) }', [], true],
    ['mutation { update(state: "CLOSED") }', [], false],
    ['mutation { update(state: "CLOSED") }', ['close'], true],
    ['mutation { update(state: "CLOSED", priority: 9) }', ['close'], false],
    ['mutation { update(state: "CLOSED", priority: 9) }', ['rush'], false],
    ['{ page }', [], true],
    ['{ page(limit: 51) }', [], false],
    ['{ page(limit: null) }', [], false],
  ])('%s with %j: %s', async (query, permissions, allowed) => {
    const { codes } = await app.ask(query, user(1, ...permissions));
    expect([codes, ran.length]).toEqual(allowed ? [[], 1] : [['FORBIDDEN'], 0]);
  });

  test('nobody is UNAUTHENTICATED, and no refusal names a permission', async () => {
    const nobody = await app.ask('{ mine }');
    const somebody = await app.ask('mutation { update(state: "CLOSED") }', user(1));
    expect(nobody.codes).toEqual(['UNAUTHENTICATED']);
    expect([nobody, somebody].map(({ errors }) => errors[0]?.message)).toEqual([
      'Unauthorized',
      'Unauthorized',
    ]);
    expect(somebody.text).not.toMatch(/\bclose\b|CLOSED/);
    expect([ran, app.logs]).toEqual([[], []]);
  });

  test('errorMessage replaces the message', async () => {
    expect((await app.ask('{ page(limit: 99) }', user(1))).errors[0]?.message).toBe('Too many');
  });

  test('a plain field is refused before it is read', async () => {
    const { data, codes } = await app.ask('{ people { salary } }', user(1));
    expect([data.people, codes, ran]).toEqual([
      [{ salary: null }, { salary: null }],
      ['FORBIDDEN', 'FORBIDDEN'],
      [],
    ]);
    expect((await app.ask('{ people { salary } }', user(1, 'pay'))).data.people[0]).toEqual({
      salary: 5,
    });
  });

  test("a resolver's own error passes unchanged", async () => {
    expect((await app.ask('{ broken }', user(1))).errors[0]?.message).toBe('its own');
  });

  test('an exception filter sees a refusal', async () => {
    @Catch(ForbiddenException)
    class Reword {
      catch() {
        return new GraphQLError('Ask an admin');
      }
    }
    const filtered = await start({
      providers: [Things, { provide: APP_FILTER, useClass: Reword }],
    });
    expect((await filtered.ask('{ nested }', user(1))).errors[0]?.message).toBe('Ask an admin');
    expect(ran).toEqual([]);
  });
});

describe('after the resolver', () => {
  const column = async (field: string, caller = user(1)) => {
    const { data, errors } = await app.ask(`{ people { x: ${field} } }`, caller);
    return [data.people.map(({ x }: { x: unknown }) => x), errors.map(({ message }) => message)];
  };

  test('a hidden value is null, with no error', async () => {
    expect(await column('email')).toEqual([['1@x', null], []]);
    expect(await column('email', user(1, 'see'))).toEqual([['1@x', '2@x'], []]);
    expect((await app.ask('{ people { email } }')).data.people).toEqual([
      { email: null },
      { email: null },
    ]);
  });

  test('onDeny replaces, even a null, or refuses', async () => {
    expect(await column('phone')).toEqual([['111', '***'], []]);
    expect(await column('age')).toEqual([[30, null], ['Not yours']]);
  });

  test('of two denials, the stricter holds', async () => {
    expect(await column('code')).toEqual([['c', null], []]);
    expect(await column('code', user(1, 'two'))).toEqual([['c', '***'], []]);
  });

  test('a list of scalars is judged by its parent, or item by item', async () => {
    expect(await column('tags')).toEqual([[['t'], []], []]);
    expect(await column('labels')).toEqual([[['a'], ['a']], []]);
  });

  test('lists lose their hidden items, and the originals stay as they are', async () => {
    const visible = [{ id: 1 }, { id: 3 }];
    const { data, codes } = await app.ask(
      '{ notes { id } grid { id } set { id } note { id } }',
      user(1),
    );
    expect([data, codes]).toEqual([
      { notes: visible, grid: [visible, []], set: visible, note: null },
      [],
    ]);
  });

  test('promised items are judged, and one that rejects keeps its error', async () => {
    const { data, errors } = await app.ask('{ promised { id } }', user(1));
    expect(data.promised).toEqual([{ id: 1 }, { id: 3 }, null, null]);
    expect(errors).toMatchObject([{ message: 'row', path: ['promised', 2] }]);
  });

  test('a user without the property that a policy reads is logged, and nobody is not', async () => {
    const fresh = await start({ providers: [Things] });
    await fresh.ask('{ people { email } }');
    await fresh.ask('{ people { email } }', user(null));
    expect(fresh.logs).toEqual([]);
    await fresh.ask('{ people { email } }', { sub: 1 });
    expect(fresh.logs).toEqual([expect.stringContaining('id is undefined on the user')]);
  });

  test('a misspelt property hides, and is logged once', async () => {
    const fresh = await start({ providers: [Things] });
    for (const id of [1, 2])
      expect((await fresh.ask('{ people { nick } }', user(id))).data.people[0].nick).toBeNull();
    expect(fresh.logs).toEqual([
      expect.stringContaining('Person.nick, policy 1: typo is undefined on the parent'),
    ]);
  });
});

describe('who is calling', () => {
  test.each([
    [{ currentUser: { permissions: ['admin'] } }, []],
    [{ user: { id: 1 }, permissions: new Set(['admin']) }, []],
    [{ permissions: ['admin'] }, []],
    [{ user: { permissions: ['admin'] }, permissions: [] }, ['FORBIDDEN']],
    [{ currentUser: false }, ['UNAUTHENTICATED']],
    [{ user: { permissions: null } }, ['FORBIDDEN']],
  ])('by default, from the context %j', async (context, codes) => {
    const other = await start({ providers: [Admin], graphql: { context: () => ({ ...context }) } });
    expect((await other.ask('{ stats }')).codes).toEqual(codes);
  });

  test('forRootAsync takes a factory or a class, with async callbacks', async () => {
    const options = {
      currentUser: async () => ({ role: 'admin' }),
      permissions: async (found: { role: string }) => [found.role],
    };
    @Module({ providers: [{ provide: 'settings', useValue: options }], exports: ['settings'] })
    class Settings {}
    class Factory {
      createAbsinthePermissionOptions() {
        return options;
      }
    }
    for (const config of [
      { imports: [Settings], inject: ['settings'], useFactory: async (given: object) => given },
      { useClass: Factory },
    ]) {
      const other = await start({
        providers: [Admin],
        options: false,
        imports: [AbsinthePermissionModule.forRootAsync(config)],
      });
      expect((await other.ask('{ stats }')).data).toEqual({ stats: 1 });
      expect((await other.ask('mutation { purge }')).codes).toEqual(['FORBIDDEN']);
    }
  });

  const fail = () => {
    throw new Error('db password');
  };
  test.each([
    ['permissions throws', { permissions: fail }, 'db password'],
    ['permissions rejects', { permissions: async () => fail() }, 'db password'],
    ['permissions is a bare string', { permissions: () => 'admin' as never }, 'got a string'],
    [
      'permissions holds objects',
      { permissions: () => [{ name: 'admin' }] as never },
      'a list with something else',
    ],
    ['currentUser throws', { currentUser: fail }, 'db password'],
    ['currentUser is a getter', { currentUser: () => () => undefined }, 'got a function'],
  ])('%s: nothing runs, and only the log says why', async (_, options, cause) => {
    const other = await start({ providers: [Things, Admin], options });
    const reply = await other.ask('{ stats }', user(1, 'admin'));
    expect([reply.codes, reply.errors[0]?.message, ran]).toEqual([
      ['INTERNAL_SERVER_ERROR'],
      'Internal server error',
      [],
    ]);
    expect(reply.text).not.toContain(cause);
    expect(other.logs).toEqual([expect.stringContaining(cause)]);
    const after = await other.ask('{ people { email } }', user(1, 'see'));
    expect([after.data.people, after.codes[0]]).toEqual([
      [{ email: null }, { email: null }],
      'INTERNAL_SERVER_ERROR',
    ]);
  });
});
