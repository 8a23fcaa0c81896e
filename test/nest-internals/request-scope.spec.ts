import { expect, test } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Module, Scope } from '@nestjs/common';
import type { MiddlewareConsumer } from '@nestjs/common';
import { ContextIdFactory, ModuleRef, REQUEST } from '@nestjs/core';
import { Int, Query, Resolver } from '@nestjs/graphql';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { AbsinthePermissionService, RequirePermission } from 'nestjs-absinthe-permission';
import { start } from '../support/app.js';

type Request = { req?: Request; user?: object };

@Injectable({ scope: Scope.REQUEST })
class SignIn {
  constructor(@Inject(REQUEST) private readonly request: Request) {}
  canActivate() {
    (this.request.req ?? this.request).user = { id: 1, permissions: ['see'] };
    return true;
  }
}
@Resolver()
class Totals {
  @RequirePermission('see') @Query(() => Int) total() {
    return 7;
  }
}

test.each([
  ['Express', () => undefined],
  ['Fastify', () => new FastifyAdapter()],
])("can({ req }) leaves a route's REQUEST to later providers on %s", async (_, adapter) => {
  @Injectable({ scope: Scope.REQUEST })
  class Later {
    constructor(@Inject(REQUEST) readonly request: object) {}
  }
  @Controller()
  class Route {
    constructor(
      @Inject(REQUEST) private readonly req: object,
      private readonly permissions: AbsinthePermissionService,
      private readonly moduleRef: ModuleRef,
    ) {}
    @Get() async get() {
      const { req } = this;
      const can = await this.permissions.can({ req }, 'Query.total');
      const later = await this.moduleRef.resolve(Later, ContextIdFactory.getByRequest(req));
      return { can, isSame: later.request === req };
    }
  }
  const { url } = await start({
    providers: [Totals, SignIn, Later],
    controllers: [Route],
    options: { authGuard: SignIn },
    adapter: adapter(),
  });
  expect(await (await fetch(url)).json()).toEqual({ can: true, isSame: true });
});

test('behind a request-scoped middleware, REQUEST in an operation is its context', async () => {
  @Injectable({ scope: Scope.REQUEST })
  class Middleware {
    use(_request: unknown, _response: unknown, next: () => void) {
      next();
    }
  }
  @Module({})
  class WithMiddleware {
    configure(consumer: MiddlewareConsumer) {
      consumer.apply(Middleware).forRoutes('graphql');
    }
  }
  @Injectable({ scope: Scope.REQUEST })
  class FromContext {
    constructor(@Inject(REQUEST) private readonly context: { req: Request }) {}
    canActivate() {
      this.context.req.user = { id: 1, permissions: ['see'] };
      return true;
    }
  }
  const app = await start({
    imports: [WithMiddleware],
    providers: [Totals, FromContext],
    options: { authGuard: FromContext },
  });
  expect((await app.ask('{ total }')).data).toEqual({ total: 7 });
});
