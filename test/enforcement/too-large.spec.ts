import { expect, test } from '@jest/globals';
import { start } from '../support/app.js';
import { user } from '../support/client.js';
import { byId } from '../support/apps/policies.js';

const message = 'The request is too large. Send or ask for less at a time.';

test.each([
  [user(1), 'FORBIDDEN', 403],
  [undefined, 'UNAUTHENTICATED', 401],
])('a request of %j that is too large is told to send less', async (caller, code, status) => {
  const policy = {
    remoteContext: byId('doc', { locked: true }),
    requiredPermission: 'p',
    errorMessage: 'It is locked.',
  };
  const app = await start({
    graphql: { autoSchemaFile: undefined, typeDefs: 'type Query { open(id: [Int!]!): Int }' },
    options: {
      currentUser: () => caller,
      maxLookups: 2,
      fetchers: { doc: ({ value }) => ({ id: value, locked: false }) },
      rules: { 'Query.open': { preOpPolicies: [policy] } },
    },
  });
  expect((await app.ask('{ open(id: [1, 2]) }')).errors).toEqual([]);
  const { errors } = await app.ask('{ open(id: [1, 2, 3]) }');
  expect(errors).toMatchObject([{ message, extensions: { code } }]);
  await expect(
    app.service.authorize({}, 'Query.open', { args: { id: [1, 2, 3] } }),
  ).rejects.toMatchObject({ message, status });
});
