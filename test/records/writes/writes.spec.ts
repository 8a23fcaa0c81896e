import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { currentUser, arg, now, type BatchLookup } from 'nestjs-absinthe-permission';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  PrimaryColumn,
  type DataSource,
} from 'typeorm';
import { start, startupError, type App } from '../../support/app.js';
import { DATABASES, openDatabase, upTo } from '../../support/databases.js';
import type { Json } from '../../support/model.js';
import { schemaFirst } from '../../support/schema-first.js';

const me = currentUser('id');

@Entity()
class Project {
  @PrimaryColumn('int') id!: number;
  @Column('int') leadId!: number;
  @Column('boolean', { default: false }) public!: boolean;
  @DeleteDateColumn() deletedAt?: Date;
}
@Entity()
class Ticket {
  @PrimaryColumn('int') id!: number;
  @Column('int') ownerId!: number;
  @Column('varchar', { nullable: true }) reviewer!: string | null;
  @Column('varchar', { default: 'OPEN' }) state!: string;
  @Column('varchar', { default: '' }) title!: string;
  @Column('int', { nullable: true }) projectId!: number | null;
  @ManyToOne(() => Project) project!: Project | null;
  @ManyToMany(() => Project) @JoinTable() mirrors!: Project[];
  @DeleteDateColumn() deletedAt?: Date;
}

const SDL = `
  scalar JSON
  type Project { id: ID }
  type Ticket { id: ID title: String project: Project }
  input Change { id: ID ownerId: Int reviewer: String title: String state: String projectId: ID project: JSON mirrorIds: [ID!] }
  input Edit { id: ID title: String state: String }
  type Query { ticket: Ticket }
  type Mutation {
    update(input: Change): Boolean
    updateAll(inputs: [Change!]!): Boolean
    create(input: Change): Boolean
    close(ids: [ID!]!): Boolean
    move(id: ID!, to: ID): Boolean
    edit(input: Edit!): Boolean
  }`;
const inMyProject = { project: { $may: 'Project#read' } };
const action = (name: string, options: object) => ({
  requireAction: { action: `Ticket#${name}`, ...options },
});
const RULES = {
  Project: { actions: { read: [{ public: true }, { leadId: me }] } },
  Ticket: {
    actions: {
      read: [inMyProject],
      edit: [{ ownerId: me, state: 'OPEN', reviewer: { neq: currentUser('token') } }],
      create: [{ ownerId: me, ...inMyProject }],
      draft: [{ ownerId: me }],
      solo: [{ mirrors: { $none: { public: true } } }],
      detach: [{ 'project.public': { neq: true } }],
      retitle: [{}],
    },
  },
  'Mutation.update': action('edit', { inputKey: 'input.id', changes: 'input' }),
  'Mutation.updateAll': action('edit', { inputKey: 'inputs.id', changes: 'inputs' }),
  'Mutation.create': action('create', { creates: ['input', { ownerId: me }] }),
  'Mutation.close': action('edit', {
    inputKey: 'ids',
    changes: { state: 'CLOSED' },
    afterwards: 'Ticket#read',
  }),
  'Mutation.move': action('edit', { changes: { projectId: arg('to') } }),
  'Mutation.edit': action('retitle', { inputKey: 'input.id' }),
  'Edit.state': action('edit', { inputKey: 'id' }),
};

const TOKEN = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const ann = { id: 1, token: TOKEN };
const [MINE, ALSO_MINE, THEIRS, GONE] = [1, 2, 3, 4];
const projects = [
  { id: MINE, leadId: 1, public: false },
  { id: ALSO_MINE, leadId: 1, public: false },
  { id: THEIRS, leadId: 2, public: false },
];
const ticket = { state: 'OPEN', reviewer: null, projectId: MINE };
const tickets = [1, 2, 3].map((id) => ({ ...ticket, id, ownerId: id === 3 ? 2 : 1 }));

let writes = 0;
const setUp = (fetchers: object, rules: object = RULES) =>
  schemaFirst(
    SDL,
    { fetchers, rules },
    {
      Mutation: Object.fromEntries(
        ['update', 'updateAll', 'create', 'close', 'move', 'edit'].map((name) => [
          name,
          () => ++writes > 0,
        ]),
      ),
    },
  );
const allows = async (app: App, call: string, variables?: object) => {
  writes = 0;
  const header = variables ? '($inputs: [Change!]!)' : '';
  const { codes } = await app.ask(`mutation ${header} { ${call} }`, ann, variables);
  expect([codes, writes]).toEqual(codes.length > 0 ? [['FORBIDDEN'], 0] : [[], 1]);
  return writes === 1;
};

const CASES: [string, boolean][] = [
  ['update(input: { id: 1, title: "x" })', true],
  [`update(input: { id: 1, ownerId: 2, projectId: ${THEIRS} })`, false],
  ['update(input: { id: 1, ownerId: 2 })', false],
  ['update(input: { id: 3, ownerId: 1 })', false],
  [`update(input: { id: 1, projectId: ${ALSO_MINE} })`, true],
  [`update(input: { id: 1, projectId: ${THEIRS} })`, false],
  [`update(input: { id: 1, projectId: ${GONE} })`, false],
  ['update(input: { id: 1, projectId: null })', false],
  ['update(input: { id: 1, state: null })', false],
  [`update(input: { id: 1, project: { id: ${ALSO_MINE} } })`, true],
  [`update(input: { id: 1, project: { connect: { id: ${ALSO_MINE} } } })`, true],
  [`update(input: { id: 1, project: { connect: { id: ${THEIRS} } } })`, false],
  [`update(input: { id: 1, project: { id: ${THEIRS}, public: true } })`, false],
  ['update(input: { id: 1, project: { create: { public: true } } })', false],
  [`update(input: { id: 1, projectId: ${MINE}, project: { id: ${ALSO_MINE} } })`, false],
  ['update(input: { id: 1, reviewer: "someone" })', true],
  [`update(input: { id: 1, reviewer: "${TOKEN.toUpperCase()}" })`, false],
  ['update', false],
  [`updateAll(inputs: [{ id: 1, title: "x" }, { id: 2, projectId: ${ALSO_MINE} }])`, true],
  ['updateAll(inputs: [{ id: 1, title: "x" }, { id: 2, ownerId: 2 }])', false],
  ['updateAll(inputs: [{ id: 1, title: "x" }, { id: "01", title: "y" }])', false],
  ['updateAll(inputs: [])', false],
  ['close(ids: [1, 2])', true],
  ['close(ids: [1, 3])', false],
  ['move(id: 1)', true],
  [`move(id: 1, to: ${THEIRS})`, false],
  ['move(id: 1, to: null)', false],
  [`create(input: { projectId: ${MINE} })`, true],
  [`create(input: { projectId: ${MINE}, ownerId: 2 })`, true],
  [`create(input: { projectId: ${MINE}, id: 5000 })`, true],
  [`create(input: { projectId: ${MINE}, id: 3 })`, false],
  [`create(input: { projectId: ${MINE}, id: "+3" })`, false],
  [`create(input: { project: { id: ${THEIRS}, public: true } })`, false],
  [`create(input: { project: { id: ${ALSO_MINE}, public: false } })`, true],
  ['create(input: { title: "x" })', false],
  ['create', false],
  ['edit(input: { id: 3, title: "x" })', true],
  ['edit(input: { id: 3, state: "CLOSED" })', false],
  ['edit(input: { id: 3, state: null })', false],
  ['edit(input: { id: 1, state: "CLOSED" })', true],
];

describe.each(DATABASES)('on %s', (kind) => {
  let app: App;
  let source: DataSource;
  let selects = 0;
  const can = (name: string, question: Json) =>
    app.service.can({ user: ann }, `Ticket#${name}`, question);

  beforeAll(async () => {
    source = await openDatabase(kind, [Project, Ticket]);
    const deletedAt = new Date();
    await source.getRepository(Project).insert([...projects, { id: GONE, leadId: 1, deletedAt }]);
    await source
      .getRepository(Ticket)
      .insert([...tickets, { ...ticket, id: 4, ownerId: 2, deletedAt }]);
    const columns = ['id', 'ownerId', 'projectId'].map((name) => source.driver.escape(name));
    await source.query(
      `INSERT INTO ticket (${columns}) SELECT i + 10, 1, ${MINE} FROM ${upTo(1000)}`,
    );
    source.subscribers.push({ afterQuery: () => void selects++ });
    app = await start(setUp(typeormFetchers(source)));
  });
  afterAll(() => source.destroy());
  beforeEach(() => void (selects = 0));

  test.each([...CASES, [`create(input: { projectId: ${MINE}, id: 4 })`, false]])(
    '%s: %s',
    async (call, allowed) => {
      expect([await allows(app, call as string), app.logs]).toEqual([allowed, []]);
    },
  );

  test('1,000 items take a fixed number of queries', async () => {
    const inputs = Array.from({ length: 1000 }, (_, index) =>
      index % 3 ? { id: index + 11, projectId: (index % 2) + 1 } : { id: index + 11, title: 'x' },
    );
    expect([await allows(app, 'updateAll(inputs: $inputs)', { inputs }), selects]).toEqual([
      true,
      2,
    ]);
  });

  test('can takes changes and creates as plain data', async () => {
    expect(
      await can('edit', { key: 1, changes: { projectId: ALSO_MINE, ownerId: undefined } }),
    ).toBe(true);
    expect(await can('edit', { key: 1, changes: { ownerId: me } })).toBe(false);
    expect(await can('edit', { key: 1, changes: { state: { set: 'OPEN' } } })).toBe(false);
    expect(await can('edit', { key: 1, changes: { 'project.public': true } })).toBe(false);
    expect(
      await can('edit', { key: 1, changes: { state: 'CLOSED' }, afterwards: 'Ticket#read' }),
    ).toBe(true);
    expect(await can('create', { creates: { ownerId: 1, projectId: MINE } })).toBe(true);
    expect(await can('create', { creates: { ownerId: 1, projectId: THEIRS } })).toBe(false);
    await expect(can('edit', { value: {}, changes: {} })).rejects.toThrow('give { key: id }');
  });

  test("a change may not give a record another one's key", async () => {
    expect(await can('edit', { key: 1, changes: { id: 1 } })).toBe(true);
    expect(await can('edit', { key: 1, changes: { id: 3 } })).toBe(false);
  });

  test('a create needs no read, and what it omits is unknown', async () => {
    expect(await can('draft', { creates: { ownerId: 1, projectId: THEIRS } })).toBe(true);
    expect([
      await can('solo', { creates: {} }),
      await can('solo', { creates: { mirrors: [] } }),
    ]).toEqual([false, true]);
    const detached = (projectId: unknown) => can('detach', { creates: { projectId } });
    expect(await Promise.all([null, THEIRS, GONE, 99, undefined].map(detached))).toEqual([
      true,
      true,
      false,
      false,
      false,
    ]);
  });

  test('a list of keys for a relation makes it unknown', async () => {
    expect(await can('solo', { key: 1, changes: { title: 'x' } })).toBe(true);
    expect(await can('solo', { key: 1, changes: { mirrorIds: [THEIRS] } })).toBe(false);
  });

  test('explain says which time failed', async () => {
    const explain = async (key: number) =>
      String(
        await app.service.explain({ user: ann }, 'Ticket#edit', {
          key,
          changes: { projectId: THEIRS },
        }),
      );
    expect(await explain(1)).toBe(
      'Ticket#edit refused after the change: Project#read is not allowed on project',
    );
    expect(await explain(3)).toMatch(/^Ticket#edit refused: ownerId is not/);
  });

  test("a changed foreign key is decoded as its type's keys are", async () => {
    const storedAs = { decode: (id: string) => /^P(\d)$/.exec(id)![1] };
    const encoded = await start(
      setUp(typeormFetchers(source), { ...RULES, Project: { ...RULES.Project, storedAs } }),
    );
    const moves = (to: string) => allows(encoded, `move(id: 1, to: "${to}")`);
    expect([await moves('P2'), await moves('P3'), await moves('2')]).toEqual([true, false, false]);
  });

  test.each([
    [{ changes: 'inpt' }, 'Did you mean "input"?'],
    [{ changes: 'input.title' }, 'Expected changes to name an object'],
    [{ changes: { stat: 'x' } }, 'Did you mean "state"?'],
    [{ changes: { 'project.public': true } }, '"project.public" is no property of Ticket'],
    [{ changes: { project: { id: 1 } } }, 'For a relation, give its key'],
    [{ changes: [] }, 'at least one entry'],
    [{ afterwards: 'Ticket#read' }, 'afterwards needs changes'],
    [{ changes: 'input', afterwards: 'Project#read' }, 'an action such as "Ticket#read"'],
    [{ creates: 'input' }, 'inputKey is for a stored record'],
    [
      { action: 'Ticket#create', inputKey: undefined, creates: { ownerId: me, deletedAt: now() } },
      'reads "project", which creates does not give',
    ],
  ])('%j stops start-up', async (options, message) => {
    const rules = {
      ...RULES,
      'Mutation.update': action('edit', { inputKey: 'input.id', ...options }),
    };
    expect(await startupError(setUp(typeormFetchers(source), rules))).toContain(message);
  });
});

describe('with hand-written fetchers', () => {
  const among = (records: Json[]) => ({
    fetchMany: ({ values }: BatchLookup) =>
      records.filter(({ id }) => values.map(Number).includes(id)),
  });
  const Ticket = among(tickets.map((each) => ({ ...each, project: projects[0] })));
  let app: App;
  beforeAll(async () => {
    app = await start(setUp({ Ticket, Project: among(projects) }));
  });

  test.each(CASES)('%s: %s', async (call, allowed) => {
    expect([await allows(app, call), app.logs]).toEqual([allowed, []]);
  });

  test('a key that no fetcher can follow is refused, and the log says what to declare', async () => {
    const alone = await start(setUp({ Ticket }));
    expect([await allows(alone, `move(id: 1, to: ${MINE})`), alone.logs]).toEqual([true, []]);
    expect(await allows(alone, `move(id: 1, to: ${THEIRS})`)).toBe(false);
    expect(alone.logs).toEqual([
      expect.stringContaining('make project a field of a type that has a fetcher'),
    ]);
  });

  test('a key by another name does not leave the old record to be judged', async () => {
    const { projectId: boardId, ...rest } = tickets[0]!;
    const { service } = await start(
      setUp({ Ticket: among([{ ...rest, boardId, project: projects[0] }]) }),
    );
    const can = (changes: object) => service.can({ user: ann }, 'Ticket#edit', { key: 1, changes });
    expect([await can({ boardId: MINE }), await can({ boardId: THEIRS })]).toEqual([true, false]);
  });
});

test('the audit and start-up name writes that return a payload or no object', async () => {
  const sdl = `type Note { id: ID } type Payload { note: Note } type Token { text: String } type Query { note: Note }
    type Mutation { save: Payload wipe: Boolean ping: Int purge: Boolean hello: String login: Token add(id: ID): Payload more: ID }`;
  const rules = {
    Note: { actions: { create: [{}] } },
    'Mutation.ping': { requireUser: true },
    'Mutation.purge': { requiredPermission: 'admin' },
    'Mutation.hello': { allowAnyone: true },
    'Mutation.add': { requireAction: { action: 'Note#create', creates: { id: arg('id') } } },
  };
  const { service, logs } = await start(
    schemaFirst(sdl, { rules, fetchers: { Note: () => null } }),
  );
  const names = (list: readonly Json[] = []) =>
    list.map(({ coordinate }) => coordinate.replace('Mutation.', ''));
  expect(names(service.audit().uncheckedWrites)).toEqual(['more', 'ping', 'save', 'wipe']);
  expect(names(service.audit().open)).not.toContain('add');
  expect(logs).toEqual([
    expect.stringMatching(/4 mutations check no record.*Mutation.save returns Note in Payload.*…/),
  ]);
});
