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
const testing = extract('docs/asking.md', 'createTestingModule', 'policies.ts');
const tracing = extract('docs/asking.md', '@opentelemetry/api', 'tracing.ts');

// The example is a jest file, so importing it adds its tests to this one.
await import(testing);

test('the examples compile', () => {
  expect(typeErrors(readme, testing, tracing)).toEqual([]);
});

test("the README's app hides a draft and refuses a stranger's write", async () => {
  const { AppModule } = await import(readme);
  const app = await start({ imports: [AppModule], graphql: false, options: false });
  const titles = async (id: string) => (await app.ask('{ posts { title } }', user(id))).data.posts;
  const rename = 'mutation { rename(id: "a", title: "Hi") { title } }';
  expect((await app.ask(rename, user('bob'))).codes).toEqual(['FORBIDDEN']);
  expect(await titles('bob')).toEqual([{ title: 'Hello' }]);
  expect((await app.ask(rename, user('ann'))).data.rename).toEqual({ title: 'Hi' });
  expect(await titles('ann')).toEqual([{ title: 'Hi' }, { title: 'Draft' }]);
});
