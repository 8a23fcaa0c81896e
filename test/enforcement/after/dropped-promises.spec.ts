import { describe, expect, test } from '@jest/globals';
import { Field, Int, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { PostOpPolicy, RequirePermission } from 'nestjs-absinthe-permission';
import { start } from '../../support/app.js';
import { pause, user } from '../../support/client.js';

// Jest keeps `unhandledRejection` from tests, so each promise notes whether it was handled in time.
const unhandled: string[] = [];
function failing(name: string) {
  let isHandled = false;
  class Watched<T> extends Promise<T> {
    then(...handlers: Parameters<Promise<T>['then']>): never {
      isHandled ||= handlers[1] !== undefined;
      return super.then(...handlers) as never;
    }
  }
  const promise = Watched.reject(new Error(name));
  Promise.prototype.then.call(promise, undefined, () => undefined);
  setImmediate(() => isHandled || unhandled.push(name));
  return promise;
}

const always = { requiredPermission: 'p' };
const slowly = (answer: boolean) => ({ ...always, $when: () => pause(10).then(() => answer) });
const numbers = () => [[1, failing('item')]];

@ObjectType()
class Box {
  @PostOpPolicy(always) @Field(() => [[Int]], { nullable: true }) hidden?: unknown;
  @PostOpPolicy(slowly(false)) @Field(() => [[Int]], { nullable: true }) late?: unknown;
  @RequirePermission('p') @Field(() => Int, { nullable: true }) refused?: unknown;
  @Field(() => Int, { nullable: true }) open?: unknown;
}
@Resolver()
class Boxes {
  @Query(() => Box) hidden() {
    return { hidden: numbers() };
  }
  @Query(() => Box) set() {
    return { hidden: new Set(numbers()) };
  }
  @Query(() => Box) late() {
    return { late: numbers() };
  }
  @Query(() => Box) refused() {
    return { refused: failing('refused') };
  }
  @PostOpPolicy(always) @Query(() => [Box]) hiddenRows() {
    return [{ open: failing('row') }, Promise.resolve({ open: failing('promised row') })];
  }
  @PostOpPolicy(slowly(false)) @Query(() => [Box]) lateRows() {
    return [{ open: failing('row') }];
  }
}

describe.each([
  ['known at once', {}],
  ['looked up', { permissions: () => pause(10).then(() => []) }],
])('with permissions that are %s', (_, options) => {
  test.each([
    ['hidden { hidden }', { hidden: [] }],
    ['set { hidden }', { hidden: [] }],
    ['late { late }', { late: null }],
    ['refused { refused }', { refused: null }],
    ['hiddenRows { open }', []],
    ['lateRows { open }', [{ open: null }]],
  ])('no rejection in %s goes unhandled', async (selection, expected) => {
    const app = await start({ providers: [Boxes], options });
    const { data } = await app.ask(`{ it: ${selection} }`, user(1));
    await pause(1);
    expect([data.it, unhandled.splice(0)]).toEqual([expected, []]);
  });
});
