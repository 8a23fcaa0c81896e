import 'reflect-metadata';
import { mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { start } from '../support/app.js';
import { user } from '../support/client.js';
import { exampleIn, root, typeErrors } from '../support/compile.js';

const folder = `${root}test/.examples`;
mkdirSync(folder, { recursive: true });

function extract(page: string, marker: string, file: string) {
  writeFileSync(`${folder}/${file}`, exampleIn(page, marker));
  return `${folder}/${file}`;
}

const readme = extract('README.md', 'AppModule', 'app.module.ts');
const testing = extract('docs/testing.md', 'createTestingModule', 'policies.ts');
const tracing = extract('docs/asking.md', '@opentelemetry/api', 'tracing.ts');

// The example is a jest file, so importing it adds its tests to this one.
await import(testing);

test('the examples compile', () => {
  expect(typeErrors(readme, testing, tracing)).toEqual([]);
});

test("the README's app allows, refuses and nulls", async () => {
  const { AppModule } = await import(readme);
  const app = await start({ imports: [AppModule], graphql: false, options: false });
  expect((await app.ask('{ users { email } }', user('1', 'can_view_users'))).data.users).toEqual([
    { email: 'user1@example.com' },
    { email: null },
  ]);
  expect((await app.ask('{ users { id } }', user('1'))).codes).toEqual(['FORBIDDEN']);
  expect((await app.ask('mutation { setRole(role: "ADMIN") }', user('1'))).codes).toEqual([
    'FORBIDDEN',
  ]);
  expect((await app.ask('mutation { setRole(role: "USER") }', user('1'))).codes).toEqual([]);
});
