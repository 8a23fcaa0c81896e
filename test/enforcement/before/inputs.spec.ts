import { beforeAll, beforeEach, expect, test } from '@jest/globals';
import {
  Args,
  ArgsType,
  createUnionType,
  Field,
  ID,
  InputType,
  Int,
  Mutation,
  ObjectType,
  PartialType,
  PickType,
  Query,
  registerEnumType,
  Resolver,
} from '@nestjs/graphql';
import { GraphQLScalarType } from 'graphql';
import { PostOpPolicy, PreOpPolicy, RequirePermission } from 'nestjs-absinthe-permission';
import { start, startupError, type App } from '../../support/app.js';
import { user } from '../../support/client.js';

enum Level {
  LOW,
  HIGH,
}
enum State {
  Open = 'open',
  Closed = 'closed',
}
registerEnumType(Level, { name: 'Level' });
registerEnumType(State, { name: 'State' });
const Json = new GraphQLScalarType({ name: 'Json' });
const optional = { nullable: true };

@InputType()
class MemberInput {
  @Field(optional) name?: string;
  @RequirePermission('p') @Field(() => String, optional) role?: string;
  @RequirePermission('p') @Field(() => String, { ...optional, name: 'tier' }) internalTier?: string;
}
@InputType()
class TeamInput {
  @Field(() => [[MemberInput]]) members!: MemberInput[][];
}
@InputType()
class MemberPatch extends PartialType(MemberInput) {}
@InputType()
class Where {
  @Field(() => [Where], optional) or?: Where[];
  @Field(optional) name?: string;
  @RequirePermission('p') @Field(optional) salary?: number;
}
@ObjectType()
class Profile {
  @RequirePermission('p') @Field(optional) badge?: string;
  @PostOpPolicy({ requiredPermission: 'p' }) @Field(optional) email?: string;
}
@InputType()
class ProfileInput extends PickType(Profile, ['badge', 'email'], InputType) {}
@ArgsType()
class BaseArgs {
  @RequirePermission('p')
  @Field(() => Boolean, { ...optional, name: 'deleted' })
  withDeleted?: boolean;
}
@ArgsType()
class ListArgs extends BaseArgs {
  @Field(optional) search?: string;
}
@ObjectType()
class Alarm {
  @Field(() => Level) level!: Level;
}

let runs = 0;
const needsP = (clauses: object) => PreOpPolicy({ ...clauses, requiredPermission: 'p' });

@Resolver()
class Inputs {
  @Mutation(() => Int) team(@Args('input') _input: TeamInput) {
    return ++runs;
  }
  @Mutation(() => Int) patch(@Args('input') _input: MemberPatch) {
    return ++runs;
  }
  @Mutation(() => Int) profile(@Args('input') _input: ProfileInput) {
    return ++runs;
  }
  @Query(() => Int) find(@Args('where') _where: Where) {
    return ++runs;
  }
  @Query(() => Int) list(@Args() _args: ListArgs) {
    return ++runs;
  }
  @needsP({ level: Level.LOW }) @Query(() => Int) byValue(
    @Args('level', { type: () => Level, defaultValue: Level.LOW }) _level: Level,
  ) {
    return ++runs;
  }
  @needsP({ level: 'HIGH' }) @Query(() => Int) byName(
    @Args('level', { type: () => Level }) _level: Level,
  ) {
    return ++runs;
  }
  @needsP({ state: { in: ['Closed'] } }) @Query(() => Int) states(
    @Args('state', { type: () => [State] }) _state: State[],
  ) {
    return ++runs;
  }
  @needsP({ id: 'root' }) @Query(() => Int) account(@Args('id', { type: () => ID }) _id: string) {
    return ++runs;
  }
  @needsP({ at: { lt: '2020-01-01' } }) @Query(() => Int) since(@Args('at') _at: Date) {
    return ++runs;
  }
  @needsP({ inputContext: { errorMessage: 'x' } }) @Query(() => Int) log(
    @Args('errorMessage') _text: string,
  ) {
    return ++runs;
  }
  @needsP({ $or: [{ 'data.admin': true }, { 'data.constructor': { provided: true } }] })
  @Query(() => Int)
  json(@Args('data', { type: () => Json }) _data: unknown) {
    return ++runs;
  }
  @PostOpPolicy({ level: 'HIGH', requiredPermission: 'p' }) @Query(() => [Alarm]) alarms() {
    return [{ level: Level.LOW }, { level: Level.HIGH }];
  }
}

let app: App;
beforeAll(async () => {
  app = await start({ providers: [Inputs] });
});
beforeEach(() => void (runs = 0));
const json = 'query($d: Json!) { json(data: $d) }';

test.each<[string, boolean, object?]>(
  [
    ['mutation { team(input: { members: [[{ name: "a" }]] }) }', false],
    ['mutation { team(input: { members: [[{ name: "a" }], [{ role: "x" }]] }) }', true],
    ['mutation { team(input: { members: { role: null } }) }', true],
    ['mutation { team(input: { members: { tier: "x" } }) }', true],
    ['mutation($r: String) { patch(input: { role: $r }) }', false],
    ['mutation($r: String) { patch(input: { role: $r }) }', true, { r: 'x' }],
    ['mutation { profile(input: { email: "a" }) }', false],
    ['mutation { profile(input: { badge: "a" }) }', true],
    ['{ find(where: { or: [{ or: [{ name: "a" }] }] }) }', false],
    ['{ find(where: { or: [{ or: [{ salary: 1 }] }] }) }', true],
    ['{ list(search: "a") }', false],
    ['{ list(deleted: false) }', true],
    ['{ byValue }', true],
    ['{ byValue(level: HIGH) }', false],
    ['{ byName(level: HIGH) }', true],
    ['query($l: Level!) { byName(level: $l) }', true, { l: 'HIGH' }],
    ['query($l: Level!) { byName(level: $l) }', false, { l: 'LOW' }],
    ['{ states(state: [Open]) }', false],
    ['{ states(state: [Open, Closed]) }', true],
    ['{ account(id: "ROOT") }', true],
    ['{ account(id: "other") }', false],
    ['{ since(at: "2019-12-31T23:00:00Z") }', true],
    ['{ since(at: "2019-12-31T23:00:00-02:00") }', false],
    ['{ log(errorMessage: "x") }', true],
    [json, false, { d: {} }],
    [json, false, JSON.parse('{ "d": { "__proto__": { "admin": true } } }')],
    [json, true, { d: { constructor: 1 } }],
    [json, true, { d: { admin: true } }],
  ].map(([query, needed, variables = {}]) => [query, needed, variables] as never),
)('%s needs the permission: %s %j', async (query, needed, variables) => {
  expect([(await app.ask(query, user(1), variables)).codes, runs]).toEqual(
    needed ? [['FORBIDDEN'], 0] : [[], 1],
  );
  expect((await app.ask(query, user(1, 'p'), variables)).codes).toEqual([]);
});

test("a post-op policy takes a numeric enum's name", async () => {
  expect((await app.ask('{ alarms { level } }', user(1))).data.alarms).toEqual([{ level: 'LOW' }]);
});

test('a protected field is found 500 levels down', async () => {
  let where: object = { salary: 1 };
  for (let depth = 0; depth < 500; depth++) where = { or: [{ name: 'a' }, where] };
  expect([
    (await app.ask('query($w: Where!) { find(where: $w) }', user(1), { w: where })).codes,
    runs,
  ]).toEqual([['FORBIDDEN'], 0]);
});

test('where the members of a union have different enums, a literal is compared with what is stored', async () => {
  @ObjectType()
  class Case {
    @Field(() => State) level!: State;
  }
  const Either = createUnionType({
    name: 'Either',
    types: () => [Alarm, Case],
    resolveType: ({ level }) => (level in Level ? 'Alarm' : 'Case'),
  });
  @Resolver()
  class Both {
    @PostOpPolicy({ level: { in: [Level.HIGH, State.Closed] }, requiredPermission: 'p' })
    @Query(() => [Either])
    both() {
      return [{ level: Level.HIGH }, { level: State.Closed }];
    }
  }
  const other = await start({ providers: [Both] });
  expect((await other.ask('{ both { __typename } }', user(1))).data).toEqual({ both: [] });
  expect((await other.ask('{ both { __typename } }', user(1, 'p'))).data.both).toHaveLength(2);
});

test('a default value that sets a protected field stops start-up', async () => {
  @Resolver()
  class Defaulted {
    @Query(() => Int) staff(
      @Args('where', { defaultValue: { or: [{ salary: 1 }] } }) _where: Where,
    ) {}
  }
  expect(await startupError({ providers: [Defaulted] })).toContain(
    'Query.staff (Where.salary): The default value of where sets Where.salary',
  );
});
