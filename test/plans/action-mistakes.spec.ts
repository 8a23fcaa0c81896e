import { expect, test } from '@jest/globals';
import { arg, parent } from 'nestjs-absinthe-permission';
import { start, startupError } from '../support/app.js';
import { among, schemaFirst } from '../support/schema-first.js';

const SCHEMA = `
  enum Role { ADMIN, VIEWER }
  interface Node { id: Int }
  type Member { role: Role }
  type Project { id: Int, members: [Member] }
  type Ticket implements Node { id: Int, note: String, project: Project }
  input Item { ticketId: Int }
  type Query { ticket(id: Int, items: [Item]): Ticket }`;

const edit = (...grants: unknown[]) => ({ Ticket: { actions: { edit: grants } } });
const require = (requireAction: unknown) => ({ 'Query.ticket': { requireAction } });
const before = (policy: object) => ({ 'Query.ticket': { preOpPolicies: [policy] } });
const onNote = (policy: object) => ({ 'Ticket.note': { postOpPolicies: [policy] } });

test.each([
  [require('Tickt#edit'), 'Did you mean "Ticket"?'],
  [require('Ticket#edt'), 'Did you mean "edit"?'],
  [require('edit'), 'such as "Ticket#edit"'],
  [require('Ticket.edit'), 'such as "Ticket#edit"'],
  [require({ action: 'Ticket#edit', inputKey: 'idd' }), 'Did you mean "id"?'],
  [require({ action: 'Ticket#edit', inputKey: 'items' }), 'Expected the key to be a scalar'],
  [require({ action: 'Ticket#edit', optinal: true }), 'Did you mean "optional"?'],
  [require({ action: 'Ticket#edit', optional: 'yes' }), 'optional to be a boolean'],
  [require('Project#manage'), 'must have the key "Project". Did you mean "Projects"?'],
  [
    { 'Item.ticketId': { requireAction: { action: 'Ticket#edit', inputKey: 'ticket' } } },
    '"ticket" is no field of Item',
  ],
  [
    { Project: { actions: { manage: [] }, requireAction: 'Ticket#edit' } },
    'or declare a read action',
  ],
  [{ 'Query.ticket': { actions: { edit: [] } } }, 'write @RequireAction'],
  [{ Query: { actions: { edit: [] } } }, 'Actions stand on an object or interface type'],
  [{ Item: { actions: { edit: [] } } }, 'Only pre-op policies can stand on an input type'],
  [
    { Item: { preOpPolicies: [{ ticketID: 1, requiredPermission: 'p' }] } },
    'Did you mean "ticketId"?',
  ],
  [{ Ticket: { actions: { edit: { id: 1 } } } }, 'Expected a list of grants'],
  [{ Ticket: { actions: [{ id: 1 }] } }, 'Expected actions by name'],
  [edit('admin'), 'Expected a grant to be an object'],
  [edit(undefined), 'Expected a grant to be an object'],
  [edit({ $may: 'edit' }), 'circle: Ticket#edit → Ticket#edit'],
  [
    {
      ...edit({ project: { $may: 'manage' } }),
      Project: { actions: { manage: [{ tickets: { $may: 'Ticket#edit' } }] } },
    },
    'An action may refer only to itself',
  ],
  [edit({ twin: { $can: 'Ticket#edit' } }), 'with $may and through a relation'],
  [edit({ twins: { $every: { $may: 'Ticket#edit' } } }), 'refers to itself under $every'],
  [edit({ a: { $may: 'Ticket#edit' }, b: { $may: 'Ticket#edit' } }), 'twice in one grant'],
  [edit({ project: { $none: { $can: 'Project#manage' } } }), 'would lose access'],
  [edit({ project: { $can: 'Project#manag' } }), 'Did you mean "manage"?'],
  [edit({ project: { $may: 'Project#manag' } }), 'Did you mean "manage"?'],
  [edit({ $may: 'Project#manage' }), 'is asked of a record of type Ticket'],
  [edit({ hidden: { $may: 'manage' } }), 'Write "Type#manage"'],
  [edit({ id: arg('id') }), 'cannot read the arguments or the parent'],
  [edit({ id: parent('id') }), 'cannot read the arguments or the parent'],
  [edit({ requiredPermission: 'p' }), 'In a grant, write $has'],
  [edit({ $has: 'admn' }), 'Did you mean "admin"?'],
  [edit({ $hass: 'admin' }), 'Did you mean "$has"?'],
  [edit({ $not: { $has: 'admin' } }), 'gaining a permission would lose access'],
  [edit({ $unless: { $has: 'admin' } }), 'gaining a permission would lose access'],
  [
    edit({ project: { $none: { $may: 'Project#manage' } } }),
    'gaining a permission would lose access',
  ],
  [edit({ 'project.members': { $some: { role: 'ADMN' } } }), 'Did you mean "ADMIN"?'],
  [edit({ 'project.members': { $som: { role: 'ADMIN' } } }), 'Did you mean "$some"?'],
  [edit({ 'project.members': { $every: {} } }), 'at least one clause under $every'],
  [edit({ $some: { id: 1 } }), '$some stands under a path'],
  [edit({ $and: [] }), 'at least one entry'],
  [edit({ at: { lt: { $now: '1h' } } }), 'a number of milliseconds'],
  [onNote({ $has: 'admin', requiredPermission: 'p' }), 'as in { $unless: { $has: … } }'],
  [onNote({ $not: { $may: 'edit' }, requiredPermission: 'p' }), 'as in { $unless: { $may: … } }'],
  [onNote({ $not: { $unless: { $has: 'admin' } } }), 'gaining a permission would lose access'],
  [onNote({ id: 1 }), 'Only with $unless may it be left out'],
  [before({ $unless: { $may: 'Ticket#edit' } }), 'use @RequireAction'],
  [
    before({ items: { $some: { ticketID: 1 } }, requiredPermission: 'p' }),
    'Did you mean "ticketId"?',
  ],
  [{ Node: { actions: { edit: [{}] } }, ...require('Node#edit') }, 'such as "Ticket#edit"'],
])('%j stops start-up: %s', async (mistake, hint) => {
  const rules = { ...edit({ id: 1 }), Project: { actions: { manage: [] } }, ...mistake };
  const fetchers = { Ticket: among([]), Node: among([]), Projects: among([]) };
  const message = await startupError(
    schemaFirst(SCHEMA, { rules, fetchers, knownPermissions: ['admin', 'p'] }),
  );
  expect(message).toContain(hint);
});

test('a misspelt quantifier is not offered as a path', async () => {
  const rules = edit({ project: { $som: { id: 1 } } });
  expect(await startupError(schemaFirst(SCHEMA, { rules }))).toMatch(/Did you mean "\$some"\?$/);
});

test.each([
  [['raed'], 1],
  [['Read'], 1],
  [['reads'], 1],
  [['read', 'reads'], 0],
  [['send', 'redo', 'edit'], 0],
])('the actions %j give %d warnings of a misspelt read', async (names, count) => {
  const actions = Object.fromEntries(names.map((name) => [name, []]));
  const { logs } = await start(schemaFirst(SCHEMA, { rules: { Ticket: { actions } } }));
  expect(logs.filter((line) => line.includes('Did you mean "read"?'))).toHaveLength(count);
});

test.each([7, 'seven'])(
  '$may under the foreign key %j refuses, and says why',
  async (projectId) => {
    const rules = {
      ...edit({ projectId: { $may: 'Project#manage' } }),
      Project: { actions: { manage: [{ id: 7 }] } },
    };
    const { service, logs } = await start(schemaFirst(SCHEMA, { rules }));
    expect(await service.can({}, 'Ticket#edit', { value: { projectId } })).toBe(false);
    expect(logs).toEqual([expect.stringContaining('gives a key and not a record')]);
  },
);

test('an action that is asked for as a field is suggested', async () => {
  const { service } = await start(schemaFirst(SCHEMA, { rules: edit({ id: 1 }) }));
  await expect(service.filterFor({}, 'Ticket.edit')).rejects.toThrow('"Ticket#edit"');
});
