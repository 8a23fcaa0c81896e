import { beforeAll, beforeEach, expect, test } from '@jest/globals';
import {
  DefaultValuePipe,
  ParseIntPipe,
  UseInterceptors,
  UsePipes,
  ValidationPipe,
  type CallHandler,
  type ExecutionContext,
} from '@nestjs/common';
import {
  Args,
  ArgsType,
  Field,
  ID,
  InputType,
  Int,
  ObjectType,
  Query,
  ResolveField,
  Resolver,
} from '@nestjs/graphql';
import { Transform, Type } from 'class-transformer';
import { PostOpPolicy, PreOpPolicy } from 'nestjs-absinthe-permission';
import { of } from 'rxjs';
import { catchError } from 'rxjs/operators';
import { start, type App } from '../../support/app.js';
import { user } from '../../support/client.js';
import { byId } from '../../support/apps/policies.js';

const normalize = (text: string) => text.trim().toUpperCase();
const upper = { transform: async (text: string) => normalize(text) };
const inPlace = {
  transform: (input: Change) => Object.assign(input, { state: normalize(input.state) }),
};
const validate = UsePipes(new ValidationPipe({ transform: true }));
const closing = (path: string) => PreOpPolicy({ [path]: 'CLOSED', requiredPermission: 'close' });

@InputType()
class Change {
  @Transform(({ value }) => normalize(value)) @Field() state!: string;
}
@InputType()
class Changes {
  @Type(() => Change) @Field(() => [Change]) items!: Change[];
}
@ArgsType()
class ChangeArgs {
  @Transform(({ value }) => normalize(value)) @Field() state!: string;
}
@InputType()
class RenamedChange {
  @Field({ name: 'state' }) status!: string;
}
@ObjectType()
class Board {
  @Field(() => Int) id!: number;
}

let received: unknown[] = [];
let fetched: unknown[] = [];
const handle = (value: unknown) => received.push(value);
const isClosed = PreOpPolicy({
  remoteContext: byId('rows', { state: 'CLOSED' }),
  requiredPermission: 'close',
});
const id = (pipe: object) => Args('id', { type: () => ID }, pipe as never);

@Resolver(() => Board)
class Piped {
  @closing('state') @Query(() => Int) param(@Args('state', upper) state: string) {
    return handle(state);
  }
  @closing('state') @UsePipes(upper) @Query(() => Int) method(@Args('state') state: string) {
    return handle(state);
  }
  @closing('state') @validate @Query(() => Int) whole(@Args() args: ChangeArgs) {
    return handle(args.state);
  }
  @closing('input.items.state') @validate @Query(() => Int) nested(@Args('input') input: Changes) {
    return handle(input.items[0]?.state);
  }
  @closing('input.state') @Query(() => Int) mutated(@Args('input', inPlace) input: Change) {
    return handle(input.state);
  }
  @closing('input.state')
  @Query(() => Int)
  renamed(
    @Args('input', {
      transform: (input: object) =>
        Object.fromEntries(Object.entries(input).map(([key, text]) => [key, normalize(text)])),
    })
    input: RenamedChange,
  ) {
    return handle(Object.values(input)[0]);
  }
  @closing('state') @Query(() => Int) split(
    @Args(
      'state',
      { type: () => String },
      { transform: (text: string) => text.split(',').map(normalize) },
    )
    states: string[],
  ) {
    return handle(states[0]);
  }
  @closing('state')
  @UseInterceptors({
    intercept: (_: unknown, next: CallHandler) => next.handle().pipe(catchError(() => of(0))),
  })
  @Query(() => Int)
  swallowed(@Args('state', upper) state: string) {
    return handle(state);
  }
  @closing('state')
  @UseInterceptors({
    intercept: (host: ExecutionContext, next: CallHandler) => (
      inPlace.transform(host.getArgByIndex(1)),
      next.handle()
    ),
  })
  @Query(() => Int)
  intercepted(@Args('state') state: string) {
    return handle(state);
  }
  @PreOpPolicy({ owner: null, requiredPermission: 'all' })
  @Query(() => Int)
  emptied(
    @Args('owner', { nullable: true }, { transform: (text: string) => text.trim() || undefined })
    owner: string,
  ) {
    return handle(owner);
  }
  @PreOpPolicy({ teams: null, requiredPermission: 'all' })
  @Query(() => Int)
  shortened(
    @Args('teams', { type: () => [String] }, { transform: (all: string[]) => all.filter(Boolean) })
    teams: string[],
  ) {
    return handle(teams);
  }
  @PostOpPolicy({ inputContext: { 'input.state': 'CLOSED' }, requiredPermission: 'close' })
  @Query(() => [Board])
  consumed(@Args('input') input: Change) {
    input.state = 'OPEN';
    return [{ id: 1 }];
  }
  @Query(() => Board) board() {
    return {};
  }
  @closing('state') @ResolveField(() => Int) count(@Args('state', upper) state: string) {
    return handle(state);
  }

  @closing('state') @Query(() => Int) filled(
    @Args('state', { nullable: true }, new DefaultValuePipe('CLOSED')) state: string,
  ) {
    return handle(state);
  }
  @PreOpPolicy({ role: { provided: true }, requiredPermission: 'p' })
  @Query(() => Int)
  role(@Args('role', { nullable: true }, new DefaultValuePipe('USER')) role: string) {
    return handle(role);
  }
  @closing('state') @Query(() => Int) rewritten(
    @Args('state', { transform: () => 'OPEN' }) state: string,
  ) {
    return handle(state);
  }
  @isClosed @Query(() => Int) parsed(@id(ParseIntPipe) key: number) {
    return handle(key);
  }
  @isClosed @Query(() => Int) loaded(@id({ transform: () => ({ id: 2 }) }) entity: object) {
    return handle(entity);
  }
  @isClosed @Query(() => Int) shifted(@id({ transform: (key: string) => +key + 1 }) key: number) {
    return handle(key);
  }
  @PostOpPolicy({ inputContext: { state: 'CLOSED' }, requiredPermission: 'close' })
  @Query(() => [Board])
  boards(@Args('state', upper) _state: string) {
    return [{ id: 1 }];
  }
}

let app: App;
beforeAll(async () => {
  app = await start({
    providers: [Piped],
    options: {
      fetchers: {
        rows: ({ value }) => (fetched.push(value), { state: value === 2 ? 'CLOSED' : 'OPEN' }),
      },
    },
  });
});
beforeEach(() => void ([received, fetched] = [[], []]));

test.each([
  'param(state: #)',
  'method(state: #)',
  'whole(state: #)',
  'nested(input: { items: [{ state: # }] })',
  'mutated(input: { state: # })',
  'renamed(input: { state: # })',
  'split(state: #)',
  'swallowed(state: #)',
  'intercepted(state: #)',
  'board { count(state: #) }',
])('what a pipe makes of %s is judged again', async (field) => {
  const ask = (state: string, ...held: string[]) =>
    app.ask(`{ ${field.replace('#', `"${state}"`)} }`, user(1, ...held));
  expect([(await ask(' closed ')).codes, received]).toEqual([['FORBIDDEN'], []]);
  expect([(await ask(' open ')).codes, (await ask(' closed ', 'close')).codes, received]).toEqual([
    [],
    [],
    ['OPEN', 'CLOSED'],
  ]);
});

test.each([
  ['a value that a pipe fills in is judged', 'filled', ['FORBIDDEN'], [], []],
  ['a value that a pipe drops is judged as omitted', 'emptied(owner: " ")', ['FORBIDDEN'], [], []],
  ['and so is a list that it empties', 'shortened(teams: [""])', ['FORBIDDEN'], [], []],
  ['a filled-in value was not provided', 'role', [], ['USER'], []],
  ['what was sent is judged too', 'rewritten(state: "CLOSED")', ['FORBIDDEN'], [], []],
  ['a parsed ID is no second look-up', 'parsed(id: 1)', [], [1], ['1']],
  ['a pipe that loads an entity is left alone', 'loaded(id: 1)', [], [{ id: 2 }], ['1']],
  ['a changed key is looked up again', 'shifted(id: 1)', ['FORBIDDEN'], [], ['1', 2]],
])('%s', async (_, field, ...expected) => {
  expect([(await app.ask(`{ ${field} }`, user(1))).codes, received, fetched]).toEqual(expected);
});

test('post-op policies see the piped arguments as well', async () => {
  const { data } = await app.ask(
    '{ a: boards(state: " closed ") { id } b: boards(state: "open") { id } }',
    user(1),
  );
  expect(data).toEqual({ a: [], b: [{ id: 1 }] });
});

test('a resolver that changes its arguments changes no verdict', async () => {
  expect((await app.ask('{ consumed(input: { state: "CLOSED" }) { id } }', user(1))).data).toEqual({
    consumed: [],
  });
});
