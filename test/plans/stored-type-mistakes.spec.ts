// What start-up tells someone who has ready-made fetchers, and has not yet linked a type to its entity.
import { afterAll, expect, jest, test } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { Args, Field, InputType, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { Actions, currentUser, Fetched, RequireAction } from 'nestjs-absinthe-permission';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { Column, Entity, PrimaryColumn } from 'typeorm';
import { start, startupError } from '../support/app.js';
import { openDatabase } from '../support/databases.js';

@Entity()
class HiveRow {
  @PrimaryColumn('text') tag!: string;
  @Column('text') keeper!: string;
}
const source = await openDatabase('SQLite', [HiveRow]);
afterAll(() => source.destroy());

@Actions({ edit: [{ keeper: currentUser('id') }] })
@ObjectType()
class Hive {
  @Field(() => String) tag!: string;
}

@InputType()
class Handover {
  @Field(() => String) tag!: string;
  @Field(() => String) newKeeper!: string;
}

@Resolver()
class Hives {
  @Query(() => [Hive]) hives() {
    return [];
  }
}

@Resolver()
class Moves {
  @RequireAction('Hive#edit')
  @Mutation(() => Hive)
  move(@Args('input', { type: () => Handover }) _input: Handover, @Fetched('Hive') hive: Hive) {
    return hive;
  }
}

@Resolver()
class Handovers {
  @Mutation(() => Hive) handOver(@Args('input', { type: () => Handover }) input: Handover) {
    return input;
  }
}

const appWith = (rules: object, ...providers: unknown[]) => ({
  providers: [Hives, ...providers],
  options: { fetchers: typeormFetchers(source), rules: rules as never },
});

test.each([
  [{}, 1, 'Put @StoredAs on Hive, with the name of its entity or model: HiveRow.'],
  [
    { Hive: { storedAs: { fetcherKey: 'HiveRow', key: 'id' } } },
    2,
    'It needs the @StoredAs of Hive',
  ],
  [{ Hive: { storedAs: 'HiveRow' } }, 1, 'Say where the key is with inputKey'],
])('a mistake says what to write, and brings no false advice: %j', async (rules, count, advice) => {
  const warnings = jest.spyOn(Logger.prototype, 'warn');
  const error = await startupError(appWith(rules, Moves));
  expect(error).toContain(`found ${count} problem`);
  expect(error).toContain(advice);
  expect(warnings).not.toHaveBeenCalled();
  warnings.mockRestore();
});

test('a type without a fetcher is warned of where its actions read a relation', async () => {
  const read = [{ bans: { $none: { personId: currentUser('id') } } }];
  expect((await start(appWith({ Hive: { actions: { read } } }))).logs).toEqual([
    expect.stringMatching(/Hive has no fetcher, so its actions believe .* Put @StoredAs on Hive/),
  ]);
  expect((await start(appWith({}))).logs).toEqual([]);
});

test('changes of which no field is a property are warned of', async () => {
  const requireAction = { action: 'Hive#edit', inputKey: 'input.tag', changes: 'input' };
  const rules = { Hive: { storedAs: 'HiveRow' }, 'Mutation.handOver': { requireAction } };
  expect((await start(appWith(rules, Handovers))).logs).toEqual([
    expect.stringContaining(
      'No field of input is a property of Hive, so changes judges none of them',
    ),
  ]);
});

test('an entity in the place of its type is named as such', async () => {
  const { service } = await start(appWith({}));
  await expect(service.filterFor({}, HiveRow)).rejects.toThrow(
    'Pass the GraphQL type, not its entity',
  );
});
