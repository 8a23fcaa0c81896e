import 'reflect-metadata';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { subject } from '@casl/ability';
import { afterEach, expect, jest, test } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import {
  ForbiddenException,
  UnauthorizedException,
  UseGuards,
  type ExecutionContext,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  Field,
  GqlExecutionContext,
  GraphQLModule,
  Mutation,
  ObjectType,
  Query,
  Resolver,
} from '@nestjs/graphql';
import { JwtModule, JwtService } from '@nestjs/jwt';
import { TypeOrmModule } from '@nestjs/typeorm';
import type { GraphQLSchema } from 'graphql';
import { applyMiddleware } from 'graphql-middleware';
import { AbsinthePermissionService } from 'nestjs-absinthe-permission';
import { DataSource } from 'typeorm';
import { WebSocket } from 'ws';
import { start, startupError, type App, type Setup } from '../support/app.js';
import { post, user, type Reply, type User } from '../support/client.js';
import { root, typeErrors } from '../support/compile.js';
import type { Json } from '../support/model.js';
import { openPrisma } from '../support/prisma.js';
import { among, schemaFirst } from '../support/schema-first.js';
import {
  filesByRecipe,
  folder,
  listing,
  load,
  pageNames,
  recipe,
  startWithRows,
  tested,
} from '../support/apps/recipes.js';

const ALLOWED: string[] = [];
const FORBIDDEN = ['FORBIDDEN'];
const UNAUTHENTICATED = ['UNAUTHENTICATED'];
const [ann, bob, cy, dee] = [user('ann'), user('bob'), user('cy'), user('dee')];

const codes = async (app: App, query: string, caller?: User) =>
  (await app.ask(query, caller)).codes;
const ids = async (app: App, field: string, caller?: User) =>
  (await app.ask(`{ rows: ${field} { id } }`, caller)).data.rows.map(({ id }: Json) => id).sort();

afterEach(() => void jest.restoreAllMocks());

test('each recipe has tests, and each page is in the index', () => {
  // Those of guarded handles are in handle-recipes.spec.ts, which also runs on the servers.
  expect(tested).toEqual(
    [...filesByRecipe.keys()].filter((heading) => !heading.startsWith('A guarded')),
  );
  expect(['README.md', ...pageNames].sort()).toEqual(readdirSync(`${root}docs/recipes`).sort());
});

test('the recipes compile', () => {
  expect(typeErrors(...[...filesByRecipe.values()].flat())).toEqual([]);
});

const secret = (process.env.JWT_SECRET = 'only for this test');
const tokenOf = (sub: string, expiresIn = 600) =>
  new JwtService({ secret }).sign({ sub }, { expiresIn });
const expired = tokenOf('ann', -1);
const users = ['ann', 'bob'].map((id) => ({ id, email: `${id}@example.com` }));

async function withPassport({ providers = [], imports = [] }: Setup = {}) {
  const { AuthModule, User, UserResolver } = await load('auth', 'user');
  const { url } = await startWithRows([[User, users]], {
    imports: [AuthModule, { module: class UsersModule {}, providers: [UserResolver] }, ...imports],
    providers,
    auth: false,
  });
  return (query: string, token?: string) =>
    post(`${url}/graphql`, { query }, token ? { authorization: `Bearer ${token}` } : {});
}
const emails = (reply: Reply) => reply.data.users.map(({ email }: Json) => email);

recipe('Passport on single resolvers', () => {
  test('the guard refuses, and a field without it knows the caller', async () => {
    const ask = await withPassport();
    expect((await ask('{ me { email } }', tokenOf('bob'))).data.me.email).toBe('bob@example.com');
    expect((await ask('{ me { email } }')).codes).toEqual(UNAUTHENTICATED);
    const query = '{ users { email } }';
    expect(emails(await ask(query, tokenOf('ann')))).toEqual(['ann@example.com', null]);
    expect(emails(await ask(query))).toEqual([null, null]);
  });
});

recipe('Passport on every resolver', () => {
  test('only a public field answers without a token', async () => {
    const { globalGuard, StatusResolver } = await load('global-guard');
    const ask = await withPassport({ providers: [globalGuard, StatusResolver] });
    expect((await ask('{ status }')).data).toEqual({ status: 'up' });
    const query = '{ users { email } }';
    expect((await ask(query)).codes).toEqual(UNAUTHENTICATED);
    expect(emails(await ask(query, tokenOf('ann')))).toEqual(['ann@example.com', null]);
  });

  test('@Public() satisfies denyByDefault', async () => {
    const { StatusResolver } = await load('global-guard');
    const app = await start({ providers: [StatusResolver], options: { denyByDefault: true } });
    expect(app.service.audit().open).toMatchObject([{ allowAnyone: true }]);
  });
});

recipe('Optional sign-in', () => {
  test('a guest and a user pass, and an expired token does not', async () => {
    const { GreetingResolver } = await load('optional-guard');
    const ask = await withPassport({ providers: [GreetingResolver] });
    expect((await ask('{ greeting }')).data.greeting).toBe('Hello, guest');
    expect((await ask('{ greeting }', tokenOf('ann'))).data.greeting).toBe('Hello, ann');
    expect((await ask('{ greeting }', expired)).codes).toEqual(UNAUTHENTICATED);
    const unguarded = await ask('{ users { email } }', expired);
    expect([emails(unguarded), unguarded.codes]).toEqual([[null, null], []]);
  });
});

recipe("A login that returns the caller's email", () => {
  test('it does, whatever token came with it, and only for the right password', async () => {
    const { LoginResolver, Passwords } = await load('login');
    const verify = async (email: string, password: string) =>
      password === 'right' ? users.find((each) => each.email === email) : null;
    const ask = await withPassport({
      imports: [JwtModule.register({ secret })],
      providers: [LoginResolver, { provide: Passwords, useValue: { verify } }],
    });
    const login = (password: string) =>
      `mutation { login(email: "ann@example.com", password: "${password}") { token user { email } } }`;

    for (const sent of [undefined, expired, tokenOf('bob')]) {
      const payload = (await ask(login('right'), sent)).data.login;
      expect(payload.user.email).toBe('ann@example.com');
      expect((await ask('{ me { id } }', payload.token)).data.me.id).toBe('ann');
    }
    expect(await ask(login('wrong'))).toMatchObject({ data: null, codes: UNAUTHENTICATED });
    expect(emails(await ask('{ users { email } }'))).toEqual([null, null]);
  });
});

/** Gives what reading and sending a report answer to a caller, under a file's options. */
async function reportsUnder(file: string) {
  const { permissionModule, ReportResolver } = await load('roles', file);
  const app = await start({
    imports: [permissionModule],
    providers: [ReportResolver],
    options: false,
  });
  return async (caller?: User) => [
    await codes(app, '{ report }', caller),
    await codes(app, 'mutation { sendReport }', caller),
  ];
}

recipe('Roles to permissions', () => {
  test('a role gives its permissions and no others', async () => {
    const answers = await reportsUnder('roles');
    expect(await answers({ roles: ['manager'] })).toEqual([ALLOWED, ALLOWED]);
    expect(await answers({ roles: ['analyst'] })).toEqual([ALLOWED, FORBIDDEN]);
    expect(await answers({ roles: ['reports:read', 'constructor'] })).toEqual([
      FORBIDDEN,
      FORBIDDEN,
    ]);
    expect(await answers()).toEqual([UNAUTHENTICATED, UNAUTHENTICATED]);
  });
});

recipe('Wildcards', () => {
  test('a wildcard gives the permissions under its prefix', async () => {
    const answers = await reportsUnder('wildcards');
    expect(await answers({ scopes: ['reports:*'] })).toEqual([ALLOWED, ALLOWED]);
    expect(await answers({ scopes: ['reports:read'] })).toEqual([ALLOWED, FORBIDDEN]);
    expect(await answers({ scopes: ['notes:*', 'report:*', '*'] })).toEqual([FORBIDDEN, FORBIDDEN]);
  });
});

const notes = [
  { id: 'a', ownerId: 'ann', text: 'old' },
  { id: 'b', ownerId: 'bob', text: 'old' },
];

recipe('A superuser', () => {
  test('holds every permission', async () => {
    const answers = await reportsUnder('superuser');
    expect(await answers({ isSuperuser: true })).toEqual([ALLOWED, ALLOWED]);
    expect(await answers(user('ann', 'reports:read'))).toEqual([ALLOWED, FORBIDDEN]);
  });

  test('passes an action only through $has', async () => {
    const { permissionModule, Note } = await load('superuser', 'note');
    const app = await startWithRows([[Note, notes]], {
      imports: [permissionModule],
      providers: [listing(Note)],
    });
    const superuser = { id: 'ann', isSuperuser: true };
    expect(await ids(app, 'all', superuser)).toEqual(['a', 'b']);
    const mayEdit = (value: object) => app.service.can({ user: superuser }, 'Note#edit', { value });
    expect(await Promise.all(notes.map(mayEdit))).toEqual([true, false]);
  });
});

recipe('A superuser on every action', () => {
  test('a superuser has each action, and the owner only their grants', async () => {
    const { Page } = await load('with-superuser');
    @Resolver()
    class PageResolver {
      @Query(() => [Page]) pages() {
        return notes;
      }
    }
    const app = await start({ providers: [PageResolver] });
    const answers = (user: User) =>
      Promise.all([
        app.service.can({ user }, 'Page#edit', { value: notes[0] }),
        app.service.can({ user }, 'Page#purge', { value: notes[0] }),
      ]);
    expect(await answers(user('cy', 'superuser'))).toEqual([true, true]);
    expect(await answers(ann)).toEqual([true, false]);
    expect(await answers(bob)).toEqual([false, false]);
    expect(await ids(app, 'pages', user('cy', 'superuser'))).toEqual(['a', 'b']);
    expect(await ids(app, 'pages', ann)).toEqual(['a']);
  });
});

recipe('An API key', () => {
  test('a key needs both its scope and its user', async () => {
    const { Repo } = await load('api-key');
    @Resolver()
    class RepoResolver {
      @Query(() => [Repo]) repos() {
        return [];
      }
    }
    const { service } = await start({ providers: [RepoResolver] });
    const value = { id: 'a', ownerId: 'ann' };
    const answers = (user: User, scopes?: string[]) =>
      Promise.all(
        ['read', 'push'].map((name) => service.can({ user, scopes }, `Repo#${name}`, { value })),
      );
    expect(await answers(ann, ['*'])).toEqual([true, true]);
    expect(await answers(ann, ['repos:read', 'repos:push'])).toEqual([true, true]);
    expect(await answers(ann, ['repos:read'])).toEqual([true, false]);
    expect(await answers(user('cy', 'repos:admin'), ['repos:read'])).toEqual([true, false]);
    expect(await answers(ann, ['repos:push'])).toEqual([false, false]);
    expect(await answers(bob, ['repos:read', 'repos:push'])).toEqual([false, false]);
    expect(await answers(ann, [])).toEqual([false, false]);
    expect(await answers(ann)).toEqual([false, false]);
  });
});

async function withFetchers(tables: Parameters<typeof startWithRows>[0], ...providers: unknown[]) {
  const { permissionModule } = await load('fetchers');
  const app = await startWithRows(tables, { imports: [permissionModule], providers });
  expect(app.logs).toEqual([]);
  return app;
}

/** In `web`, Ann is the admin, Bob an editor and Cy a viewer. In `ops`, Cy is the admin and Ann an editor. */
async function withProjects(...providers: unknown[]) {
  const { Project, Member, ProjectResolver, Ticket } = await load('project', 'ticket');
  const members = [
    ['web', 'ann', 'ADMIN'],
    ['web', 'bob', 'EDITOR'],
    ['web', 'cy', 'VIEWER'],
    ['ops', 'cy', 'ADMIN'],
    ['ops', 'ann', 'EDITOR'],
  ].map(([projectId, userId, role]) => ({ projectId, userId, role }));
  const tickets = ['ops1', 'web1', 'web2'].map((id) => ({
    id,
    projectId: id.slice(0, -1),
  }));
  const app = await withFetchers(
    [
      [Project, [{ id: 'web' }, { id: 'ops' }]],
      [Member, members],
      [Ticket, tickets],
    ],
    ProjectResolver,
    listing(Ticket),
    ...providers,
  );
  const stored = async (where: object) =>
    (await app.db.findBy<Json>(Ticket, where)).map(({ id }) => id).sort();
  return Object.assign(app, { stored });
}

recipe('Loading records for rules', () => {
  test('rules read relations that the resolver did not load', async () => {
    const app = await withProjects();
    expect(await ids(app, 'all', bob)).toEqual(['web1', 'web2']);
    expect(await ids(app, 'all', dee)).toEqual([]);
  });
});

recipe('Owner', () => {
  test('the owner reads and edits, and a moderator only reads', async () => {
    const { Note, NoteResolver } = await load('note');
    const app = await withFetchers([[Note, notes]], NoteResolver);
    const moderator = user('cy', 'notes:moderate');
    expect(await ids(app, 'notes', ann)).toEqual(['a']);
    expect(await ids(app, 'notes', moderator)).toEqual(['a', 'b']);
    expect(await ids(app, 'notes')).toEqual([]);

    const edit = (id: string) => `mutation { editNote(id: "${id}", text: "new") { text } }`;
    expect(await codes(app, edit('b'), ann)).toEqual(FORBIDDEN);
    expect(await codes(app, edit('b'), moderator)).toEqual(FORBIDDEN);
    expect(await codes(app, edit('missing'), ann)).toEqual(FORBIDDEN);
    expect((await app.ask(edit('a'), ann)).data.editNote).toEqual({ text: 'new' });
    expect(await app.db.findBy(Note, { text: 'new' })).toMatchObject([{ id: 'a' }]);
  });
});

recipe('Members with roles', () => {
  test('members read, and only the admin of that project adds one', async () => {
    const app = await withProjects();
    expect(await ids(app, 'projects', cy)).toEqual(['ops', 'web']);
    expect(await ids(app, 'projects', bob)).toEqual(['web']);

    const add = 'mutation { addViewer(projectId: "web", userId: "dee") }';
    for (const caller of [bob, cy, dee]) expect(await codes(app, add, caller)).toEqual(FORBIDDEN);
    expect(await ids(app, 'projects', dee)).toEqual([]);
    expect(await codes(app, add, ann)).toEqual(ALLOWED);
    expect(await ids(app, 'projects', dee)).toEqual(['web']);
  });
});

recipe('Custom roles for each organisation', () => {
  test('a role gives its rights, and is handed out only in its own organisation', async () => {
    const { Org, Role, Right, Membership, OrgResolver } = await load('org');
    const roles = ['web-lead', 'web-clerk', 'ops-lead'].map((id) => ({
      id,
      orgId: id.slice(0, 3),
    }));
    const rights = [
      { roleId: 'web-lead', name: 'invite' },
      { roleId: 'web-clerk', name: 'bill' },
    ];
    const app = await withFetchers(
      [
        [Org, [{ id: 'web' }, { id: 'ops' }]],
        [Role, roles],
        [Right, rights],
        [Membership, [{ orgId: 'web', roleId: 'web-lead', userId: 'ann' }]],
      ],
      OrgResolver,
    );
    const invite = (orgId: string, roleId: string, caller: User) =>
      codes(
        app,
        `mutation { invite(orgId: "${orgId}", roleId: "${roleId}", userId: "bob") { id } }`,
        caller,
      );
    const mayBill = (user: User) => app.service.can({ user }, 'Org#bill', { key: 'web' });

    expect(await invite('web', 'ops-lead', ann)).toEqual(FORBIDDEN);
    expect(await invite('ops', 'ops-lead', ann)).toEqual(FORBIDDEN);
    expect(await mayBill(bob)).toBe(false);
    expect(await invite('web', 'web-clerk', ann)).toEqual(ALLOWED);
    expect([await mayBill(bob), await mayBill(ann)]).toEqual([true, false]);
    expect(await invite('web', 'web-lead', bob)).toEqual(FORBIDDEN);
    expect(await ids(app, 'orgs', bob)).toEqual(['web']);
    expect(await app.db.count(Membership)).toBe(2);
  });
});

recipe('Tenants', () => {
  test('no read or write crosses to another tenant', async () => {
    const { Invoice, InvoiceResolver } = await load('invoice');
    const invoices = ['east', 'west'].map((id) => ({ id, tenantId: id }));
    const app = await withFetchers([[Invoice, invoices]], InvoiceResolver);
    const payer = { ...user('ann', 'invoices:pay'), tenantId: 'east' };
    expect(await ids(app, 'invoices', payer)).toEqual(['east']);
    expect(await ids(app, 'invoices', { ...payer, tenantId: null })).toEqual([]);

    const pay = (id: string) => `mutation { payInvoice(id: "${id}") }`;
    expect(await codes(app, pay('west'), payer)).toEqual(FORBIDDEN);
    expect(await codes(app, pay('west'), { ...bob, tenantId: 'west' })).toEqual(FORBIDDEN);
    expect(await codes(app, pay('east'), payer)).toEqual(ALLOWED);
    expect(await app.db.findBy(Invoice, { paid: true })).toMatchObject([{ id: 'east' }]);
  });
});

recipe('Time windows', () => {
  test('access follows the clock', async () => {
    const { Notice } = await load('notice');
    const began = Date.now();
    const minute = (count: number) => new Date(began + count * 60_000);
    const notices = [
      { id: 'ending', startsAt: minute(-5), endsAt: minute(10) },
      { id: 'endless', startsAt: minute(-5), endsAt: null },
      { id: 'later', startsAt: minute(10), endsAt: null },
    ].map((each) => ({ ...each, authorId: 'ann', createdAt: minute(0) }));
    const app = await withFetchers([[Notice, notices]], listing(Notice));
    const mayEdit = (user: User) => app.service.can({ user }, 'Notice#edit', { key: 'ending' });

    expect(await ids(app, 'all')).toEqual(['ending', 'endless']);
    expect(await ids(app, 'all', ann)).toEqual(['ending', 'endless', 'later']);
    expect([await mayEdit(ann), await mayEdit(bob)]).toEqual([true, false]);

    jest.spyOn(Date, 'now').mockReturnValue(minute(16).getTime());
    expect(await ids(app, 'all')).toEqual(['endless', 'later']);
    expect(await mayEdit(ann)).toBe(false);
  });
});

recipe('Folders', () => {
  test('a share reaches down and not up, follows a move, and allows none', async () => {
    const { User, Folder, FolderResolver } = await load('user', 'folder');
    const folders = [
      { id: 'a', ownerId: 'ann' },
      { id: 'b', parentId: 'a' },
      { id: 'c', parentId: 'b', sharedWith: [{ id: 'bob' }] },
      { id: 'd', parentId: 'c' },
      { id: 'e', parentId: 'd' },
      { id: 'own', ownerId: 'bob', sharedWith: [{ id: 'ann' }] },
    ];
    const app = await withFetchers(
      [
        [User, users],
        [Folder, folders],
      ],
      FolderResolver,
      listing(Folder),
    );
    const move = (id: string, parent: string, caller: User) =>
      codes(app, `mutation { moveFolder(id: "${id}", parentId: "${parent}") { id } }`, caller);
    expect(await ids(app, 'all', ann)).toEqual(['a', 'b', 'c', 'd', 'e', 'own']);
    expect(await ids(app, 'all', bob)).toEqual(['c', 'd', 'e', 'own']);

    // Who only reads a folder can move nothing within it, out of it or into it.
    expect(await move('e', 'c', bob)).toEqual(FORBIDDEN);
    expect(await move('d', 'own', bob)).toEqual(FORBIDDEN);
    expect(await move('d', 'own', ann)).toEqual(FORBIDDEN);
    expect(await move('d', 'a', bob)).toEqual(FORBIDDEN);
    expect(await move('d', 'e', ann)).toEqual(FORBIDDEN);
    expect(await move('b', 'b', ann)).toEqual(FORBIDDEN);
    expect(await move('d', 'a', ann)).toEqual(ALLOWED);
    expect(await ids(app, 'all', bob)).toEqual(['c', 'own']);
  });
});

recipe('Create', () => {
  test('an editor creates, and a viewer does not', async () => {
    const app = await withProjects((await load('ticket')).CreateResolver);
    const create = 'mutation { createTicket(projectId: "web") { id } }';
    expect(await codes(app, create, cy)).toEqual(FORBIDDEN);
    expect(await codes(app, create)).toEqual(UNAUTHENTICATED);
    expect(await app.stored({})).toHaveLength(3);
    const { id } = (await app.ask(create, bob)).data.createTicket;
    expect(await app.stored({ projectId: 'web' })).toContain(id);
  });
});

recipe('Move', () => {
  test('it takes both ends', async () => {
    const app = await withProjects((await load('move')).MoveResolver);
    const move = 'mutation { moveTicket(id: "web1", projectId: "ops") { id } }';
    expect(await codes(app, move, bob)).toEqual(FORBIDDEN);
    expect(await codes(app, move, cy)).toEqual(FORBIDDEN);
    expect(await app.stored({ projectId: 'ops' })).toEqual(['ops1']);
    expect(await codes(app, move, ann)).toEqual(ALLOWED);
    expect(await app.stored({ projectId: 'ops' })).toEqual(['ops1', 'web1']);
  });
});

recipe('A profile that its user edits', () => {
  test('a user changes only their own name, and a manager anything', async () => {
    const { Profile, ProfileResolver } = await load('profile');
    const profile = { id: 'ann', name: 'Ann', verified: false };
    const app = await withFetchers([[Profile, [profile]]], ProfileResolver, listing(Profile));
    const update = (input: string, caller: User) =>
      codes(app, `mutation { updateProfile(id: "ann", input: { ${input} }) { id } }`, caller);

    expect(await update('name: "Anna", verified: false', ann)).toEqual(ALLOWED);
    expect(await update('name: "Queen", verified: true', ann)).toEqual(FORBIDDEN);
    expect(await update('name: "Bob"', bob)).toEqual(FORBIDDEN);
    expect(await app.db.find(Profile)).toEqual([{ ...profile, name: 'Anna' }]);
    expect(await update('verified: true', user('cy', 'profiles:manage'))).toEqual(ALLOWED);
    expect(await app.db.find(Profile)).toMatchObject([{ verified: true }]);
  });
});

recipe('Bulk', () => {
  test('it is all or nothing', async () => {
    const app = await withProjects((await load('bulk')).BulkResolver);
    const close = (...ids: string[]) =>
      codes(app, `mutation { closeTickets(ids: ${JSON.stringify(ids)}) }`, bob);
    expect(await close('web1', 'ops1')).toEqual(FORBIDDEN);
    expect(await close('web1', 'missing')).toEqual(FORBIDDEN);
    expect(await close()).toEqual(FORBIDDEN);
    expect(await app.stored({ closed: true })).toEqual([]);
    expect(await close('web1', 'web2')).toEqual(ALLOWED);
    expect(await app.stored({ closed: true })).toEqual(['web1', 'web2']);
  });
});

recipe('Nested writes', () => {
  test('the deepest object is checked before the first write', async () => {
    const app = await withProjects((await load('nested')).NestedResolver);
    const ending = (deepest: string) => `mutation { changeTickets(change: {
      id: "web1", closed: true, related: [{ id: "web2", closed: true, related: [${deepest}] }]
    }) }`;
    const reopen = ending('{ id: "web1", closed: false }');
    expect(await codes(app, ending('{ id: "ops1", closed: true }'), bob)).toEqual(FORBIDDEN);
    expect(await codes(app, reopen, bob)).toEqual(FORBIDDEN);
    expect(await app.stored({ closed: true })).toEqual([]);
    expect(await codes(app, ending(''), bob)).toEqual(ALLOWED);
    expect(await app.stored({ closed: true })).toEqual(['web1', 'web2']);
    expect(await codes(app, reopen, user('bob', 'tickets:reopen'))).toEqual(ALLOWED);
    expect(await app.stored({ closed: true })).toEqual(['web2']);
  });
});

recipe('`viewerCan…` fields', () => {
  test('a button shows where the write would pass', async () => {
    const { ButtonResolver, NestedResolver } = await load('buttons', 'nested');
    const app = await withProjects(ButtonResolver, NestedResolver);
    const buttons = async (caller: User) =>
      (await app.ask('{ all { id viewerCanEdit viewerCanReopen } }', caller)).data.all
        .slice(0, 2)
        .map(Object.values);
    expect(await buttons(cy)).toEqual([
      ['ops1', true, false],
      ['web1', false, false],
    ]);
    expect(await buttons(user('cy', 'tickets:reopen'))).toEqual([
      ['ops1', true, true],
      ['web1', false, false],
    ]);
  });
});

const noteApp = (actions: object, extra = '', providers: unknown[] = []) => {
  const note = { id: 1, ownerId: 'ann' };
  const rules = { Note: { actions: { edit: [{ ownerId: { $user: 'id' } }], ...actions } } };
  const setup = schemaFirst(
    `type Note { id: Int } type Query { note: Note } ${extra}`,
    { rules, fetchers: { Note: among([note]) } },
    { Query: { note: () => note } },
  );
  return start({ ...setup, providers });
};

recipe('Buttons in a schema-first app', () => {
  test('each caller gets their own actions', async () => {
    const { NoteButtons, typeDefs } = await load('sdl-buttons');
    const app = await noteApp({ share: [{}] }, typeDefs, [NoteButtons]);
    const buttons = async (caller: User) =>
      (await app.ask('{ note { allowedActions } }', caller)).data.note.allowedActions;
    expect([await buttons(ann), await buttons(bob)]).toEqual([['edit', 'share'], ['share']]);
  });
});

recipe('A table of who may do what', () => {
  test('an action that someone gains changes the table', async () => {
    const { accessTable } = await load('access-table');
    const tableUnder = async (actions: object) =>
      accessTable((await noteApp(actions)).service, [ann, bob], 'Note', 1);
    expect(await tableUnder({})).toEqual({ ann: 'edit', bob: '' });
    expect(await tableUnder({ purge: [{}] })).toEqual({ ann: 'edit purge', bob: 'purge' });
  });
});

recipe('A socket gateway', () => {
  test('each message is authorized', async () => {
    const { TicketGateway } = await load('gateway');
    class SignedIn extends TicketGateway {
      handleConnection(socket: Json, { headers }: Json) {
        socket.user = user(headers['x-user']);
      }
    }
    const app = await withProjects(SignedIn);
    const type = async (id: string, ...ticketIds: string[]) => {
      const socket = new WebSocket(app.url, { headers: { 'x-user': id } });
      const answers: string[] = [];
      socket.on('message', (text) => answers.push(JSON.parse(String(text))));
      await once(socket, 'open');
      for (const data of ticketIds) socket.send(JSON.stringify({ event: 'typing', data }));
      const typed = () => answers.filter(({ event }: Json) => event === 'typing');
      while (typed().length === 0) await once(socket, 'message');
      socket.close();
      return typed();
    };
    expect(await type('bob', 'ops1', 'missing', 'web1')).toEqual([
      { event: 'typing', data: 'web1' },
    ]);
  });
});

recipe('A worker', () => {
  test('it asks without an HTTP server', async () => {
    const { ExportJob, permissionModule, Project, Member, ProjectResolver, Ticket } = await load(
      'worker',
      'fetchers',
      'project',
      'ticket',
    );
    const entities = [Project, Member, Ticket];
    const imports = [
      TypeOrmModule.forRoot({ type: 'sqljs', entities, synchronize: true }),
      GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true }),
      permissionModule,
    ];
    const providers = [ProjectResolver, listing(Ticket), ExportJob];
    const module = { module: class WorkerModule {}, imports, providers };
    const worker = await NestFactory.createApplicationContext(module, { logger: false });
    const db = worker.get(DataSource).manager;
    await db.save(Project, { id: 'web' });
    await db.save(Member, { projectId: 'web', userId: 'cy', role: 'VIEWER' });
    await db.save(Ticket, { id: 'web1', projectId: 'web' });

    const run = (userId: string) => worker.get(ExportJob).run({ userId, ticketId: 'web1' });
    expect(await run('cy')).toMatchObject({ id: 'web1', closed: false });
    expect(await run('cy')).not.toHaveProperty('projectId');
    await expect(run('bob')).rejects.toBeInstanceOf(ForbiddenException);
    const asNobody = worker
      .get(AbsinthePermissionService)
      .authorize({}, 'Ticket#read', { key: 'web1' });
    await expect(asNobody).rejects.toBeInstanceOf(UnauthorizedException);
    await worker.close();
  });
});

recipe('TypeORM', () => {
  test('the page is full, and the count leaves hidden rows out', async () => {
    const app = await withProjects((await load('page')).PageResolver);
    const first = async (caller: User) =>
      (await app.ask('{ total: ticketCount items: tickets(take: 1) { id } }', caller)).data;
    expect(await first(ann)).toEqual({ total: 3, items: [{ id: 'ops1' }] });
    expect(await first(bob)).toEqual({ total: 2, items: [{ id: 'web1' }] });
    expect(await first(dee)).toEqual({ total: 0, items: [] });
  });
});

recipe('TypeORM: check and write in one statement', () => {
  test('it changes what the caller may edit, not all that they may read', async () => {
    const app = await withProjects((await load('filtered-write')).CloseAllResolver);
    const closeAll = 'mutation { closeAll }';
    expect(await codes(app, closeAll)).toEqual(UNAUTHENTICATED);
    expect(await codes(app, closeAll, cy)).toEqual(FORBIDDEN);
    expect((await app.ask(closeAll, user('dee', 'tickets:close'))).data.closeAll).toBe(0);
    expect((await app.ask(closeAll, user('cy', 'tickets:close'))).data.closeAll).toBe(1);
    expect(app.logs).toEqual([]);
    expect(await app.stored({ closed: true })).toEqual(['ops1']);
  });
});

recipe('Prisma', () => {
  test('the page is full, and only an editor writes', async () => {
    const { prisma, close } = await openPrisma('sqlite');
    try {
      const members = [
        { userId: 1, role: 'EDITOR' },
        { userId: 2, role: 'VIEWER' },
      ];
      const hidden = Array.from({ length: 20 }, (_, id) => ({ id, title: 'bug' }));
      const shown = [
        { id: 21, title: 'bug' },
        { id: 22, title: 'idea' },
      ];
      await prisma.project.create({ data: { id: 1, tickets: { create: hidden } } });
      await prisma.project.create({
        data: { id: 2, members: { create: members }, tickets: { create: shown } },
      });

      const { PrismaClient, permissionModule, TicketResolver } = await load(
        'generated/client',
        'prisma-tickets',
      );
      const providers = [{ provide: PrismaClient, useValue: prisma }];
      const database = { module: class {}, global: true, providers, exports: providers };
      const app = await start({
        imports: [database, permissionModule],
        providers: [TicketResolver],
        options: false,
      });
      const bugs = (id: number) => ids(app, 'tickets(search: "bug")', user(id));
      const rename = (id: number) => `mutation { renameTicket(id: ${id}, title: "bug") { id } }`;
      expect(await codes(app, rename(22), user(2))).toEqual(FORBIDDEN);
      expect(await codes(app, rename(1), user(1))).toEqual(FORBIDDEN);
      expect([await bugs(2), await bugs(3)]).toEqual([[21], []]);
      expect(await codes(app, rename(22), user(1))).toEqual(ALLOWED);
      expect([await bugs(2), app.logs]).toEqual([[21, 22], []]);
    } finally {
      await close();
    }
  });
});

const staffOnly = {
  canActivate: (host: ExecutionContext) =>
    GqlExecutionContext.create(host).getContext().req.user.roles.length > 0,
};

@UseGuards(staffOnly)
@Resolver()
class GrownResolver {
  @Query(() => Boolean) orders() {
    return true;
  }
  @Mutation(() => Boolean) refund() {
    return true;
  }
}

const grownApp = async (file: string, ...providers: unknown[]): Promise<Setup> => ({
  imports: [(await load(file)).permissionModule],
  providers: [GrownResolver, ...providers],
  options: false,
});
const [admin, clerk, outsider] = [['admin'], ['clerk'], []].map((roles) => ({ id: 1, roles }));

recipe('One resolver at a time', () => {
  test('the old guard still holds, and the log shows whom the rule alone refuses', async () => {
    const app = await start(await grownApp('first-rule'));
    expect(await codes(app, '{ orders }', clerk)).toEqual(ALLOWED);
    expect(await codes(app, '{ orders }', outsider)).toEqual(FORBIDDEN);
    expect(await codes(app, 'mutation { refund }', admin)).toEqual(ALLOWED);
    expect(await codes(app, 'mutation { refund }', outsider)).toEqual(FORBIDDEN);
    const refusals = () => app.logs.filter((line) => line.startsWith('warn: User'));
    expect(refusals()).toEqual([]);
    expect(await codes(app, 'mutation { refund }', clerk)).toEqual(FORBIDDEN);
    expect(refusals()).toEqual([expect.stringContaining('Mutation.refund refused: needs admin')]);
  });
});

recipe('Closing the rest', () => {
  test('a listed operation keeps its guard, and a new one stops start-up', async () => {
    const app = await start(await grownApp('deny-by-default'));
    expect(await codes(app, '{ orders }', clerk)).toEqual(ALLOWED);
    expect(await codes(app, '{ orders }', outsider)).toEqual(FORBIDDEN);
    expect(await codes(app, 'mutation { refund }', clerk)).toEqual(FORBIDDEN);

    @Resolver()
    class NewResolver {
      @Query(() => Boolean) forgotten() {
        return true;
      }
    }
    const error = await startupError(await grownApp('deny-by-default', NewResolver));
    expect(error).toContain('Query.forgotten');
    expect(error).not.toContain('Query.orders');
  });
});

recipe('The audit in review', () => {
  test('it shows what is open and what is not', async () => {
    process.env.AUDIT_FILE = `${folder}/permissions.md`;
    await start(await grownApp('audited'));
    const [, open, ...rest] = readFileSync(process.env.AUDIT_FILE, 'utf8').split(/^## /m);
    expect(open).toContain('Query.orders');
    expect(open).not.toContain('refund');
    expect(rest.join()).toMatch(/admin.*Mutation\.refund/);
  });
});

recipe('From graphql-shield', () => {
  @ObjectType()
  class Person {
    @Field({ nullable: true }) email!: string;
  }
  @Resolver()
  class PersonResolver {
    @Query(() => [Person]) people() {
      return users;
    }
    @Mutation(() => Boolean) ban() {
      return true;
    }
  }

  test.each([
    ['shield', true, false],
    ['rules', false, true],
    ['both', true, true],
  ])('the data is the same under %s', async (_, hasShield, hasRules) => {
    const { middleware, permissionModule } = await load('shield-before', 'shield-after');
    const app = await start({
      imports: hasRules ? [permissionModule] : [],
      providers: [PersonResolver],
      graphql: {
        context: ({ req }: Json) => ({ user: JSON.parse(req.headers['x-user'] ?? 'null') }),
        transformSchema: (schema: GraphQLSchema) =>
          hasShield ? applyMiddleware(schema, middleware) : schema,
      },
      options: hasRules ? false : {},
      auth: false,
    });
    const people = (caller?: User) => app.ask('{ people { email } }', caller);
    const own = await people(ann);
    expect(own.data.people).toEqual([{ email: 'ann@example.com' }, { email: null }]);
    expect(own.errors).toHaveLength(hasShield ? 1 : 0);
    expect((await people(user('ann', 'people:email'))).text).toContain('bob@example.com');
    expect((await people()).data).toBeNull();
    expect((await app.ask('mutation { ban }', ann)).data).toBeNull();
    expect((await app.ask('mutation { ban }', user('ann', 'people:ban'))).data.ban).toBe(true);
  });
});

recipe('From CASL', () => {
  test('the answers are the same, but for a property that is not loaded', async () => {
    const { abilityOf, Article } = await load('casl-before', 'casl-after');
    @Resolver()
    class ArticleResolver {
      @Query(() => [Article]) articles() {
        return [];
      }
    }
    const { service } = await start({ providers: [ArticleResolver] });
    const answers = async (user: User, action: string, value: object) => [
      abilityOf(user).can(action, subject('Article', value)),
      await service.can({ user }, `Article#${action}`, { value }),
    ];

    const articles = [true, false].flatMap((published) =>
      [true, false].map((locked) => ({ authorId: 'ann', published, locked })),
    );
    const seen = new Set<string>();
    for (const caller of [ann, bob, user('cy', 'articles:manage')])
      for (const action of ['read', 'update'])
        for (const article of articles) seen.add(String(await answers(caller, action, article)));
    expect(seen).toEqual(new Set(['true,true', 'false,false']));
    expect(await answers(ann, 'update', { authorId: 'ann' })).toEqual([true, false]);
  });
});
