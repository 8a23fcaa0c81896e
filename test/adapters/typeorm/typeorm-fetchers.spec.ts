import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { Args, Field, ID, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import {
  Actions,
  arg,
  currentUser,
  Fetched,
  PostOpPolicy,
  PreOpPolicy,
  RequireAction,
} from 'nestjs-absinthe-permission';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type Relation,
} from 'typeorm';
import { start, type App } from '../../support/app.js';
import { user } from '../../support/client.js';
import { DATABASES, openDatabase, upTo } from '../../support/databases.js';
import { hiding } from '../../support/apps/hiding.js';
import { byId } from '../../support/apps/policies.js';

const me = currentUser('id');

@Actions<Project>({
  read: [{ members: { $some: { userId: me } } }],
  manage: [{ members: { $some: { userId: me, role: 'ADMIN' } } }],
})
@ObjectType()
@Entity()
class Project {
  @Field(() => ID) @PrimaryColumn('int') id!: number;
  @OneToMany(() => Member, (member) => member.project) members!: Member[];
}

@Entity()
class Member {
  @PrimaryColumn('int') projectId!: number;
  @PrimaryColumn('int') userId!: number;
  @Column('text') role!: string;
  @ManyToOne(() => Project, (project) => project.members) project!: Relation<Project>;
}

@Actions<Ticket>({
  read: [{ project: { $may: 'Project#read' } }],
  edit: [{ project: { $may: 'Project#manage' } }],
  sign: [{ authorId: me }],
  pin: [{ project: { $may: 'Project#manage' }, $when: ({ value }) => value.id % 2 === 1 }],
})
@ObjectType()
@Entity()
class Ticket {
  @Field(() => ID) @PrimaryColumn('int') id!: number;
  @Column('uuid', { nullable: true, unique: true }) token?: string;
  @Column('int', { select: false, default: 2 }) authorId!: number;
  @Field(() => Project) @ManyToOne(() => Project) project!: Project;
  @DeleteDateColumn() deletedAt?: Date;
  @PostOpPolicy({ $unless: { $may: 'edit' } })
  @Field(() => String, { nullable: true })
  @Column('varchar', { default: 'note' })
  note?: string;
  @PostOpPolicy({ $unless: { authorId: me } })
  @Field(() => String, { nullable: true })
  @Column('varchar', { default: 'draft' })
  draft?: string;
}

const [ADMIN, VIEWER, OUTSIDER] = [user(1), user(2), user(0)];
const TOKEN = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const [BIG, SMALL, OTHER] = [1, 2, 3];

describe.each(DATABASES)('on %s', (kind) => {
  let app: App;
  let source: DataSource;
  /** How many rows each SELECT gave. */
  let selects: number[] = [];
  const id = Args('id', { type: () => ID });

  @Resolver()
  class Tickets {
    @Query(() => [Ticket]) async tickets() {
      const rows = await source.getRepository(Ticket).find({ order: { id: 'ASC' }, take: 1000 });
      selects = [];
      return rows;
    }
    @RequireAction('Ticket#edit')
    @Mutation(() => String, { nullable: true })
    edit(@id _: string, @Fetched('Ticket') ticket: Ticket) {
      return ticket.note;
    }
    @RequireAction('Ticket#edit', { remoteKey: 'token' })
    @Mutation(() => Boolean, { nullable: true })
    byToken(@id _: string) {
      return true;
    }
    @RequireAction('Ticket#pin')
    @Mutation(() => Boolean, { nullable: true })
    pin(@id _: string) {
      return true;
    }
    @PreOpPolicy({
      remoteContext: byId('Ticket', { 'project.members.userId': 0 }, { ifNotFound: 'skip' }),
      requiredPermission: 'p',
    })
    @Mutation(() => Boolean, { nullable: true })
    upsert(@id _: string) {
      return true;
    }
    @RequireAction('Ticket#edit')
    @Mutation(() => Ticket, { nullable: true })
    async remove(@id _: string, @Fetched('Ticket') ticket: Ticket) {
      await source.getRepository(Ticket).softDelete(ticket.id);
      return ticket;
    }
    @RequireAction('Ticket#edit', { remoteKey: 'token' })
    @Mutation(() => Ticket, { nullable: true })
    erase(@id _: string, @Fetched('Ticket') ticket: Ticket) {
      return source.getRepository(Ticket).remove(ticket);
    }
    @RequireAction('Ticket#edit')
    @Mutation(() => Ticket, { nullable: true })
    async giveAway(@id _: string, @Fetched('Ticket') ticket: Ticket) {
      await source.getRepository(Ticket).update(ticket.id, { project: { id: OTHER } });
      return ticket;
    }
  }

  beforeAll(async () => {
    source = await openDatabase(kind, [Project, Member, Ticket]);
    await source.getRepository(Project).insert([BIG, SMALL, OTHER].map((id) => ({ id })));
    const [projectId, userId] = ['projectId', 'userId'].map((name) => source.driver.escape(name));
    await source.query(
      `INSERT INTO ${source.driver.escape('member')} (${projectId}, ${userId}, role)
       SELECT ${BIG}, i, CASE WHEN i = 1 THEN 'ADMIN' ELSE 'VIEWER' END FROM ${upTo(20_000)}`,
    );
    await source.getRepository(Member).insert([
      { projectId: SMALL, userId: 1, role: 'ADMIN' },
      { projectId: OTHER, userId: 0, role: 'ADMIN' },
    ]);
    await source.query(
      `INSERT INTO ticket (id, ${projectId})
       SELECT i, CASE WHEN i <= 900 THEN ${BIG} WHEN i <= 1000 THEN ${OTHER} ELSE ${SMALL} END
       FROM ${upTo(1010)}`,
    );
    await source.getRepository(Ticket).update(1, { token: TOKEN });
    source.subscribers.push({
      afterQuery({ query, rawResults }) {
        if (query.startsWith('SELECT')) selects.push((rawResults.rows ?? rawResults).length);
      },
    });
    app = await start({ providers: [Tickets], options: { fetchers: typeormFetchers(source) } });
  });
  afterAll(() => source.destroy());
  beforeEach(() => void (selects = []));

  test('one member of 20,000 takes one query of one row, which @Fetched gets too', async () => {
    expect((await app.ask('mutation { edit(id: 1) }', ADMIN)).data).toEqual({ edit: 'note' });
    expect(selects).toEqual([1]);
    expect((await app.ask('mutation { edit(id: 1) }', VIEWER)).codes).toEqual(['FORBIDDEN']);
    expect(selects).toEqual([1, 0]);
  });

  test('1,000 rows without relations take one more query for each rule', async () => {
    expect((await app.ask('{ tickets { id } }', VIEWER)).data.tickets).toHaveLength(900);
    expect(selects).toEqual([900]);
    const { data } = await app.ask('{ tickets { note } }', OUTSIDER);
    expect([data.tickets, selects]).toEqual([Array(100).fill({ note: 'note' }), [100, 100]]);
    expect((await app.ask('{ tickets { note } }', VIEWER)).data.tickets[0]).toEqual({ note: null });
  });

  test('can on 1,000 keys takes one query', async () => {
    const context = { user: ADMIN };
    const asking = Array.from({ length: 1000 }, (_, index) =>
      app.service.can(context, 'Ticket#edit', { key: index + 1 }),
    );
    expect([(await Promise.all(asking)).filter(Boolean).length, selects]).toEqual([900, [900]]);
  });

  test('a column that is not selected by default is judged by the database', async () => {
    const draftFor = async (caller: typeof ADMIN) =>
      (await app.ask('{ tickets { draft } }', caller)).data.tickets[0].draft;
    expect([await draftFor(VIEWER), await draftFor(ADMIN)]).toEqual(['draft', null]);
  });

  test.each([
    ['edit(id: "abc")', false],
    ['edit(id: "1.5")', false],
    ['edit(id: "99999999999999999999")', false],
    ['edit(id: "3000000000")', false],
    ['edit(id: "1\\u0000")', false],
    ['byToken(id: "abc")', false],
    ['byToken(id: "ffffffff-ffff-ffff-0fff-ffffffffffff")', false],
    [`byToken(id: "${TOKEN}")`, true],
    // `$when` is no query, so the relations are loaded.
    ['pin(id: 1001)', true],
    ['pin(id: 1002)', false],
    ['upsert(id: 1)', true],
    ['upsert(id: 5000)', true],
    ['upsert(id: 901)', false],
    ['upsert(id: "abc")', true],
    // A handler's query may find ticket 901 for each of these, so none is "not found".
    ...[' 901', '+901', '901e0', '0x385', '9_01', '901st'].map((key): [string, boolean] => [
      `upsert(id: "${key}")`,
      false,
    ]),
  ])('%s: %s, and no error', async (call, allowed) => {
    const logged = app.logs.length;
    expect((await app.ask(`mutation { ${call} }`, ADMIN)).codes).toEqual(
      allowed ? [] : ['FORBIDDEN'],
    );
    expect(app.logs.slice(logged)).toEqual([]);
  });

  test('the owner gets back what they deleted, which is then not found', async () => {
    const remove = () => app.ask('mutation { remove(id: 1003) { id note } }', ADMIN);
    expect((await remove()).data).toEqual({ remove: { id: '1003', note: 'note' } });
    expect((await remove()).codes).toEqual(['FORBIDDEN']);
  });

  test('also if it was named by another key, and remove() took its id off', async () => {
    const token = TOKEN.replace('a', 'b');
    await source.getRepository(Ticket).update(1008, { token });
    const { data } = await app.ask(`mutation { erase(id: "${token}") { note } }`, ADMIN);
    expect(data).toEqual({ erase: { note: 'note' } });
    expect(await source.getRepository(Ticket).existsBy({ id: 1008 })).toBe(false);
  });

  test('a record that the write put out of reach is hidden', async () => {
    const { data, codes } = await app.ask('mutation { giveAway(id: 1004) { id } }', ADMIN);
    expect([data, codes]).toEqual([{ giveAway: null }, []]);
  });

  test('explain loads the record, and so has the reasons', async () => {
    expect(String(await app.service.explain({ user: VIEWER }, 'Ticket#edit', { key: 1005 }))).toBe(
      'Ticket#edit refused: Project#manage is not allowed on project',
    );
  });

  test('explain agrees with can on a column that the loaded record lacks', async () => {
    const explain = (user: object) => app.service.explain({ user }, 'Ticket#sign', { key: 1 });
    expect([(await explain(VIEWER)).allowed, (await explain(ADMIN)).allowed]).toEqual([
      true,
      false,
    ]);
  });

  test('a rule that SQL cannot judge exactly is left to the check in memory', async () => {
    // To the check, '0x7' may be the ID 7. SQL would take it for another, and let it through.
    await source.getRepository(Ticket).update(1006, { note: '0x7' });
    const rules = await hiding({ other: { note: arg('id') } });
    const matching = async (id: string) => {
      const filter = (await rules.filterFor('other', {}, id)) as never;
      const lookup = { key: 'id', values: [1006, 1007], filter };
      return typeormFetchers(source).Ticket!.fetchMatching!(lookup, {}, {});
    };
    expect(await matching('NOTE')).toMatchObject([{ id: 1006 }]);
    expect(await matching('7')).toBeUndefined();
  });

  test('the fetchers show nothing of the data source to Nest 10, which serializes options', () => {
    expect(JSON.stringify(typeormFetchers(source))).toBe('{"Project":{},"Member":{},"Ticket":{}}');
  });

  test.each([
    ['Member', 'id', 'its primary key is composite (projectId, userId)'],
    ['Member', 'userId', 'its primary key is composite'],
    ['Ticket', 'tokn', 'Did you mean "token"?'],
    ['Ticket', 'project', 'has no column "project"'],
  ])('%s by %s is an error that says why', async (entity, key, message) => {
    const fetch = async () =>
      typeormFetchers(source)[entity]!.fetchMany!({ key, values: [1] }, {}, {});
    await expect(fetch()).rejects.toThrow(message);
  });
});

test('a data source that is not initialized is refused', () => {
  expect(() => typeormFetchers(new DataSource({ type: 'sqljs' }))).toThrow('forRootAsync');
});
