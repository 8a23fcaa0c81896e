import { describe, expect, test } from '@jest/globals';
import { Inject } from '@nestjs/common';
import {
  Args,
  ArgsType,
  Field,
  InputType,
  Int,
  Mutation,
  ObjectType,
  Query,
  registerEnumType,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import * as nestGraphql from '@nestjs/graphql';
import {
  AbsinthePermissionModule,
  AllowAnyone,
  anyOf,
  arg,
  Fetched,
  Fetcher,
  PostOpPolicy,
  PreOpPolicy,
  RequirePermission,
  RequireUser,
} from 'nestjs-absinthe-permission';
import { start, startupError } from '../support/app.js';
import { user } from '../support/client.js';
import { byId } from '../support/apps/policies.js';

enum Stage {
  Open = 'open',
  Closed = 'closed',
}
registerEnumType(Stage, { name: 'Stage' });

@InputType()
class Patch {
  @Field({ nullable: true }) title?: string;
}
@ArgsType()
class EditArgs {
  @Field(() => Int) id!: number;
  @Field(() => Stage, { nullable: true }) state?: Stage;
  @Field(() => Int, { defaultValue: 1 }) limit!: number;
  @Field({ nullable: true }) force?: boolean;
  @Field({ nullable: true }) at?: Date;
  @Field(() => Patch, { nullable: true }) input?: Patch;
}
@ObjectType()
class Address {
  @Field(() => Int) id!: number;
}
@ObjectType()
class Customer {
  @Field(() => Int) id!: number;
  @Field(() => Int, { nullable: true }) age?: number;
  @Field(() => Stage, { nullable: true }) stage?: Stage;
  @Field(() => Address, { nullable: true }) address?: Address;
}
@Resolver()
class Shop {
  @Query(() => Customer) customer() {}
  @Mutation(() => Int) edit(@Args() _args: EditArgs) {}
}

const fetchers = { tickets: () => null };
const errorFor = (rules: object, options = {}) =>
  startupError({ providers: [Shop], options: { fetchers, rules: rules as never, ...options } });
const p = { requiredPermission: 'p' };

test.each<[object, string]>([
  [{ stat: 'Closed' }, '"stat" is no argument of Mutation.edit. Did you mean "state"?'],
  [{ 'input.titel': 'x' }, '"titel" is no field of Patch. Did you mean "title"?'],
  [{ 'id.value': 1 }, '"value" is no field of Int'],
  [{ id: arg('idd') }, '"idd" is no argument of Mutation.edit. Did you mean "id"?'],
  [{ id: { gtt: 1 } }, 'Did you mean "gt"?'],
  [{ id: { $usr: 'id' } }, 'Did you mean "$user"?'],
  [{ id: {} }, 'empty matcher'],
  [{ 'input..title': 1 }, 'Expected a path'],
  [{ input: { title: 'x' } }, 'write the path "input.title"'],
  [{ userContext: { team: { lead: { id: { neq: 1 } } } } }, 'write the path "team.lead.id"'],
  [{ state: 'Clsed' }, '"Clsed" is no member of the enum Stage. Did you mean "Closed"?'],
  [{ state: { in: ['open', 'shut'] } }, '"shut" is no member'],
  [{ id: 'abc' }, '"id" is of type Int!'],
  [{ id: 1.5 }, '"id" is of type Int!'],
  [{ id: null }, '"id" is of type Int!'],
  [{ force: 'true' }, '"force" is of type Boolean'],
  [{ 'input.title': 5 }, 'is of type String'],
  [{ input: 5 }, 'is of type Patch'],
  [{ at: 'yesterday' }, 'is of type DateTime'],
  [{ at: { gt: null } }, 'needs a number or a date'],
  [{ state: undefined }, 'compared with undefined'],
  [{ id: NaN }, 'compared with NaN'],
  [{ id: [1, 2] }, 'Did you mean { in: [ 1, 2 ] }?'],
  [{ id: { in: 1 } }, 'needs a list or a reference'],
  [{ limit: { provided: true } }, 'has a default value'],
  [{ userContext: { id: { provided: true } } }, 'only on an argument'],
  [{ userContxt: { id: 1 } }, 'Did you mean "userContext"?'],
  [{ $orr: [] }, 'Did you mean "$or"?'],
  [{ $or: [] }, 'at least one entry'],
  [{ $not: {} }, 'at least one clause'],
  [{ $not: { id: 1, ...p } }, 'belongs at the top'],
  [{ $when: true }, 'Expected $when to be a function'],
  [{ valueContext: { id: 1 } }, 'for post-op policies only'],
  [{ onDeny: 'null' }, 'for post-op policies only'],
  [{ requiredPermission: '' }, 'Expected a permission'],
  [{ requiredPermission: undefined }, 'Expected a permission'],
  [{ requiredPermission: anyOf() }, 'at least one permission'],
  [
    { remoteContext: byId('ticket', {}) },
    'No fetcher has the key "ticket". Did you mean "tickets"?',
  ],
  [{ remoteContext: byId('tickets', {}, {}, 'idd') }, '"idd" is no argument'],
  [{ remoteContext: byId('tickets', {}, {}, 'input') }, 'inputKey to end in a scalar'],
  [{ remoteContext: byId('tickets', {}, { ifNotFond: 'skip' }) }, 'Did you mean "ifNotFound"?'],
  [
    { remoteContext: byId('tickets', {}, { requiredPermission: 'q' }) },
    'more than one requiredPermission',
  ],
])('the pre-op policy %j is reported: %s', async (clauses, expected) => {
  const message = await errorFor({ 'Mutation.edit': { preOpPolicies: [{ ...p, ...clauses }] } });
  expect(message).toContain('1 problem:\n  - Mutation.edit (rules["Mutation.edit"], policy 1): ');
  expect(message).toContain(expected);
});

const post = (clauses: object) => ({ postOpPolicies: [{ ...p, ...clauses }] });
test.each<[string, object, string]>([
  ['Customer.id', post({}), 'cannot be hidden as null. Make it nullable, or set onDeny'],
  ['Customer.id', post({ onDeny: { replaceWith: null } }), 'a field of type Int! cannot return'],
  ['Customer.age', post({ onDeny: { replaceWith: '***' } }), 'a field of type Int cannot return'],
  ['Customer.stage', post({ onDeny: { replaceWith: 'x' } }), 'no member of the enum'],
  ['Customer.address', post({ onDeny: { replaceWith: {} } }), 'replaceWith lacks "id"'],
  ['Customer.age', post({ onDeny: 'hide' }), 'Expected onDeny to be'],
  ['Customer.address', post({ id: 1 }), 'Say which, with parentContext or valueContext'],
  ['Customer', post({ stage: 'CLOSED' }), 'Did you mean "Closed"?'],
  ['Customer', post({ inputContext: { all: true } }), '"all" is no argument'],
  ['Customer', { preOpPolicies: [p] }, 'cannot stand on a type'],
  ['Patch.title', post({}), 'Only @RequirePermission and @RequireUser can stand on an input'],
  [
    'Patch.title',
    { preOpPolicies: [p] },
    'Only @RequirePermission and @RequireUser can stand on an input',
  ],
  ['Customer.agee', p, 'Did you mean "Customer.age"?'],
  ['Custmer', p, 'Did you mean "Customer"?'],
  ['Stage', p, 'no object type, interface or field'],
  ['Customer', { requirePermission: 'p' }, 'Did you mean "requiredPermission"?'],
  ['Customer', { postOpPolicies: p }, 'to be a list'],
  ['Customer', { postOpPolicies: [{ id: 1 }] }, 'has no requiredPermission'],
])('on %s, %j is reported: %s', async (coordinate, entry, expected) => {
  expect(await errorFor({ [coordinate]: entry })).toContain(expected);
});

test('one error lists every problem, each with its coordinate, class and member', async () => {
  @InputType()
  class Signup {
    @RequirePermission('close') @Field({ defaultValue: 'USER' }) role!: string;
  }
  @ArgsType()
  class Paging {
    @RequirePermission('close') @Field() limit: number = 10;
  }
  @Resolver()
  class Faulty {
    @PreOpPolicy({ id: 1, requiredPermission: 'close' })
    @PreOpPolicy({ stat: 1, forse: true, requiredPermission: 'clsoe' })
    @Query(() => Int, { name: 'change' })
    edit(@Args() _args: EditArgs) {}
    @RequirePermission() @PostOpPolicy() @Query(() => Int, { nullable: true }) empty() {}
    @Query(() => Int) signup(@Args('input') _input: Signup, @Args() _paging: Paging) {}
    @Query(() => Int) alone(@Fetched('tickets') _record: object) {}
    @PreOpPolicy({
      remoteContext: [byId('tickets', {}), byId('tickets', {}, {}, 'limit')],
      requiredPermission: 'close',
    })
    @Query(() => Int)
    twice(@Args() _args: EditArgs, @Fetched('tickets') _record: object) {}
  }
  @Fetcher('tickets')
  class Rival {
    fetch() {}
  }
  @Fetcher('idle')
  class Idle {}
  class Needy {
    constructor(@Inject('absent') readonly absent: object) {}
    fetch() {}
  }
  const message = await startupError({
    providers: [Faulty, Rival, Idle],
    options: { fetchers: { ...fetchers, needy: Needy }, knownPermissions: ['close'] },
  });
  const expected = [
    'Fetcher "idle" (Idle): Expected a fetch or fetchMany method',
    'Fetcher "tickets" (tickets): Rival has the same key',
    'Fetcher "needy": Needy could not be created',
    'Signup.role (Signup.role): A protected input cannot have a default value',
    'Query.signup(limit:) (Paging.limit): A protected input cannot have a default value',
    'Query.change (Faulty.edit, policy 2): "clsoe" is not in knownPermissions. Did you mean "close"?',
    'Query.change (Faulty.edit, policy 2): "stat" is no argument',
    'Query.change (Faulty.edit, policy 2): "forse" is no argument',
    'Query.empty (Faulty.empty): Expected at least one permission',
    'Query.empty (Faulty.empty, policy 1): Expected a policy object',
    'Query.alone (Faulty.alone): @Fetched("tickets") needs a pre-op policy',
    'Query.twice (Faulty.twice): @Fetched("tickets") is ambiguous',
  ];
  expect(message).toContain(`found ${expected.length} problems`);
  for (const line of expected) expect(message).toContain(`\n  - ${line}`);
});

test.each([
  [{ denyByDefalt: true }, 'Did you mean "denyByDefault"?'],
  [{ fetchTimeout: 0 }, 'Expected fetchTimeout to be a number of milliseconds'],
  [{ maxLookups: NaN }, 'Expected maxLookups to be'],
  [{ knownPermissions: 'p' }, 'an array or set of strings'],
  [{ auditFile: 'audit.txt' }, 'ends in .md or .json'],
  [{ fetchers: { tickets: 1 } }, 'Expected a function or a provider class'],
])('the options %j are reported', async (options, expected) => {
  expect(await errorFor({}, options)).toContain(expected);
});

test('the module cannot be imported twice', async () => {
  expect(
    await startupError({
      providers: [Shop],
      imports: [AbsinthePermissionModule.forRoot({ denyByDefault: false })],
    }),
  ).toContain('found several');
});

test("an enum member's name where only its value is stored gives a warning", async () => {
  const preOpPolicies = [{ remoteContext: byId('tickets', { state: 'Closed' }), ...p }];
  const { logs } = await start({
    providers: [Shop],
    options: { fetchers, rules: { 'Mutation.edit': { preOpPolicies } } },
  });
  expect(logs).toEqual([expect.stringMatching(/^warn: .*Stage.Closed has the value "closed"/)]);
});

test('a static context object stops start-up where it would be shared, and works elsewhere', async () => {
  @Resolver()
  class Me {
    @RequireUser() @Query(() => Int) me() {
      return 1;
    }
  }
  const setup = { providers: [Me], graphql: { context: { tenant: 1 } } };
  const isVersion14 = 'ARGS_TYPE_METADATA' in nestGraphql;
  if (!isVersion14)
    return expect(await startupError(setup)).toContain('makes every caller the first one');
  const app = await start(setup);
  expect([(await app.ask('{ me }', user(1))).codes, (await app.ask('{ me }')).codes]).toEqual([
    [],
    ['UNAUTHENTICATED'],
  ]);
});

describe('denyByDefault', () => {
  @RequirePermission('p')
  @ObjectType()
  class Vault {
    @Field(() => Int) id!: number;
  }
  @Resolver()
  class Covered {
    @RequireUser() @Query(() => Int) signedIn() {}
    @PreOpPolicy(p) @Query(() => Int) always() {}
    @Query(() => Vault) vault() {}
    @AllowAnyone() @Query(() => Int) health() {
      return 1;
    }
    @AllowAnyone() @RequirePermission('p') @Query(() => Int) still() {}
  }
  @Resolver()
  class Uncovered {
    @Subscription(() => Int) bare() {}
    @PreOpPolicy({ id: 1, ...p }) @Mutation(() => Int) conditional(@Args() _args: EditArgs) {}
    @PostOpPolicy(p) @Query(() => Int, { nullable: true }) after() {}
  }

  test('lists each operation that anyone can call', async () => {
    const message = await startupError({
      providers: [Covered, Uncovered],
      options: { denyByDefault: true },
    });
    expect(message.match(/(?<=- )[^:]+/g)?.sort()).toEqual([
      'Mutation.conditional (Uncovered.conditional)',
      'Query.after (Uncovered.after)',
      'Subscription.bare (Uncovered.bare)',
    ]);
  });

  test('is satisfied by @AllowAnyone, which lifts no rule', async () => {
    const app = await start({ providers: [Covered], options: { denyByDefault: true } });
    expect((await app.ask('{ health __schema { queryType { name } } }')).codes).toEqual([]);
    expect((await app.ask('{ still }')).codes).toEqual(['UNAUTHENTICATED']);
  });
});

test('an app without GraphQL can share the options, and writes no audit', async () => {
  const options = { rules: { 'Query.tickets': p }, auditFile: '/dev/null/unwritable.md' };
  const { service } = await start({ graphql: false, options });
  await expect(service.can({}, 'Query.tickets')).rejects.toThrow('the app has no GraphQL schema');
});
