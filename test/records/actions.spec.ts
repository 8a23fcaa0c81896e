import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import {
  Args,
  Field,
  InputType,
  Int,
  Mutation,
  ObjectType,
  Query,
  Resolver,
} from '@nestjs/graphql';
import {
  Actions,
  currentUser,
  Fetched,
  Fetcher,
  PostOpPolicy,
  RequireAction,
  type BatchLookup,
} from 'nestjs-absinthe-permission';
import { start, type App } from '../support/app.js';
import { user } from '../support/client.js';

const me = currentUser('id');

@Actions<Project>({
  read: [{ public: true }, { members: { $some: { userId: me } } }, { $has: 'view_all' }],
  manage: [{ members: { $some: { userId: me, role: 'ADMIN' } } }],
})
@ObjectType()
class Project {
  @Field(() => Int) id!: number;
  public!: boolean;
  members!: { userId: number; role: string }[];
}

@Actions<Ticket>({
  read: [{ project: { $may: 'Project#read' } }],
  edit: [{ creatorId: me, state: { neq: 'CLOSED' } }, { project: { $may: 'Project#manage' } }],
  purge: [],
})
@ObjectType()
class Ticket {
  @Field(() => Int) id!: number;
  creatorId!: number;
  state!: string;
  @Field(() => Project) project!: Project;
  @PostOpPolicy({ $unless: { $may: 'edit' } })
  @Field(() => String, { nullable: true })
  note?: string;
}

const [ADMIN, VIEWER, OUTSIDER] = [user(1), user(2), user(3)];
const closed = {
  id: 1,
  public: false,
  members: [
    { userId: 1, role: 'ADMIN' },
    { userId: 2, role: 'VIEWER' },
  ],
};
const open = { id: 2, public: true, members: [] };
const tickets: Ticket[] = [
  { id: 1, creatorId: 2, state: 'OPEN', project: closed, note: 'a' },
  { id: 2, creatorId: 2, state: 'CLOSED', project: closed, note: 'b' },
  // Its creator has left the project.
  { id: 3, creatorId: 3, state: 'OPEN', project: closed, note: 'c' },
  { id: 4, creatorId: 3, state: 'OPEN', project: open, note: 'd' },
];

let lookups: BatchLookup[] = [];
let written: unknown[] = [];
beforeEach(() => void ([lookups, written] = [[], []]));

const fetcherOf = (type: string, records: { id: number }[]) => {
  @Fetcher(type)
  class Records {
    fetchMany(lookup: BatchLookup) {
      lookups.push(lookup);
      return records.filter(({ id }) => lookup.values.includes(id));
    }
  }
  return Records;
};

@InputType()
class Move {
  @RequireAction('Project#manage')
  @Field(() => Int, { nullable: true })
  projectId?: number;
  @Field(() => [Move], { nullable: true }) more?: Move[];
}

const id = (name = 'id') => Args(name, { type: () => Int, nullable: true });

@Resolver()
class Tickets {
  @Query(() => [Ticket]) tickets() {
    return tickets;
  }
  @Query(() => [Ticket]) bare() {
    return tickets.map(({ id, note }) => ({ id, note }));
  }
  @RequireAction('Ticket#edit')
  @Mutation(() => Ticket, { nullable: true })
  edit(@id() _: number, @Fetched('Ticket') ticket: Ticket) {
    written.push(ticket.id);
    return ticket;
  }
  @RequireAction('Ticket#edit', { inputKey: 'ids', errorMessage: 'Not all yours' })
  @Mutation(() => Int, { nullable: true })
  editAll(@Args('ids', { type: () => [Int] }) ids: number[]) {
    return ids.length;
  }
  @RequireAction('Ticket#edit', { inputKey: 'parentId', optional: true })
  @Mutation(() => Boolean, { nullable: true })
  create(@id('parentId') _: number) {
    return true;
  }
  @Mutation(() => Boolean, { nullable: true }) move(@Args('to') _: Move) {
    return true;
  }
  @Mutation(() => Ticket, { nullable: true }) forgotten(@id() _: number) {
    return tickets[0];
  }
}

let app: App;
beforeAll(async () => {
  const fetchers = [fetcherOf('Ticket', tickets), fetcherOf('Project', [closed, open])];
  app = await start({ providers: [Tickets, ...fetchers] });
});

describe('read', () => {
  test.each([
    ['an admin', ADMIN, { 1: 'a', 2: 'b', 3: 'c', 4: null }],
    ['a viewer', VIEWER, { 1: 'a', 2: null, 3: null, 4: null }],
    ['an outsider', OUTSIDER, { 4: 'd' }],
    ['a holder of the permission', user(9, 'view_all'), { 1: null, 2: null, 3: null, 4: null }],
    ['nobody', undefined, { 4: null }],
  ])('%s sees the same whatever the resolver loaded', async (_, caller, notes) => {
    const expected = Object.entries(notes).map(([id, note]) => ({ id: Number(id), note }));
    expect((await app.ask('{ tickets { id note } }', caller)).data.tickets).toEqual(expected);
    expect(lookups).toEqual([]);
    expect((await app.ask('{ bare { id note } }', caller)).data.bare).toEqual(expected);
  });

  test('bare rows are fetched in one batch, with the relations that the rules read', async () => {
    await app.ask('{ bare { id note } }', VIEWER);
    expect(lookups).toEqual([
      { key: 'id', values: [1, 2, 3, 4], relations: ['project', 'project.members'] },
    ]);
  });
});

describe('@RequireAction', () => {
  test.each([
    [VIEWER, 1, true],
    [VIEWER, 2, false],
    [ADMIN, 2, true],
    [ADMIN, 4, false],
    [OUTSIDER, 4, true],
    // One cannot act on what one cannot see.
    [OUTSIDER, 3, false],
    [ADMIN, 99, false],
    [ADMIN, null, false],
  ])('%j on ticket %s: %s, as can says', async (caller, key, allowed) => {
    const { codes } = await app.ask(`mutation { edit(id: ${key}) { id } }`, caller);
    expect([codes, written]).toEqual(allowed ? [[], [key]] : [['FORBIDDEN'], []]);
    expect(lookups).toHaveLength(key === null ? 0 : 1);

    const value = tickets.find(({ id }) => id === key);
    expect(await app.service.can({ user: caller }, 'Ticket#edit', { key })).toBe(allowed);
    expect(await app.service.can({ user: caller }, 'Ticket#edit', { value })).toBe(allowed);
  });

  test('a missing record is refused exactly as a forbidden one', async () => {
    const [missing, forbidden] = await Promise.all(
      [9, 4].map((id) => app.ask(`mutation { edit(id: ${id}) { id } }`, ADMIN)),
    );
    expect(missing).toEqual(forbidden);
  });

  test.each([
    ['editAll(ids: [1, 2])', true],
    ['editAll(ids: [1, 4])', false],
    ['editAll(ids: [1, 99])', false],
    ['editAll(ids: [])', false],
    ['create', true],
    ['create(parentId: null)', true],
    ['create(parentId: 1)', true],
    ['create(parentId: 4)', false],
    ['move(to: {})', true],
    ['move(to: { projectId: null })', true],
    ['move(to: { projectId: 1, more: [{ projectId: 1 }] })', true],
    ['move(to: { projectId: 2 })', false],
    ['move(to: { projectId: 1, more: [{}, { more: [{ projectId: 2 }] }] })', false],
  ])('%s: %s', async (call, allowed) => {
    const { codes } = await app.ask(`mutation { ${call} }`, ADMIN);
    expect(codes).toEqual(allowed ? [] : ['FORBIDDEN']);
    expect(lookups.length).toBeLessThanOrEqual(1);
  });

  test('errorMessage replaces the message', async () => {
    const { errors } = await app.ask('mutation { editAll(ids: [4]) }', ADMIN);
    expect(errors[0]?.message).toBe('Not all yours');
  });
});

describe('asking', () => {
  const explain = async (caller: object, coordinate: string, question: object) =>
    String(await app.service.explain({ user: caller }, coordinate, question));

  test('explain says why each grant failed', async () => {
    const sentence =
      "Ticket#edit refused: creatorId is not the caller's id; Project#manage is not allowed on project";
    expect(await explain(VIEWER, 'Ticket#edit', { value: tickets[3] })).toBe(sentence);
    expect(await explain(VIEWER, 'Ticket#edit', { key: 4 })).toBe(sentence);
    expect(await explain(OUTSIDER, 'Ticket#edit', { key: 3 })).toBe(
      'Ticket#edit refused: Ticket#read is not allowed',
    );
    expect(await explain(OUTSIDER, 'Project#read', { value: closed })).toBe(
      "Project#read refused: public is not true; for no element of members, userId is the caller's id; the caller lacks view_all",
    );
    expect(await explain(ADMIN, 'Ticket#purge', { key: 1 })).toBe(
      'Ticket#purge refused: there is no grant',
    );
    expect(await explain(ADMIN, 'Ticket#edit', { value: null })).toBe(
      'Ticket#edit refused: there is no record',
    );
    expect(await explain(VIEWER, 'Mutation.edit', { args: { id: 2 } })).toBe(
      'Mutation.edit refused: needs Ticket#edit because state is "CLOSED"; Project#manage is not allowed on project (Tickets.edit)',
    );
  });

  test.each([{ value: { id: 1 } }, { key: 1 }])(
    '1,000 times can with %j fetch once',
    async (question) => {
      const context = { user: VIEWER };
      const asking = Array.from({ length: 1000 }, () =>
        app.service.can(context, 'Ticket#edit', question),
      );
      expect(new Set(await Promise.all(asking))).toEqual(new Set([true]));
      expect(lookups).toHaveLength(1);
    },
  );

  test.each([
    ['Ticket#edt', { key: 1 }, 'Did you mean "edit"?'],
    ['Tickt#edit', { key: 1 }, 'Did you mean "Ticket"?'],
    ['Ticket#edit', {}, 'either { value: record } or { key: id }'],
    ['Ticket#edit', { value: tickets }, 'one record, got a list'],
    ['Ticket#edit', { args: { id: 1 } }, '"args" is no key'],
  ])('can(%s, %j) rejects', async (coordinate, question, message) => {
    await expect(app.service.can({ user: ADMIN }, coordinate, question)).rejects.toThrow(message);
  });

  test('the audit lists grants by name, who needs them, and unchecked writes', () => {
    const { actions, uncheckedWrites } = app.service.audit();
    expect(actions?.find(({ coordinate }) => coordinate === 'Ticket#edit')).toEqual({
      endpoint: '/graphql',
      coordinate: 'Ticket#edit',
      declaredAt: 'Ticket, action edit',
      grants: [
        [
          `creatorId is the caller's id and state is not "CLOSED"`,
          'Project#manage is allowed on project',
        ],
      ],
      neededBy: ['Mutation.create', 'Mutation.edit', 'Mutation.editAll'],
    });
    expect(uncheckedWrites).toEqual([{ endpoint: '/graphql', coordinate: 'Mutation.forgotten' }]);
    expect(app.logs).toEqual([expect.stringContaining('Mutation.forgotten returns Ticket')]);
  });
});
