import { EventEmitter, on } from 'node:events';
import { afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import { Args, Field, Int, ObjectType, Query, Resolver, Subscription } from '@nestjs/graphql';
import {
  currentUser,
  PostOpPolicy,
  PreOpPolicy,
  RequirePermission,
} from 'nestjs-absinthe-permission';
import { start, type App } from '../support/app.js';
import { until, user } from '../support/client.js';
import { byId } from '../support/apps/policies.js';
import { mercurius } from '../support/servers.js';

const source = new EventEmitter();
const listeners = () => source.listenerCount('event');
const granted = new Map<unknown, string[]>();
let isLocked = false;
let resolved = 0;
const resolve = (payload: unknown[]) => (resolved++, payload?.[0] ?? { id: 0, ownerId: 1 });

@ObjectType()
class Change {
  @Field(() => Int) id!: number;
  @PostOpPolicy({ requiredPermission: 'notes' })
  @Field(() => String, { nullable: true })
  note?: string;
}
const watch = RequirePermission('watch');
const mineOnly = PostOpPolicy({ ownerId: { neq: currentUser('id') }, requiredPermission: 'all' });

@Resolver()
class Feed {
  @Query(() => Int) ping() {
    return 1;
  }
  @watch @mineOnly @Subscription(() => Change, { resolve }) changed() {
    return on(source, 'event');
  }
  @watch @mineOnly @Subscription(() => Change, { resolve, filter: () => true }) filtered() {
    return on(source, 'event');
  }
  @Subscription(() => Change, { resolve }) open() {
    return on(source, 'event');
  }
  @PostOpPolicy({
    parentContext: { ownerId: { neq: currentUser('id') } },
    requiredPermission: 'all',
  })
  @Subscription(() => Int)
  async *counts() {
    yield* [2, 1].map((ownerId) => ({ ownerId, counts: ownerId * 10 }));
  }
  @PreOpPolicy({ remoteContext: byId('rooms', { isLocked: true }), requiredPermission: 'all' })
  @Subscription(() => Change, { resolve })
  room(@Args('id') _id: number) {
    return on(source, 'event');
  }
}

describe.each([
  ['Apollo', () => ({ graphql: { subscriptions: { 'graphql-ws': true } } })],
  ['Mercurius', () => mercurius({ subscription: true })],
])('on %s', (_, server) => {
  let app: App;
  const streams: ReturnType<App['subscribe']>[] = [];
  const subscribe = (field: string, id: number, ...held: string[]) => {
    granted.set(id, held);
    streams.push(app.subscribe(`subscription { ${field} }`, user(id)));
    return streams.at(-1)!;
  };
  const emit = (id: number, ownerId = 1) => source.emit('event', { id, ownerId, note: 'n' });

  beforeAll(async () => {
    const options = {
      permissions: async (caller?: { id: number }) => granted.get(caller?.id),
      fetchers: { rooms: () => ({ isLocked }) },
    };
    app = await start({ providers: [Feed], options, ...server() });
  });
  afterEach(async () => {
    await Promise.all(streams.splice(0).map((stream) => stream.close()));
    source.removeAllListeners();
    [isLocked, resolved] = [false, 0];
  });

  describe.each(['changed', 'filtered'])('%s', (field) => {
    test('is refused at the start, with no listener left', async () => {
      const stream = subscribe(`${field} { id }`, 1);
      await until(() => stream.ended);
      expect([stream.replies.map(({ errors }) => errors[0]?.message), listeners()]).toEqual([
        ['Unauthorized'],
        0,
      ]);
    });

    test('judges each event for each caller, and sends no hidden one', async () => {
      const [first, second] = [
        subscribe(`${field} { id }`, 1, 'watch'),
        subscribe(`${field} { id }`, 2, 'watch'),
      ];
      await until(() => listeners() === 2);
      [2, 1, 2, 1].forEach((ownerId, id) => emit(id, ownerId));
      await until(() => first.replies.length === 2 && second.replies.length === 2);
      expect(
        [first, second].map(({ replies }) => replies.map(({ data }) => data[field].id)),
      ).toEqual([
        [1, 3],
        [0, 2],
      ]);
    });

    test('ends with one refusal when the permission is revoked', async () => {
      const stream = subscribe(`${field} { id }`, 1, 'watch');
      await until(listeners);
      emit(1);
      await until(() => stream.replies.length === 1);
      granted.set(1, []);
      emit(2);
      emit(3);
      await until(() => stream.ended);
      expect([stream.replies.map(({ codes }) => codes), listeners(), resolved]).toEqual([
        [[], ['FORBIDDEN']],
        0,
        1,
      ]);
    });

    test('is refused as an HTTP POST', async () => {
      for (const held of [[], ['watch']]) {
        granted.set(1, held);
        const { data, errors } = await app.ask(`subscription { ${field} { id } }`, user(1));
        expect([data ?? null, errors.length, resolved]).toEqual([null, 1, 0]);
      }
    });
  });

  test('a client that leaves takes its listener along', async () => {
    const stream = subscribe('changed { id }', 1, 'watch');
    await until(listeners);
    await stream.close();
    await until(() => listeners() === 0);
    expect(stream.replies).toEqual([]);
  });

  test('a hidden scalar event is not sent', async () => {
    const stream = subscribe('counts', 1);
    await until(() => stream.ended);
    expect(stream.replies.map(({ data }) => data)).toEqual([{ counts: 10 }]);
  });

  test('fields inside the events of an open subscription follow the permissions of the moment', async () => {
    const stream = subscribe('open { note }', 1, 'notes');
    await until(listeners);
    emit(1);
    await until(() => stream.replies.length === 1);
    granted.set(1, []);
    emit(2);
    await until(() => stream.replies.length === 2);
    expect(stream.replies.map(({ data }) => data.open.note)).toEqual(['n', null]);
  });

  test('records are fetched afresh for each event', async () => {
    const stream = subscribe('room(id: 1) { id }', 1);
    await until(listeners);
    emit(1);
    await until(() => stream.replies.length === 1);
    isLocked = true;
    emit(2);
    await until(() => stream.ended);
    expect(stream.replies.map(({ codes }) => codes)).toEqual([[], ['FORBIDDEN']]);
  });
});
