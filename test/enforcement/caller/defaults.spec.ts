// Schema-first, since graphql 17 stores the defaults of a parsed schema in a form of their own.
import { expect, test } from '@jest/globals';
import { start, startupError } from '../../support/app.js';
import { user } from '../../support/client.js';

const typeDefs = `
  enum State { OPEN, CLOSED }
  input Patch { role: String, state: State = CLOSED }
  type Query { move(state: State = CLOSED): Int, patch(input: Patch = { role: "admin" }): Int }`;
const resolvers = { State: { OPEN: 1, CLOSED: 2 }, Query: { move: () => 1, patch: () => 1 } };
const setup = (rules: object) => ({
  graphql: { autoSchemaFile: undefined, typeDefs, resolvers },
  options: { rules, currentUser: () => user(1) } as object,
});
const needing = (match: object) => ({ preOpPolicies: [{ ...match, requiredPermission: 'close' }] });

test('can fills in the defaults that a request gets', async () => {
  const app = await start(
    setup({
      'Query.move': needing({ state: { in: ['CLOSED'] } }),
      'Query.patch': needing({ 'input.state': 'CLOSED' }),
    }),
  );
  for (const field of ['move', 'patch']) {
    expect((await app.ask(`{ ${field} }`)).codes).toEqual(['FORBIDDEN']);
    expect(await app.service.can({}, `Query.${field}`, { args: {} })).toBe(false);
  }
  expect(await app.service.can({}, 'Query.move', { args: { state: 'OPEN' } })).toBe(true);
});

test.each([
  [{ 'Patch.state': { requiredPermission: 'close' } }, 'cannot have a default value'],
  [{ 'Patch.role': { requiredPermission: 'close' } }, 'default value of input sets Patch.role'],
  [{ 'Query.move': needing({ state: { provided: true } }) }, 'has a default value'],
])('a default stops start-up with %j', async (rules, message) => {
  expect(await startupError(setup(rules))).toContain(message);
});
