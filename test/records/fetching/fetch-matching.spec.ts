import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { Args, Field, Int, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import {
  Actions,
  currentUser,
  Fetcher,
  RequireAction,
  type BatchLookup,
  type MatchingLookup,
  type PolicyFetcher,
} from 'nestjs-absinthe-permission';
import { start, type App } from '../../support/app.js';
import { user } from '../../support/client.js';
import { idsPassing } from '../../support/apps/row-filters.js';

const stored = [1, 2, 3].map((id) => ({ id, members: [{ userId: id % 2 }] }));
const bare = (id: number) => ({ id });

@Actions({ read: [{ members: { $some: { userId: currentUser('id') } } }] })
@ObjectType()
class Board {
  @Field(() => Int) id!: number;
}

@Resolver()
class Boards {
  @Query(() => [Board], { nullable: true }) boards() {
    return stored.map(({ id }) => bare(id));
  }
  @RequireAction('Board#read')
  @Mutation(() => Boolean, { nullable: true })
  touch(@Args('id', { type: () => Int }) _: number) {
    return true;
  }
}

const asDatabase = ({ values, filter }: MatchingLookup) =>
  idsPassing(filter, stored)
    .filter((id) => values.includes(id))
    .map(bare);

let answer: (lookup: MatchingLookup) => unknown;
let calls: string[];

@Fetcher('Board')
class BoardFetcher implements PolicyFetcher {
  fetchMany({ values, relations }: BatchLookup) {
    calls.push(`fetchMany ${values} with ${relations}`);
    return stored.filter(({ id }) => values.includes(id));
  }
  fetchMatching(lookup: MatchingLookup) {
    calls.push(`fetchMatching ${lookup.values} by ${lookup.key}`);
    return answer(lookup) as object[];
  }
}

describe('a hand-written fetchMatching', () => {
  let app: App;
  const boards = () => app.ask('{ boards { id } }', user(1));
  const VISIBLE = { boards: [{ id: 1 }, { id: 3 }] };

  beforeAll(async () => {
    app = await start({ providers: [Boards, BoardFetcher] });
  });
  beforeEach(() => {
    answer = asDatabase;
    calls = [];
  });

  test('judges a list in one call, and no relation is loaded', async () => {
    expect((await boards()).data).toEqual(VISIBLE);
    expect(calls).toEqual(['fetchMatching 1,2,3 by id']);
  });

  test('judges the record of a mutation', async () => {
    const codesOf = async (id: number) =>
      (await app.ask(`mutation { touch(id: ${id}) }`, user(1))).codes;
    expect([await codesOf(1), await codesOf(2), await codesOf(9)]).toEqual([
      [],
      ['FORBIDDEN'],
      ['FORBIDDEN'],
    ]);
  });

  test('may decline, and the relations are then loaded', async () => {
    answer = () => undefined;
    expect((await boards()).data).toEqual(VISIBLE);
    expect(calls).toEqual(['fetchMatching 1,2,3 by id', 'fetchMany 1,2,3 with members']);
  });

  test('allows nothing by a record that nobody asked for, or by two for one key', async () => {
    answer = () => [1, 2, 2, 7].map(bare);
    expect((await boards()).data).toEqual({ boards: [{ id: 1 }] });
  });

  test.each([
    ['gives no list', () => true],
    ['gives ids for records', () => [1, 3]],
    ['rejects', () => Promise.reject(new Error('down'))],
  ])('fails the check if it %s', async (_, wrong) => {
    answer = wrong;
    app.logs.length = 0;
    expect((await boards()).data).toEqual({ boards: null });
    expect(app.logs.join()).toContain('The fetcher "Board" failed');
  });

  test('is not asked by explain, which needs the reasons', async () => {
    const decision = await app.service.explain({ user: user(1) }, 'Board#read', { key: 2 });
    expect(decision.allowed).toBe(false);
    expect(calls).toEqual(['fetchMany 2 with members']);
  });
});
