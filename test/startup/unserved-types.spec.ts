import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Body, Controller, Get, Module, Patch, Req } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Field, Int, ObjectType, Query, registerEnumType, Resolver } from '@nestjs/graphql';
import {
  AbsinthePermissionModule,
  AbsinthePermissionService,
  Actions,
  currentUser,
  Fetched,
  PostOpPolicy,
  RequireAction,
  RequirePermission,
} from 'nestjs-absinthe-permission';
import { filteredRepository, typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { start, startupError, type App } from '../support/app.js';
import { user } from '../support/client.js';
import { openDatabase } from '../support/databases.js';
import type { Json } from '../support/model.js';
import { statusOf, userOfHeader } from '../support/rest.js';

const me = currentUser('id');
enum Stage {
  Open = 1,
}
registerEnumType(Stage, { name: 'Stage' });

@Actions({ read: [{ seats: { $may: 'Seat#hold' } }] })
@ObjectType()
@Entity()
class Team {
  @Field(() => Int) @PrimaryColumn('int') id!: number;
  @OneToMany('Seat', 'team') seats!: Json[];
}

@Actions({ read: [{ team: { $may: 'Team#read' } }], hold: [{ userId: me }] })
@Entity()
class Seat {
  @PrimaryColumn('int') id!: number;
  @Column('int') userId!: number;
  @ManyToOne(() => Team) team!: Team;
}

@Entity()
class Log {
  @PrimaryColumn('int') id!: number;
  @Column('int') userId!: number;
}

@ObjectType()
class Report {
  @Field(() => Stage) stage!: Stage;
  @Field(() => [Team]) teams!: Team[];
  @PostOpPolicy({ requiredPermission: 'money' }) @Field({ nullable: true }) cost?: string;
}

let source: Json;
@Resolver()
class Teams {
  @Query(() => [Team]) teams() {
    return source.manager.find(Team);
  }
}

class SeatChanges {}

@Controller()
class Seats {
  constructor(private readonly permissions: AbsinthePermissionService) {}

  @RequireAction('Seat#hold', { changes: 'body' })
  @Patch('seats/:id')
  change(@Fetched('Seat') seat: Seat, @Body() _body: SeatChanges) {
    return seat;
  }

  @Get('report') report(@Req() req: object) {
    const report = { stage: Stage.Open, teams: [{ id: 1 }, { id: 2 }], cost: 'high' };
    return this.permissions.redact({ req }, Report, report);
  }
}

const options = () => ({
  types: [Team, Seat, Report],
  rules: { Log: { actions: { read: [{ userId: me }] } } },
  fetchers: typeormFetchers(source),
  currentUser: (context: Json) => context.user ?? userOfHeader(context),
});
const ann = { user: { id: 1 } };

beforeAll(async () => {
  source = await openDatabase('SQLite', [Team, Seat, Log]);
  await source.manager.insert(Team, [{ id: 1 }, { id: 2 }]);
  await source.manager.insert(
    Log,
    [1, 2].map((id) => ({ id, userId: id })),
  );
  const seats = [1, 2, 3].map((id) => ({ id, userId: id, team: { id: id === 3 ? 2 : 1 } }));
  await source.manager.insert(Seat, seats);
});
afterAll(() => source.destroy());

describe.each([
  ['beside a schema', { providers: [Teams] }],
  ['with no GraphQLModule', { graphql: false as const }],
])('%s', (_, setup) => {
  let app: App;
  beforeAll(async () => {
    app = await start({ ...setup, controllers: [Seats], options: options() });
  });

  test("an entity's actions guard a route", async () => {
    expect(await statusOf(app, 'PATCH /seats/1', {})).toBe(200);
    expect(await statusOf(app, 'PATCH /seats/1', { userId: 2 })).toBe(403);
    expect(await statusOf(app, 'PATCH /seats/2', {})).toBe(403);
    expect(app.logs).toEqual([]);
  });

  test.each([
    [Seat, Seat, [1, 2]],
    ['Log', Log, [1]],
  ])("an entity and a fetcher's key have filters", async (target, entity, ids) => {
    const filter = await app.service.filterFor(ann, target);
    const rows = await filteredRepository(source.getRepository(entity), filter).find();
    expect(rows.map(({ id }) => id)).toEqual(ids);
  });

  test('an object type that no field returns can be redacted', async () => {
    const response = await fetch(`${app.url}/report`, { headers: { 'x-user': '{"id":1}' } });
    expect(await response.json()).toEqual({ stage: 'Open', teams: [{ id: 1 }], cost: null });
  });

  test('the audit lists them under no endpoint', () => {
    const { actions = [], protected: types } = app.service.audit();
    expect(actions.find(({ coordinate }) => coordinate === 'Seat#hold')).toMatchObject({
      endpoint: 'none',
      neededBy: ['PATCH /seats/:id'],
    });
    expect(types).toContainEqual(expect.objectContaining({ endpoint: 'none', coordinate: 'Log' }));
  });

  test('no client sees them', async () => {
    if ('graphql' in setup) return expect(await statusOf(app, 'POST /graphql', {})).toBe(404);
    const { data } = await app.ask('{ teams { id } __schema { types { name } } }', user(1));
    expect(data.teams).toEqual([{ id: 1 }]);
    expect(JSON.stringify(data.__schema)).not.toMatch(/Seat|Report|Log|Stage/);
  });

  test('a mistake stops start-up', async () => {
    class Loose {
      @RequirePermission('a') name!: string;
    }
    const error = (more: object) => startupError({ ...setup, options: { ...options(), ...more } });
    expect(await error({ rules: { Logg: { requireUser: true } } })).toContain('"Logg" is no');
    expect(await error({ types: [Team, Seat, Loose] })).toContain('protects nothing');
    expect(await error({ types: [Team, Seat, class Seat {}] })).toContain('no other type has');
    expect(await error({ types: [undefined] })).toContain('a list of classes');
  });
});

describe('a worker with no HTTP server', () => {
  const open = async (given: object) => {
    @Module({ imports: [AbsinthePermissionModule.forRoot(given)] })
    class Worker {}
    const worker = await NestFactory.createApplicationContext(Worker, {
      logger: false,
      abortOnError: false,
    });
    return worker.get(AbsinthePermissionService);
  };

  test('answers for its types', async () => {
    const service = await open(options());
    const keys = [1, 2].map((key) => service.can(ann, 'Seat#hold', { key }));
    expect(await Promise.all(keys)).toEqual([true, false]);
  });

  test('starts with the options of an app that has a schema', async () => {
    const rules = {
      Seat: { actions: { read: [{ team: { $may: 'read' } }] } },
      'Page.title': { requireUser: true },
    };
    const service = await open({ rules, fetchers: typeormFetchers(source) });
    await expect(service.can(ann, 'Seat#read', { key: 1 })).rejects.toThrow('no GraphQL schema');
  });
});
