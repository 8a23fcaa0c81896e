import { beforeAll, beforeEach, expect, test } from '@jest/globals';
import { Args, Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { Actions, currentUser } from 'nestjs-absinthe-permission';
import { start, type App } from '../../support/app.js';
import { user } from '../../support/client.js';
import { yoga } from '../../support/servers.js';

let steps: string[];
beforeEach(() => void (steps = []));

@Actions({ read: [{ ownerId: currentUser('id') }] })
@ObjectType()
class Entry {
  @Field(() => Int) id!: number;
}
@Resolver()
class Entries {
  @Query(() => [Entry], { nullable: 'itemsAndList' })
  async *entries(@Args('last', { type: () => Int }) last: number) {
    try {
      for (let id = 1; id <= last; id++) {
        steps.push(`made ${id}`);
        yield id === 2 ? null : { id };
      }
    } finally {
      steps.push('closed');
    }
  }
}
const fetchEntry = ({ value }: { value: unknown }) => {
  steps.push(`judged ${value}`);
  if (value === 5) throw new Error('down');
  return { id: value, ownerId: Number(value) % 2 };
};

let app: App;
beforeAll(async () => {
  app = await start({
    providers: [Entries],
    options: { fetchers: { Entry: fetchEntry } },
    ...yoga(),
  });
});

test('an async iterable is filtered as it streams', async () => {
  const { data } = await app.ask('{ entries(last: 4) { id } }', user(1));
  expect(data).toEqual({ entries: [{ id: 1 }, null, { id: 3 }] });
  expect(steps.slice(0, 3)).toEqual(['made 1', 'judged 1', 'made 2']);
});

test('a check that fails ends the list and closes its source', async () => {
  const { text, codes } = await app.ask('{ entries(last: 9) { id } }', user(1));
  expect(codes).toEqual(['INTERNAL_SERVER_ERROR']);
  expect(text).not.toMatch(/"id":[4-9]/);
  expect(steps.slice(-2)).toEqual(['judged 5', 'closed']);
});
