import { beforeEach, expect, test } from '@jest/globals';
import { Args, Field, ID, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import {
  currentUser,
  PostOpPolicy,
  PreOpPolicy,
  RequirePermission,
} from 'nestjs-absinthe-permission';
import { start } from '../../support/app.js';
import { user } from '../../support/client.js';
import { byId } from '../../support/apps/policies.js';
import { mercurius, yoga } from '../../support/servers.js';

const notMine = {
  remoteContext: byId('note', { ownerId: { neq: currentUser('id') } }),
  requiredPermission: 'all',
};
const notes = new Map<number, { id: number; ownerId: number }>();
let isBroken = false;
beforeEach(() => {
  isBroken = false;
  for (const id of [1, 2]) notes.set(id, { id, ownerId: id });
});

@PostOpPolicy(notMine)
@ObjectType()
class Note {
  @Field(() => ID) id!: number;
  @RequirePermission('all') @Field({ nullable: true }) secret?: string;
}
@Resolver()
class Notes {
  @Query(() => Note) note() {
    return notes.get(1);
  }
  @PreOpPolicy(notMine) @Mutation(() => Note) give(@Args('id', { type: () => ID }) id: string) {
    return notes.set(+id, { id: +id, ownerId: 9 }).get(+id);
  }
  @PreOpPolicy(notMine) @Mutation(() => Note) remove(@Args('id', { type: () => ID }) id: string) {
    notes.delete(+id);
    return { id: +id };
  }
  @PreOpPolicy(notMine) @Mutation(() => Note) clear(@Args('id', { type: () => ID }) _id: string) {
    notes.clear();
    return { id: 2 };
  }
  @Mutation(() => Note) breakFetcher() {
    isBroken = true;
    return { id: 1 };
  }
}
const note = ({ value }: { value: unknown }) => {
  if (isBroken) throw new Error('down');
  return notes.get(Number(value));
};
const serve = async (server = {}) => {
  const app = await start({ providers: [Notes], options: { fetchers: { note } }, ...server });
  return async (query: string, id = 1) => {
    const { data, errors } = await app.ask(query, user(id));
    return errors.length === 0
      ? data
      : errors.map(({ extensions }) => [extensions?.code, Reflect.get(extensions!, 'executed')]);
  };
};

test.each([
  ['Apollo', () => ({})],
  ['Mercurius', mercurius],
  ['Yoga', () => yoga({ maskedErrors: true })],
])('on %s, a refusal says whether the mutation has run', async (_, server) => {
  const ask = await serve(server());
  expect(await ask('{ note { id } }', 2)).toEqual([['FORBIDDEN', undefined]]);
  expect(await ask('mutation { give(id: 2) { id } }')).toEqual([['FORBIDDEN', undefined]]);
  expect(await ask('mutation { give(id: 2) { id } }', 2)).toEqual([['FORBIDDEN', true]]);
  expect(await ask('mutation { a: remove(id: 1) { secret } b: give(id: 2) { id } }')).toEqual([
    ['FORBIDDEN', true],
    ['FORBIDDEN', undefined],
  ]);
  expect(await ask('mutation { breakFetcher { id } }')).toEqual([['INTERNAL_SERVER_ERROR', true]]);
});

test('the owner gets back the record that they deleted, and no other', async () => {
  const ask = await serve();
  expect(await ask('mutation { remove(id: 2) { id } }', 2)).toEqual({ remove: { id: '2' } });
  expect(await ask('mutation { clear(id: 1) { id } }')).toEqual([['FORBIDDEN', true]]);
});
