import 'reflect-metadata';
import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { currentUser, type AbsinthePermissionOptions } from 'nestjs-absinthe-permission';
import { TOPICS } from '../../lib/policy/messages.js';
import { start } from '../support/app.js';
import { user } from '../support/client.js';
import { root } from '../support/compile.js';
import { schemaFirst } from '../support/schema-first.js';

const page = readFileSync(`${root}docs/troubleshooting.md`, 'utf8');
const anchors = page.match(/(?<=^#+ ).*/gm)!.map((heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-'),
);

const staff = (salary: string, rules: AbsinthePermissionOptions['rules']) =>
  start(
    schemaFirst(
      `type Person { name: String! salary: ${salary} } type Query { staff: [Person!]! }`,
      { rules },
      { Query: { staff: () => [{ id: 1, name: 'Ada', salary: 5 }] } },
    ),
  );

test('each anchor that a warning can name is a heading of the page', () => {
  expect(anchors).toEqual(expect.arrayContaining([...TOPICS]));
});

test('a warning ends with the section that explains it', async () => {
  const app = await staff('Int', {
    Person: { actions: { read: [{ id: currentUser('id') }] } },
  });
  expect((await app.ask('{ staff { name } }', { userId: 1 })).data.staff).toEqual([]);
  expect(app.logs).toEqual([
    expect.stringMatching(
      /id is undefined on the user.* See nestjs-absinthe-permission\/docs\/troubleshooting\.md#a-property-is-undefined$/,
    ),
  ]);
});

const needs = { requiredPermission: 'can_view_salary' };
const withoutSalary = { staff: [{ name: 'Ada', salary: null }] };

test.each([
  ['a permission on a non-null field nulls all of data', 'Int!', needs, null, ['FORBIDDEN']],
  ['on a nullable field it leaves the rest', 'Int', needs, withoutSalary, ['FORBIDDEN']],
  ['a post-op policy gives no error', 'Int', { postOpPolicies: [needs] }, withoutSalary, []],
])('%s', async (_name, type, rule, data, codes) => {
  const app = await staff(type, { 'Person.salary': rule });
  expect(await app.ask('{ staff { name salary } }', user(1))).toMatchObject({ data, codes });
});
