// A root mutation and a route over HTTP. The client has a thread of its own, so its work does not dilute the ratio.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import {
  applyDecorators,
  Controller,
  Param,
  Post,
  UseGuards,
  type INestApplication,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Args, Field, Int, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import {
  AbsinthePermissionModule,
  Actions,
  currentUser,
  RequireAction,
  PreOpPolicy,
  RequirePermission,
} from 'nestjs-absinthe-permission';
import { appModule, newContext } from './nest.js';

export async function mutations(guardedBy: 'rules' | 'empty guard') {
  const isOurs = guardedBy === 'rules';
  const decorators = isOurs
    ? [
        RequirePermission('can_view_tickets'),
        PreOpPolicy(
          { state: 'CLOSED', requiredPermission: 'close' },
          { priority: { gt: 3 }, requiredPermission: 'rush' },
        ),
      ]
    : [UseGuards({ canActivate: () => true })];
  @Resolver()
  class Tickets {
    @Query(() => Int) ping() {
      return 1;
    }
    @applyDecorators(...decorators)
    @Mutation(() => Int)
    update(@Args('state') _state: string, @Args('priority') priority: number) {
      return priority;
    }
  }
  const imports = isOurs ? [AbsinthePermissionModule.forRoot()] : [];
  const app = await NestFactory.create(
    appModule([Tickets], imports, { context: () => newContext() }),
    {
      logger: ['error'],
    },
  );
  const query = 'mutation { update(state: "OPEN", priority: 2) }';
  return { step: await posting(app, '/graphql', query), expected: [{ data: { update: 2 } }] };
}

export async function route(guardedBy: 'rules' | 'empty guard') {
  const isOurs = guardedBy === 'rules';
  @(isOurs ? Actions({ edit: [{ ownerId: currentUser('id') }] }) : applyDecorators())
  @ObjectType()
  class Note {
    @Field(() => Int) id!: number;
  }
  @Resolver()
  class Notes {
    @Query(() => Note) note() {}
  }
  @Controller()
  class Routes {
    @(isOurs ? RequireAction('Note#edit') : UseGuards({ canActivate: () => true }))
    @Post(':id')
    touch(@Param('id') id: string) {
      return { id };
    }
  }
  const options = {
    currentUser: () => ({ id: 1 }),
    fetchers: { Note: () => ({ id: 7, ownerId: 1 }) },
  };
  const imports = [
    { module: class RoutesModule {}, controllers: [Routes] },
    ...(isOurs ? [AbsinthePermissionModule.forRoot(options)] : []),
  ];
  const app = await NestFactory.create(appModule([Notes], imports), { logger: ['error'] });
  return { step: await posting(app, '/7', ''), expected: [{ id: '7' }] };
}

/** A step that posts a query 100 times. */
async function posting(app: INestApplication, path: string, query: string) {
  // A connection waits while the other contenders take their turns.
  app.getHttpServer().keepAliveTimeout = 0;
  await app.listen(0, '127.0.0.1');
  const client = new Worker(new URL('http-client.js', import.meta.url), {
    workerData: `${await app.getUrl()}${path}`,
  });
  return async () => {
    client.postMessage(query);
    const [replies] = await once(client, 'message');
    return replies;
  };
}
