import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import {
  Args,
  Field,
  Int,
  Mutation,
  ObjectType,
  Query,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import {
  Actions,
  currentUser,
  Fetched,
  PostOpPolicy,
  RequireAction,
  StoredAs,
  type Decision,
} from 'nestjs-absinthe-permission';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type DataSource,
  type Relation,
} from 'typeorm';
import { start, type App } from '../support/app.js';
import { until, user } from '../support/client.js';
import { DATABASES, openDatabase } from '../support/databases.js';
import type { Json } from '../support/model.js';

const me = currentUser('id');

@Actions<Team>({
  read: [{ public: true }, { members: { $some: { userId: me } } }],
  manage: [{ members: { $some: { userId: me, isAdmin: true } } }],
})
@ObjectType()
@Entity()
class Team {
  @Field(() => Int) @PrimaryColumn('int') id!: number;
  @Column('boolean') public!: boolean;
  @OneToMany(() => Member, (member) => member.team) members!: Member[];
  @DeleteDateColumn() deletedAt?: Date;
}
@Entity()
class Member {
  @PrimaryColumn('int') teamId!: number;
  @PrimaryColumn('int') userId!: number;
  @Column('boolean', { default: false }) isAdmin!: boolean;
  @ManyToOne(() => Team, (team) => team.members) team!: Relation<Team>;
  @DeleteDateColumn() deletedAt?: Date;
}
@Entity()
class Store {
  @PrimaryColumn('int') id!: number;
  @Column('int') ownerId!: number;
}

@Actions<Review>({
  read: [
    { state: 'PUBLISHED', team: { $may: 'Team#read' } },
    { team: { $may: 'Team#manage' } },
    { authorId: me },
  ],
  edit: [{ team: { $may: 'Team#manage' } }],
  sell: [{ stores: { $some: { ownerId: me } } }],
  own: [{ stores: { $every: { ownerId: me } } }],
  visit: [{ stores: { $none: { ownerId: me } } }],
  quote: [{ embargoed: false }],
  adopt: [{ 'team.public': { neq: false } }],
})
@PostOpPolicy({ 'team.id': 99, requiredPermission: 'archive' })
@ObjectType()
@Entity()
class Review {
  @Field(() => Int) @PrimaryColumn('int') id!: number;
  @Column('varchar') state!: string;
  @Column('int') authorId!: number;
  @Column('int', { nullable: true }) teamId!: number | null;
  @ManyToOne(() => Team) team!: Team | null;
  @ManyToMany(() => Store) @JoinTable() stores!: Store[];
  @Column('boolean', { select: false }) embargoed = false;
  @DeleteDateColumn() deletedAt?: Date;
  @PostOpPolicy({ $unless: { $may: 'own' } }) @Field({ nullable: true }) note?: string = 'note';
}

@StoredAs(Review, { trustLoaded: true })
@Actions({ read: [{ stores: { $every: { ownerId: me } } }] })
@ObjectType()
class TrustedReview {
  @Field(() => Int) id!: number;
}

const [ADMIN, MEMBER, REMOVED, AUTHOR] = [user(1), user(2), user(3), user(7)];
const [PRIVATE, PUBLIC, CLOSED] = [1, 2, 3];

describe.each(DATABASES)('on %s', (kind) => {
  let app: App;
  let source: DataSource;
  let rows: Json[];
  let selects: number;
  const reviews = () => source.getRepository(Review);
  const id = Args('id', { type: () => Int });

  @Resolver()
  class Reviews {
    @Query(() => [Review]) reviews() {
      return rows;
    }
    @Query(() => [TrustedReview]) trusted() {
      return rows;
    }
    @Query(() => Team) team() {
      return {};
    }
    @RequireAction('Review#edit', { withDeleted: true })
    @Mutation(() => Review, { nullable: true })
    async restore(@id _: number, @Fetched('Review') review: Review) {
      await reviews().restore(review.id);
      return review;
    }
    @RequireAction('Team#manage')
    @Mutation(() => Team, { nullable: true })
    async close(@id teamId: number) {
      await source.getRepository(Member).softDelete({ teamId });
      await source.getRepository(Team).softDelete(teamId);
      return { id: teamId };
    }
    @Subscription(() => Review) async *removed() {
      yield* rows.map((removed) => ({ removed }));
    }
  }
  const boot = (options: object = {}) =>
    start({
      providers: [Reviews],
      options: { fetchers: typeormFetchers(source), maxLookups: 10, ...options },
      graphql: { subscriptions: { 'graphql-ws': true } },
    });
  const shown = async (given: object[], caller: object, field = 'reviews') => {
    // An earlier answer may not have waited for all of its queries. On one connection, this one does.
    await source.query('SELECT 1');
    [rows, selects] = [given, 0];
    const { data, codes } = await app.ask(`{ ${field} { id } }`, caller as never);
    expect(codes).toEqual([]);
    return data[field].map((row: Json) => row.id);
  };
  const can = (caller: object, action: string, question: Json) =>
    app.service.can({ user: caller }, `Review#${action}`, question);

  beforeAll(async () => {
    source = await openDatabase(kind, [Team, Member, Store, Review], { poolSize: 1 });
    const deletedAt = new Date();
    await source.getRepository(Team).insert([
      { id: PRIVATE, public: false },
      { id: PUBLIC, public: true },
      { id: CLOSED, public: false, deletedAt },
      { id: 4, public: false },
    ]);
    await source
      .getRepository(Member)
      .insert([
        ...[PRIVATE, CLOSED, 4].map((teamId) => ({ teamId, userId: 1, isAdmin: true })),
        { teamId: PRIVATE, userId: 2 },
        { teamId: PRIVATE, userId: 3, isAdmin: true, deletedAt },
      ]);
    const stores = await source
      .getRepository(Store)
      .save([1, 2].map((id) => ({ id, ownerId: id })));
    const review = { state: 'PUBLISHED', authorId: 7, teamId: PRIVATE, embargoed: false };
    await reviews().save([
      { ...review, id: 1, stores, embargoed: true },
      { ...review, id: 2, teamId: CLOSED },
      { ...review, id: 3, deletedAt, stores },
      { ...review, id: 4, deletedAt },
    ]);
    source.subscribers.push({
      afterQuery: ({ query }) => void (selects += +query.startsWith('SELECT')),
    });
    app = await boot();
  });
  afterAll(() => source.destroy());
  beforeEach(() => void (app.logs.length = 0));

  test('a relation that the query narrowed proves neither $every nor $none', async () => {
    rows = await reviews().find({
      where: { id: 1, stores: { id: 1 } },
      relations: { stores: true },
    });
    expect(rows[0].stores).toHaveLength(1);
    expect((await app.ask('{ reviews { note } }', ADMIN)).data.reviews).toEqual([{ note: null }]);
    const value = rows[0];
    expect([await can(MEMBER, 'visit', { value }), await can(MEMBER, 'sell', { value })]).toEqual([
      false,
      true,
    ]);
  });

  test('with trustLoaded it does, and no query is made', async () => {
    expect(await shown([{ id: 1, stores: [{ ownerId: 1 }] }], ADMIN, 'trusted')).toEqual([1]);
    expect(selects).toBe(0);
    expect(await shown([{ id: 1 }], ADMIN, 'trusted')).toEqual([]);
  });

  test('what a row says is never overruled', async () => {
    expect(await shown([{ id: 1 }], MEMBER)).toEqual([1]);
    expect(await shown([{ id: 1, state: 'DRAFT' }], MEMBER)).toEqual([]);
    expect(await shown([{ id: 1, state: 'DRAFT' }], AUTHOR)).toEqual([1]);
    expect(await shown([{ id: 1, teamId: PUBLIC }], REMOVED)).toEqual([1]);
  });

  test('a soft-deleted related row never counts, and a soft-deleted row is found', async () => {
    const all = await reviews().find({
      withDeleted: true,
      relations: { team: { members: true } },
      order: { id: 'ASC' },
    });
    expect(await shown(all, REMOVED)).toEqual([]);
    expect(await shown(all, ADMIN)).toEqual([1, 3, 4]);
    expect(await shown([{ id: 3 }], MEMBER)).toEqual([3]);
    expect(await can(REMOVED, 'edit', { value: all[0] })).toBe(false);
  });

  test('a column that is not selected by default is not judged by its initializer', async () => {
    const value = await reviews().findOneByOrFail({ id: 1 });
    expect(value.embargoed).toBe(false);
    for (const question of [{ value }, { key: 1 }])
      expect(await can(ADMIN, 'quote', question)).toBe(false);
    expect(await can(AUTHOR, 'quote', { key: 2 })).toBe(true);
  });

  test.each([
    ['is null', { teamId: null }, true],
    ['names a soft-deleted record', { teamId: CLOSED }, true],
    ['names no record', { teamId: 50 }, false],
    [
      'comes from the loaded record, which is not believed',
      { team: { id: PRIVATE, public: true } },
      false,
    ],
    ['comes from the loaded record', { team: { id: PUBLIC } }, true],
    ['disagrees with the loaded record', { teamId: PUBLIC, team: { id: PRIVATE } }, false],
  ])('an unsaved row whose foreign key %s', async (_, row, allowed) => {
    expect(await can(AUTHOR, 'adopt', { value: { authorId: 7, ...row } })).toBe(allowed);
  });

  test.each([
    ['has no key', {}],
    ['is gone', { id: 500 }],
  ])('where a row %s, what is loaded proves only $some', async (_, key) => {
    const value = {
      ...key,
      state: 'PUBLISHED',
      authorId: 0,
      teamId: PUBLIC,
      stores: [{ ownerId: 1 }],
    };
    expect([
      await can(ADMIN, 'sell', { value }),
      await can(ADMIN, 'own', { value }),
      await can(MEMBER, 'visit', { value }),
    ]).toEqual([true, false, false]);
  });

  test('1,000 rows take one query for a relation, whatever rules and grants start from it', async () => {
    const many = Array.from({ length: 1000 }, (_, index) => ({
      id: index,
      authorId: 0,
      state: index % 4 < 2 ? 'DRAFT' : 'PUBLISHED',
      teamId: index % 2 ? PRIVATE : PUBLIC,
    }));
    expect(await shown(many, ADMIN)).toHaveLength(750);
    expect(selects).toBe(1);
    expect(await shown(many.map((row) => ({ ...row, id: undefined })).slice(0, 2), MEMBER)).toEqual(
      [],
    );
  });

  test('a subscriber hears that a row was deleted, by its foreign key', async () => {
    rows = [PRIVATE, CLOSED].map((teamId) => ({
      id: 900 + teamId,
      teamId,
      authorId: 0,
      state: 'PUBLISHED',
    }));
    const stream = app.subscribe('subscription { removed { id } }', MEMBER);
    await until(() => stream.ended);
    expect(stream.replies.map(({ data }) => data.removed.id)).toEqual([901]);
  });

  test('withDeleted finds the record to restore', async () => {
    expect(await can(ADMIN, 'edit', { key: 4 })).toBe(false);
    expect(await can(ADMIN, 'edit', { key: 4, withDeleted: true })).toBe(true);
    expect((await app.ask('mutation { restore(id: 4) { id } }', REMOVED)).codes).toEqual([
      'FORBIDDEN',
    ]);
    expect((await app.ask('mutation { restore(id: 4) { id } }', ADMIN)).data).toEqual({
      restore: { id: 4 },
    });
    expect(await can(ADMIN, 'edit', { key: 4 })).toBe(true);
  });

  test('a record that the mutation soft-deleted, with its members, keeps its verdict', async () => {
    expect((await app.ask('mutation { close(id: 4) { id } }', ADMIN)).data).toEqual({
      close: { id: 4 },
    });
  });

  test('the log says once why a row was not found', async () => {
    const fresh = await boot();
    rows = [{ id: 600 }, { id: 601 }];
    for (const _ of [1, 2])
      expect((await fresh.ask('{ reviews { id } }', ADMIN)).data.reviews).toEqual([]);
    expect(fresh.logs).toEqual([
      expect.stringMatching(
        /A rule on Review reads \w+.*no Review with the row's id was found.*@StoredAs/,
      ),
    ]);
  });

  test('a listener hears which clause failed in the database, under the userId option', async () => {
    const decisions: Decision[] = [];
    const heard = await boot({
      onDecision: (decision: Decision) => decisions.push(decision),
      userId: ({ id }: Json) => `user ${id}`,
    });
    rows = [{ id: 1, state: 'DRAFT', authorId: 7, teamId: PRIVATE }];
    await heard.ask('{ reviews { id } }', MEMBER);
    await heard.ask('mutation { restore(id: 1) { id } }', MEMBER);
    expect(decisions.map((each) => [each.userId, String(each)])).toEqual([
      [
        'user 2',
        expect.stringMatching(
          /state is not "PUBLISHED"; Team#manage is not allowed on team; authorId/,
        ),
      ],
      ['user 2', expect.stringContaining('Team#manage is not allowed on team')],
    ]);
  });
});
