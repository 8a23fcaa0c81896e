import { afterEach, expect, jest, test } from '@jest/globals';
import { now } from 'nestjs-absinthe-permission';
import { start } from '../support/app.js';

const DAY = 24 * 60 * 60 * 1000;
afterEach(() => void jest.restoreAllMocks());

test('now() is one time for a whole operation, and a later one for the next', async () => {
  let clock = Date.now();
  const rows = [1, 2, 3, 4].map((id) => ({ id, endsAt: new Date(clock + (id - 0.5) * DAY) }));
  const afterADay = () => {
    clock += DAY;
    return rows;
  };
  const hidesExpired = { postOpPolicies: [{ $unless: { endsAt: { gt: now() } } }] };
  const app = await start({
    graphql: {
      autoSchemaFile: undefined,
      typeDefs: 'type Row { id: Int, later: [Row] } type Query { rows: [Row] }',
      resolvers: { Query: { rows: () => rows }, Row: { later: afterADay } },
    },
    options: { rules: { 'Query.rows': hidesExpired, 'Row.later': hidesExpired } },
  });
  jest.spyOn(Date, 'now').mockImplementation(() => clock);

  const { data } = await app.ask('{ rows { later { id } } }');
  expect(data.rows).toEqual(rows.map(() => ({ later: rows.map(({ id }) => ({ id })) })));
  expect((await app.ask('{ rows { id } }')).data).toEqual({ rows: [] });
});
