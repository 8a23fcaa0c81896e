// A root mutation over HTTP. The server is the worker; the load comes from the benchmark's own process.
import { Agent, request } from 'node:http';
import { applyDecorators, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Args, Int, Mutation, Query, Resolver } from '@nestjs/graphql';
import {
  AbsinthePermissionModule,
  PreOpPolicy,
  RequirePermission,
} from 'nestjs-absinthe-permission';
import { appModule, newContext } from './nest.js';

const CONNECTIONS = 8;

export async function serve(contender: string): Promise<string> {
  const isOurs = contender === 'this library';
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
  const app = await NestFactory.create(appModule([Tickets], imports, { context: newContext }), {
    logger: ['error'],
  });
  // A connection waits while the other contenders warm up.
  app.getHttpServer().keepAliveTimeout = 0;
  await app.listen(0, '127.0.0.1');
  return `${await app.getUrl()}/graphql`;
}

const agent = new Agent({ keepAlive: true });

/** Sends requests for some milliseconds, and gives the milliseconds for each and the last reply. */
export async function load(url: string, duration: number) {
  let count = 0;
  const body = JSON.stringify({ query: 'mutation { update(state: "OPEN", priority: 2) }' });
  let data = '';
  const send = () =>
    new Promise((resolve, reject) => {
      request(
        url,
        { method: 'POST', agent, headers: { 'content-type': 'application/json' } },
        (response) => response.on('data', (chunk) => (data = String(chunk))).on('end', resolve),
      )
        .on('error', reject)
        .end(body);
    });
  const started = performance.now();
  const connection = async () => {
    for (; performance.now() - started < duration; count++) await send();
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, connection));
  return { time: (performance.now() - started) / count, data };
}
