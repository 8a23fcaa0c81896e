import 'reflect-metadata';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, jest, test } from '@jest/globals';
import type { INestApplication } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AbsinthePermissionService } from 'nestjs-absinthe-permission';
import { DataSource } from 'typeorm';
import { AppModule } from '../../sample/app.module.js';
import { TicketService } from '../../sample/tickets/ticket.service.js';
import { User } from '../../sample/users/user.entity.js';
import { post, subscribe, until } from '../support/client.js';

const folder = mkdtempSync(join(tmpdir(), 'sample-'));
const warnings: unknown[] = [];
const tokens: Record<string, string> = { forger: 'Bearer e30.e30.e30' };
let app: INestApplication;
let url: string;
const ask = (name: string, query: string) =>
  post(url, { query }, name in tokens ? { authorization: tokens[name] } : {});
const exported = (name: string, id: number | string) =>
  fetch(new URL(`/tickets/${id}/export`, url), {
    headers: name in tokens ? { authorization: tokens[name]! } : {},
  });
const stored = () =>
  Promise.all(['Ticket', 'Member'].map((name) => app.get(DataSource).manager.find(name)));

beforeAll(async () => {
  app = await NestFactory.create(AppModule.register(join(folder, 'permissions.md')), {
    logger: { log() {}, error() {}, warn: (message) => warnings.push(message) },
    abortOnError: false,
  });
  await app.listen(0, '127.0.0.1');
  url = `${await app.getUrl()}/graphql`;
  for (const name of ['admin', 'lead', 'member', 'viewer', 'guest']) {
    tokens[name] =
      `Bearer ${(await ask('nobody', `mutation { signIn(name: "${name}", password: "sample") }`)).data.signIn}`;
  }
});
afterAll(async () => {
  await app.close();
  rmSync(folder, { recursive: true });
});

test('the committed audit is current (npm start rewrites it)', () => {
  const committed = readFileSync(new URL('../../sample/permissions.md', import.meta.url), 'utf8');
  expect(committed.replaceAll('\r\n', '\n')).toBe(
    readFileSync(join(folder, 'permissions.md'), 'utf8'),
  );
});

test('start-up warns of nothing', () => {
  expect(warnings).toEqual([]);
  // The option guardedWrites ends the warning, and not the audit's list.
  expect(app.get(AbsinthePermissionService).audit().uncheckedWrites).toHaveLength(2);
});

test.each([
  ['nobody', 'mutation { signIn(name: "admin", password: "wrong") }', 'UNAUTHENTICATED'],
  ['nobody', '{ tickets { totalCount } }', 'UNAUTHENTICATED'],
  ['forger', '{ tickets { totalCount } }', 'UNAUTHENTICATED'],
  ['guest', '{ tickets { totalCount } }', 'FORBIDDEN'],
  ['member', 'mutation { updateTicket(id: 1, state: CLOSED) { id } }', 'FORBIDDEN'],
  ['member', 'mutation { updateTicket(id: 1, state: DONE) { id } }', 'FORBIDDEN'],
  ['lead', 'mutation { updateTicket(id: 3, title: "x") { id } }', 'FORBIDDEN'],
  ['lead', 'mutation { updateTicket(id: "03", title: "x") { id } }', 'FORBIDDEN'],
  ['lead', 'mutation { deleteTicket(id: 1) }', 'FORBIDDEN'],
  ['viewer', 'mutation { updateTicket(id: 1, title: "x") { id } }', 'FORBIDDEN'],
  ['viewer', 'mutation { createTicket(input: { projectId: 1, title: "x" }) { id } }', 'FORBIDDEN'],
  ['member', 'mutation { createTicket(input: { projectId: 2, title: "x" }) { id } }', 'FORBIDDEN'],
  ['viewer', 'mutation { createTicket(input: { projectId: 4, title: "x" }) { id } }', 'FORBIDDEN'],
  ['member', 'mutation { createTicket(input: { projectId: 99, title: "x" }) { id } }', 'FORBIDDEN'],
  ['member', 'mutation { moveTicket(id: 1, projectId: 2) { id } }', 'FORBIDDEN'],
  ['member', 'mutation { moveTicket(id: 1, projectId: 99) { id } }', 'FORBIDDEN'],
  ['member', 'mutation { moveTicket(id: 3, projectId: 3) { id } }', 'FORBIDDEN'],
  ['viewer', 'mutation { moveTicket(id: 1, projectId: 3) { id } }', 'FORBIDDEN'],
  ['member', 'mutation { setRole(projectId: 1, userId: 3, role: ADMIN) { id } }', 'FORBIDDEN'],
])('%s may not run %s', async (name, query, code) => {
  const before = await stored();
  expect((await ask(name, query)).codes).toEqual([code]);
  expect(await stored()).toEqual(before);
});

test.each([
  ['member', 'updateTicket(id: 2, title: "x") { id }', null],
  ['lead', 'updateTicket(id: 5, title: "x") { id }', null],
  ['member', 'moveTicket(id: 2, projectId: 1) { id }', null],
  ['member', 'deleteTicket(id: 2)', false],
])('for %s, %s finds no ticket', async (name, field, result) => {
  const before = await stored();
  expect(await ask(name, `mutation { result: ${field} }`)).toMatchObject({
    data: { result },
    codes: [],
  });
  expect(await stored()).toEqual(before);
});

test.each([
  [
    'admin',
    [
      ['1', '2', '3'],
      ['4', '5', '6'],
    ],
  ],
  ['lead', [['1', '3', '4'], ['6']]],
  ['member', [['1', '3', '5'], ['6']]],
])('%s gets full pages and a right totalCount', async (name, expected) => {
  const pages = [];
  for (let after = null, more = true; more;) {
    const { data } = await ask(
      name,
      `{ tickets(first: 3, after: ${JSON.stringify(after)}) { totalCount edges { node { id } } pageInfo { hasNextPage endCursor } } }`,
    );
    expect(data.tickets.totalCount).toBe(expected.flat().length);
    pages.push(data.tickets.edges.map(({ node }: { node: { id: string } }) => node.id));
    ({ endCursor: after, hasNextPage: more } = data.tickets.pageInfo);
  }
  expect(pages).toEqual(expected);
});

test.each([
  ['member', null, null, [false, false]],
  ['lead', 'lead@example.com', null, [true, false]],
  ['admin', 'lead@example.com', { id: '2' }, [true, true]],
])(
  'what %s sees of emails, private tickets and the Close button',
  async (name, email, secret, buttons) => {
    const { data } = await ask(
      name,
      '{ open: ticket(id: 1) { viewerCanClose assignee { email } } secret: ticket(id: 2) { id } closed: ticket(id: 3) { viewerCanClose } }',
    );
    expect([
      data.open.assignee.email,
      data.secret,
      [data.open.viewerCanClose, data.closed.viewerCanClose],
    ]).toEqual([email, secret, buttons]);
  },
);

test.each([
  ['member', null],
  ['lead', 'lead@example.com'],
])('%s exports what GraphQL would show of a ticket', async (name, email) => {
  expect(await (await exported(name, 1)).json()).toEqual({
    id: '1',
    title: 'Fix the login page',
    state: 'OPEN',
    private: false,
    project: { id: '1', name: 'Website' },
    assignee: { id: '2', name: 'lead', email },
    viewerCan: { edit: true, delete: name === 'member' },
  });
});

test.each([
  ['nobody', 1, 401],
  ['forger', 1, 401],
  ['guest', 1, 403],
  ['member', 2, 403],
  ['member', 4, 403],
  ['member', 99, 403],
  ['member', 'abc', 403],
])('%s may not export ticket %s', async (name, id, status) => {
  expect((await exported(name, id)).status).toBe(status);
});

test('a viewer reads, and edits and creates once an admin of the project makes them an editor', async () => {
  const view = async () =>
    (await ask('viewer', '{ projects { name } ticket(id: 1) { viewerCan { edit } } }')).data;
  const projects = [{ name: 'Website' }, { name: 'Blog' }, { name: 'Newsletter' }];
  expect(await view()).toEqual({ projects, ticket: { viewerCan: { edit: false } } });
  await ask('lead', 'mutation { setRole(projectId: 1, userId: 4, role: EDITOR) { id } }');
  expect(await view()).toEqual({ projects, ticket: { viewerCan: { edit: true } } });
  const create = 'createTicket(input: { projectId: 1, title: "x" }) { project { name } }';
  expect((await ask('viewer', `mutation { ${create} }`)).data).toEqual({
    createTicket: { project: projects[0] },
  });
});

test('a role holds in the projects below, and not in those above', async () => {
  const setRole = async (name: string, projectId: number) =>
    (
      await ask(
        name,
        `mutation { setRole(projectId: ${projectId}, userId: 5, role: ADMIN) { id } }`,
      )
    ).codes;
  const projects = async () => (await ask('guest', '{ projects { name } }')).data.projects;
  expect(await projects()).toEqual([]);
  expect(await setRole('lead', 3)).toEqual([]);
  expect(await projects()).toEqual([{ name: 'Blog' }, { name: 'Newsletter' }]);
  expect([await setRole('guest', 4), await setRole('guest', 1)]).toEqual([[], ['FORBIDDEN']]);
});

test('an editor creates a ticket in a sub-project, and moves it to another', async () => {
  const create = 'createTicket(input: { projectId: 4, title: "x" }) { id project { name } }';
  const { id, project } = (await ask('member', `mutation { ${create} }`)).data.createTicket;
  const move = `moveTicket(id: ${id}, projectId: 3) { project { name } }`;
  const moved = (await ask('member', `mutation { ${move} }`)).data.moveTicket;
  expect([project.name, moved.project.name]).toEqual(['Newsletter', 'Blog']);
});

test('allowed writes reach a subscriber, until its permission is revoked', async () => {
  const changes = jest.spyOn(app.get(TicketService), 'changes');
  const stream = subscribe(url, 'subscription { ticketChanged { id state assignee { email } } }', {
    authorization: tokens.member,
  });
  await until(() => changes.mock.calls.length);
  const write = async (name: string, field: string) =>
    expect((await ask(name, `mutation { ${field} }`)).codes).toEqual([]);
  await write('admin', 'updateTicket(id: 2, title: "private") { id }');
  await write('lead', 'updateTicket(id: 1, state: CLOSED) { id }');
  await until(() => stream.replies.length);
  await app.get(DataSource).getRepository(User).update({ name: 'member' }, { permissions: [] });
  await write('admin', 'updateTicket(id: 3, title: "closed") { id }');
  await until(() => stream.ended);
  await stream.close();
  expect(stream.replies).toMatchObject([
    { data: { ticketChanged: { id: '1', state: 'CLOSED', assignee: { email: null } } } },
    { codes: ['FORBIDDEN'] },
  ]);
  expect((await ask('lead', 'mutation { deleteTicket(id: 6) }')).data).toEqual({
    deleteTicket: true,
  });
  expect((await ask('admin', 'mutation { deleteTicket(id: 1) }')).data).toEqual({
    deleteTicket: true,
  });
});
