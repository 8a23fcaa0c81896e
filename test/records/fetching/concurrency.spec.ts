import { expect, jest, test } from '@jest/globals';
import { Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import fc from 'fast-check';
import { currentUser, PostOpPolicy, type Lookup } from 'nestjs-absinthe-permission';
import { start } from '../../support/app.js';
import { pause, user } from '../../support/client.js';
import { byId } from '../../support/apps/policies.js';

const CALLERS = 200;
const TIMEOUT = 137;

@ObjectType()
class Letter {
  @Field(() => Int) id!: number;
  @PostOpPolicy({
    remoteContext: byId('letters', { readerId: { neq: currentUser('id') } }),
    requiredPermission: 'all',
  })
  @Field(() => String, { nullable: true })
  body?: string;
}
@Resolver()
class Letters {
  @Query(() => [Letter]) async letters() {
    return Array.from({ length: 10 }, (_, id) => ({ id, body: `for ${id}` }));
  }
}

// Jest fails the run on an unhandled rejection, such as a stalled fetch that fails late.
test('200 concurrent callers, and a fetcher that fails and stalls at random', async () => {
  const dice = fc.sample(fc.noBias(fc.nat(19)), { seed: 1, numRuns: CALLERS * 11 });
  const late: Promise<unknown>[] = [];
  const letters = async ({ value }: Lookup) => {
    const roll = dice.pop()!;
    if (roll === 0) throw new Error('down');
    if (roll === 1) return new Promise(() => undefined);
    late.push(pause(roll === 2 ? 2 * TIMEOUT : roll));
    await late.at(-1);
    if (roll === 2) throw new Error('down, and late');
    return { readerId: value };
  };
  const permissions = async (caller: { permissions: string[] }) => (
    await pause(dice.pop()!),
    caller.permissions
  );
  const app = await start({
    providers: [Letters],
    options: { fetchers: { letters }, fetchTimeout: TIMEOUT, permissions },
  });
  const [setTimer, clearTimer] = [
    jest.spyOn(globalThis, 'setTimeout'),
    jest.spyOn(globalThis, 'clearTimeout'),
  ];

  const callers = Array.from({ length: CALLERS }, (_, index) =>
    index % 7 === 0 ? user(index % 10, 'all') : user(index % 10),
  );
  const replies = await Promise.all(
    callers.map((caller) => app.ask('{ letters { id body } }', caller)),
  );
  await Promise.all(late);

  replies.forEach(({ data, errors }, index) => {
    const failed = errors.map(({ path }) => path?.[1]);
    const mayRead = (id: number) => index % 7 === 0 || (id === index % 10 && !failed.includes(id));
    expect(data.letters).toEqual(
      Array.from({ length: 10 }, (_, id) => ({ id, body: mayRead(id) ? `for ${id}` : null })),
    );
  });
  expect(new Set(replies.flatMap(({ codes }) => codes))).toEqual(
    new Set(['INTERNAL_SERVER_ERROR']),
  );
  const timers = setTimer.mock.results.filter(
    (_, index) => setTimer.mock.calls[index]?.[1] === TIMEOUT,
  );
  const cleared = new Set<unknown>(clearTimer.mock.calls.flat());
  expect(timers.length).toBeGreaterThan(100);
  expect(timers.filter(({ value }) => !cleared.has(value)).length).toBe(0);
  jest.restoreAllMocks();
});
