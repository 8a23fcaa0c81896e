import { start } from '../app.js';
import type { User } from '../client.js';

/** An app that hides rows by some clauses. `truthOf` tells what clients see of them and their negation. */
export async function judging(clauses: object, more: object = {}) {
  let row: unknown;
  let user: User | undefined;
  const rule = (policy: object) => ({ postOpPolicies: [{ ...policy, requiredPermission: 'p' }] });
  const app = await start({
    graphql: {
      autoSchemaFile: undefined,
      typeDefs:
        'type Row { x: Int } type Query { plain(text: String): Row, negated(text: String): Row }',
      resolvers: { Query: { plain: () => row, negated: () => row } },
      context: () => ({ user }),
    },
    options: { rules: { 'Query.plain': rule(clauses), 'Query.negated': rule({ $not: clauses }) } },
    ...more,
  });
  const truthOf = async (given: unknown, caller: User = { id: 1 }) => {
    [row, user] = [given, caller];
    const { data, errors } = await app.ask('{ plain(text: "a") { x } negated(text: "a") { x } }');
    if (errors.length > 0) throw new Error(app.logs.join('\n') + errors[0]!.message);
    return data.plain ? false : data.negated ? true : 'unknown';
  };
  return { app, truthOf };
}

/** The truth of some clauses for each of some rows. */
export async function truths(clauses: object, rows: unknown[], caller?: User) {
  const { truthOf } = await judging(clauses);
  const found = [];
  for (const row of rows) found.push(await truthOf(row, caller));
  return found;
}
