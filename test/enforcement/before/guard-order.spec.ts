import { beforeEach, describe, expect, test } from '@jest/globals';
import {
  Injectable,
  Module,
  Scope,
  UseGuards,
  UseInterceptors,
  type ExecutionContext,
} from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import {
  Field,
  Int,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
  type FieldMiddleware,
} from '@nestjs/graphql';
import { defaultFieldResolver, type GraphQLSchema } from 'graphql';
import { PostOpPolicy, PreOpPolicy, RequirePermission } from 'nestjs-absinthe-permission';
import { of } from 'rxjs';
import { signIn, start, type Setup } from '../../support/app.js';
import { pause, user } from '../../support/client.js';

let runs = 0;
beforeEach(() => void (runs = 0));

@Injectable()
class Auth {
  canActivate(context: ExecutionContext) {
    return signIn.canActivate(context);
  }
}

@Resolver()
class Bare {
  @RequirePermission('p') @Query(() => Int) secret() {
    return ++runs;
  }
}
@Resolver()
class Above {
  @UseGuards(Auth) @RequirePermission('p') @Query(() => Int) secret() {
    return ++runs;
  }
}
@Resolver()
class Below {
  @Query(() => Int) @RequirePermission('p') @UseGuards(Auth) secret() {
    return ++runs;
  }
}
@UseGuards(Auth)
@RequirePermission('p')
@Resolver()
class OnClass {
  @Query(() => Int) secret() {
    return ++runs;
  }
}
@Resolver()
@Injectable({ scope: Scope.REQUEST })
class Scoped {
  @UseGuards(Auth) @RequirePermission('p') @Query(() => Int) secret() {
    return ++runs;
  }
}
@Module({ providers: [{ provide: APP_GUARD, useClass: Auth }] })
class AuthModule {}

test.each<[string, Setup]>([
  ['a root APP_GUARD', { providers: [Bare, { provide: APP_GUARD, useClass: Auth }] }],
  ['an imported APP_GUARD', { providers: [Bare], imports: [AuthModule] }],
  [
    'a request-scoped APP_GUARD',
    { providers: [Bare, { provide: APP_GUARD, useClass: Auth, scope: Scope.REQUEST }] },
  ],
  ['useGlobalGuards', { providers: [Bare], before: (app) => app.useGlobalGuards(new Auth()) }],
  ['a method guard above the rule', { providers: [Above] }],
  ['a method guard below the rule', { providers: [Below] }],
  ['a class guard', { providers: [OnClass] }],
  ['the guard of a request-scoped resolver', { providers: [Scoped] }],
  [
    'the guard of a resolver from a factory',
    { providers: [{ provide: Bare, useFactory: () => new Bare() }], imports: [AuthModule] },
  ],
])('the rule is judged after %s', async (_, setup) => {
  const app = await start({ ...setup, auth: false });
  expect([(await app.ask('{ secret }', user(1))).codes, runs]).toEqual([['FORBIDDEN'], 0]);
  expect((await app.ask('{ secret }', user(1, 'p'))).data).toEqual({ secret: 1 });
});

test("one root field's nobody is not its sibling's, whose guard is slower", async () => {
  const slow = {
    canActivate: async (context: ExecutionContext) => (
      await pause(20),
      signIn.canActivate(context)
    ),
  };
  @Resolver()
  class Siblings {
    @RequirePermission('p') @Query(() => Int, { nullable: true }) unguarded() {
      return 1;
    }
    @UseGuards(slow) @RequirePermission('p') @Query(() => Int) guarded() {
      return 2;
    }
  }
  const app = await start({ providers: [Siblings], auth: false });
  expect((await app.ask('{ unguarded guarded }', user(1, 'p'))).data).toEqual({
    unguarded: null,
    guarded: 2,
  });
});

test('a schema transform that copies info does not get past the guard', async () => {
  const transformSchema = (schema: GraphQLSchema) => {
    const field = schema.getQueryType()!.getFields().secret!;
    const resolve = field.resolve ?? defaultFieldResolver;
    field.resolve = (parent, args, context, info) => resolve(parent, args, context, { ...info });
    return schema;
  };
  const app = await start({ providers: [Bare], graphql: { transformSchema } });
  expect([(await app.ask('{ secret }', user(1))).codes, runs]).toEqual([['FORBIDDEN'], 0]);
});

test('a schema transform that drops info lets no protected handler run', async () => {
  const transformSchema = (schema: GraphQLSchema) => {
    const field = schema.getQueryType()!.getFields().secret!;
    const resolve = field.resolve!;
    field.resolve = (parent, args, context) => resolve(parent, args, context, {} as never);
    return schema;
  };
  const app = await start({ providers: [Bare], graphql: { transformSchema } });
  expect([(await app.ask('{ secret }', user(1))).codes, runs]).toEqual([
    ['INTERNAL_SERVER_ERROR'],
    0,
  ]);
  expect(app.logs[0]).toContain('A schema transform must pass `info` on');
});

describe.each([[[]], [['guards', 'interceptors', 'filters']]])(
  'with fieldResolverEnhancers %j',
  (fieldResolverEnhancers) => {
    const judged: string[] = [];
    const counted = (name: string) => ({
      $when: () => judged.push(name) > 0,
      requiredPermission: name,
    });
    const cached: FieldMiddleware = () => 'from cache';
    const staleOnError: FieldMiddleware = (_, next) => next().catch(() => 'from cache');

    @ObjectType()
    class Box {
      @PreOpPolicy(counted('model')) @Field(() => Int, { nullable: true }) both?: number;
      @RequirePermission('p')
      @Field(() => String, { nullable: true, middleware: [cached] })
      plain?: string;
      @Field(() => Boolean) hidden!: boolean;
    }
    @Resolver(() => Box)
    class Boxes {
      @Query(() => Box) box() {
        return {};
      }
      @PreOpPolicy(counted('method')) @ResolveField(() => Int, { nullable: true }) both() {
        return ++runs;
      }
      @RequirePermission('p')
      @ResolveField(() => String, { nullable: true, middleware: [cached] })
      skipped() {
        return ++runs;
      }
      @RequirePermission('p')
      @ResolveField(() => String, { nullable: true, middleware: [staleOnError] })
      stale() {
        return ++runs;
      }
      @UseInterceptors({ intercept: () => of([{ hidden: true }, { hidden: false }]) })
      @RequirePermission('p')
      @PostOpPolicy({ hidden: true, requiredPermission: 'q' })
      @Query(() => [Box])
      boxes() {
        return ++runs;
      }
    }
    const boot = () => start({ providers: [Boxes], graphql: { fieldResolverEnhancers } });

    test('the rules of a property and of its resolver both hold', async () => {
      const app = await boot();
      for (const held of ['model', 'method'])
        expect((await app.ask('{ box { both } }', user(1, held))).codes).toEqual(['FORBIDDEN']);
      expect(runs).toBe(0);
      expect((await app.ask('{ box { both } }', user(1, 'model', 'method'))).data.box.both).toBe(1);
      expect(judged).toEqual(['method', 'model']);
    });

    test('middleware that answers by itself is behind the rule', async () => {
      const app = await boot();
      const { data, codes } = await app.ask('{ box { plain skipped stale } }', user(1));
      expect([data.box, codes.length, runs]).toEqual([
        { plain: null, skipped: null, stale: null },
        3,
        0,
      ]);
      expect((await app.ask('{ box { plain skipped } }', user(1, 'p'))).data.box).toEqual({
        plain: 'from cache',
        skipped: 'from cache',
      });
    });

    test('so is a caching interceptor', async () => {
      const app = await boot();
      expect((await app.ask('{ boxes { hidden } }', user(1))).codes).toEqual(['FORBIDDEN']);
      expect([(await app.ask('{ boxes { hidden } }', user(1, 'p'))).data.boxes, runs]).toEqual([
        [{ hidden: false }],
        0,
      ]);
    });
  },
);

test('an authentication guard on a field resolver alone is waited for', async () => {
  @ObjectType()
  class Shelf {
    @Field(() => Int) id!: number;
  }
  @Resolver(() => Shelf)
  class Shelves {
    @Query(() => Shelf) shelf() {
      return {};
    }
    @UseGuards(Auth) @RequirePermission('p') @ResolveField(() => Int) size() {
      return 3;
    }
  }
  const app = await start({
    providers: [Shelves],
    auth: false,
    graphql: { fieldResolverEnhancers: ['guards'] },
  });
  expect((await app.ask('{ shelf { size } }', user(1, 'p'))).data).toEqual({ shelf: { size: 3 } });
});
