import { expect, test } from '@jest/globals';
import { start } from '../support/app.js';
import { schemaFirst } from '../support/schema-first.js';

const SCHEMA = 'type Post { id: Int } type Query { post: Post }';

test.each([
  [{ requiredPermission: 'p' }, 'p', 'the caller lacks p'],
  [{ requireUser: true }, 'a signed-in user', 'the caller is not signed in'],
  [{ postOpPolicies: [{ requiredPermission: 'p' }] }, 'p', 'the caller lacks p'],
])('a rule without clauses is explained by what it needs: %j', async (rule, needs, lack) => {
  const rules = { Post: { ...rule, actions: { edit: [{}] } } };
  const { service } = await start(schemaFirst(SCHEMA, { rules, currentUser: ({ user }) => user }));
  const explain = (coordinate) => service.explain({}, coordinate, { value: { id: 1 } });
  for (const coordinate of ['Post', 'Query.post']) {
    const decision = await explain(coordinate);
    expect(String(decision)).toContain(`: needs ${needs} (rules["Post"]`);
    expect(decision.rules.map(({ reason }) => reason)).toEqual(['']);
  }
  expect(String(await explain('Post#edit'))).toBe(`Post#edit refused: ${lack}`);
});
