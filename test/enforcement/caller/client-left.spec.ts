import { request } from 'node:http';
import type { Socket } from 'node:net';
import { describe, expect, test } from '@jest/globals';
import { UseGuards } from '@nestjs/common';
import { Int, Mutation, Query, Resolver, Subscription } from '@nestjs/graphql';
import { RequirePermission } from 'nestjs-absinthe-permission';
import { start } from '../../support/app.js';
import { pause, until, user } from '../../support/client.js';
import { fastify, mercurius } from '../../support/servers.js';

const caller = user(1, 'p');
const aliases = (field: string) =>
  `{ ${Array.from({ length: 10 }, (_, index) => `a${index}: ${field}`).join(' ')} }`;

async function serve(server: object) {
  const seen = { guards: 0, handlers: 0, duringThird: async () => {} };
  const slow = {
    async canActivate() {
      await (++seen.guards === 3 ? seen.duringThird() : pause(1));
      return true;
    },
  };
  @Resolver()
  class Counts {
    @UseGuards(slow) @RequirePermission('p') @Query(() => Int, { nullable: true }) read() {
      return ++seen.handlers;
    }
    @UseGuards(slow) @RequirePermission('p') @Mutation(() => Int, { nullable: true }) write() {
      return ++seen.handlers;
    }
    @Subscription(() => Int) unused() {}
  }
  const app = await start({ providers: [Counts], ...server });
  const sockets: Socket[] = [];
  app.app.getHttpServer().on('connection', (socket: Socket) => sockets.push(socket));
  const leaveDuringThird = (leave: () => unknown) => {
    seen.duringThird = async () => {
      await leave();
      await until(() => sockets.every(({ destroyed }) => destroyed));
    };
  };
  const postAndLeave = (query: string) => {
    const headers = { 'content-type': 'application/json', 'x-user': JSON.stringify(caller) };
    const sent = request(`${app.url}/graphql`, { method: 'POST', headers });
    leaveDuringThird(() => sent.destroy());
    sent.on('error', () => {}).end(JSON.stringify({ query }));
  };
  return { app, seen, leaveDuringThird, postAndLeave };
}

const overSocket = { subscriptions: { 'graphql-ws': true } };

describe.each([
  ['Apollo on Express', () => ({ graphql: overSocket })],
  ['Apollo on Fastify', () => fastify(overSocket)],
  ['Mercurius', () => mercurius({ subscription: { fullWsTransport: true } })],
])('guards that take turns, with %s', (_, server) => {
  test('run for each alias while the client waits', async () => {
    const { app, seen } = await serve(server());
    expect((await app.ask(aliases('read'), caller)).errors).toEqual([]);
    expect(seen).toMatchObject({ guards: 10, handlers: 10 });
  });

  // Handlers start when all turns are over, so by then the count of guards is final.
  test('stop when the client has left, and log nothing', async () => {
    const { app, seen, postAndLeave } = await serve(server());
    postAndLeave(aliases('read'));
    await until(() => seen.handlers > 0);
    expect(seen.guards).toBe(3);
    expect(app.logs).toEqual([]);
  });

  test('stop when the client has closed its WebSocket', async () => {
    const { app, seen, leaveDuringThird } = await serve(server());
    leaveDuringThird(app.subscribe(aliases('read'), caller).close);
    await until(() => seen.handlers > 0);
    expect(seen.guards).toBe(3);
  });

  test('go on for a mutation, which is not left half done', async () => {
    const { seen, postAndLeave } = await serve(server());
    postAndLeave(`mutation ${aliases('write')}`);
    await until(() => seen.handlers === 10);
    expect(seen.guards).toBe(10);
  });
});
