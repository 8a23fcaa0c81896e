import 'reflect-metadata';
import { mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { Query, Resolver } from '@nestjs/graphql';
import { start } from '../support/app.js';
import { user } from '../support/client.js';
import { exampleIn, root, typeErrors } from '../support/compile.js';
import { among } from '../support/schema-first.js';

const folder = `${root}test/.examples`;
mkdirSync(folder, { recursive: true });

function extract(page: string, marker: string, file: string) {
  writeFileSync(`${folder}/${file}`, exampleIn(page, marker));
  return `${folder}/${file}`;
}

const readme = extract('README.md', 'AppModule', 'app.module.ts');
const action = extract('README.md', '@Actions', 'post.ts');
const testing = extract('docs/testing.md', 'createTestingModule', 'policies.ts');
const tracing = extract('docs/asking.md', '@opentelemetry/api', 'tracing.ts');

// The example is a jest file, so importing it adds its tests to this one.
await import(testing);

test('the examples compile', () => {
  expect(typeErrors(readme, action, testing, tracing)).toEqual([]);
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

test("the README's action hides a draft and refuses a stranger's write", async () => {
  const { Post, PostResolver } = await import(action);
  const posts = [
    { id: 'a', title: 'Hello', authorId: '1', published: true },
    { id: 'b', title: 'Draft', authorId: '1', published: false },
  ];
  @Resolver()
  class Posts {
    @Query(() => [Post]) posts() {
      return posts;
    }
  }
  const options = { fetchers: { Post: among(posts) } };
  const app = await start({ providers: [PostResolver, Posts], options });
  const rename = 'mutation { renamePost(id: "a", title: "Hi") { title } }';
  expect((await app.ask(rename, user('2'))).codes).toEqual(['FORBIDDEN']);
  expect((await app.ask('{ posts { title } }', user('2'))).data.posts).toEqual([
    { title: 'Hello' },
  ]);
  expect((await app.ask(rename, user('1'))).data.renamePost).toEqual({ title: 'Hi' });
});
