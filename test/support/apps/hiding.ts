import { start } from '../app.js';
import type { Json } from '../model.js';

/** An app with one list for each named set of clauses, which hide rows. They may read `id: ID`. */
export async function hiding(clausesByName: Record<string, object>) {
  const names = Object.keys(clausesByName);
  let current: Json;
  const app = await start({
    graphql: {
      autoSchemaFile: undefined,
      typeDefs: `type Row { id: Int } type Query { ${names.map((name) => `${name}(id: ID): [Row]`).join(' ')} }`,
      resolvers: { Query: Object.fromEntries(names.map((name) => [name, () => current.rows])) },
      context: () => ({ user: current.user }),
    },
    options: {
      rules: Object.fromEntries(
        Object.entries(clausesByName).map(([name, clauses]) => [
          `Query.${name}`,
          { postOpPolicies: [{ ...clauses, requiredPermission: 'all' }] },
        ]),
      ),
    },
  });
  return {
    filterFor: (name: string, user: object, id?: string) =>
      app.service.filterFor({ user }, `Query.${name}`, { args: { id } }),
    /** For each of some lists, the ids of the rows that a client gets. */
    async shown(lists: string[], rows: object[], user: object, id?: string) {
      current = { rows, user };
      const fields = lists.map((name) => `${name}(id: $id) { id }`).join(' ');
      const { data } = await app.ask(`query($id: ID) { ${fields} }`, undefined, { id });
      return lists.map((name): number[] => data[name].map((row: Json) => row.id));
    },
  };
}

export type Hiding = Awaited<ReturnType<typeof hiding>>;
