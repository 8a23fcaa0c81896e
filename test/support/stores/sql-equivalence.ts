// The tests that every database adapter must pass: its query gives the rows that the rules allow.
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import type { RowFilter } from 'nestjs-absinthe-permission';
import { start } from '../app.js';
import { ACTIONS, oneOf, PERMISSIONS, policiesOn, sample } from '../random/arbitraries.js';
import { cases } from '../cases.js';
import type { Json } from '../model.js';
import { checkUnder, isPart } from '../random/properties.js';
import { expectAll, randomRules, startWithActions } from '../random/random-actions.js';
import { args, context, shapesOf, user } from './sql-tables.js';

/** A database that holds `tables`, behind some ORM. Rows come in the order of their ids. */
export interface FilledDatabase {
  /** Every row as the ORM loads it, with each relation that `shapesOf` names. */
  everything: Json[];
  idsFor(filter: RowFilter): Promise<number[]>;
  /** The same rows, with what the adapter loads for this filter, if it loads anything. */
  rowsFor?(filter: RowFilter): Promise<Json[]>;
  /** The errors with which the adapter may refuse a filter that it cannot apply exactly. */
  mayRefuse?: RegExp;
  close(): Promise<unknown>;
}

const held = fc.subarray(PERMISSIONS, { maxLength: 1 });

/** Declares the tests for one adapter. `without` names columns of a row that it cannot filter on. */
export function testSqlEquivalence(open: () => Promise<FilledDatabase>, without: string[] = []) {
  let database: FilledDatabase;
  beforeAll(async () => {
    database = await open();
  });
  afterAll(() => database.close());

  /** Undefined where the adapter refuses, which does not count as a telling case. */
  const idsFor = (filter: RowFilter) =>
    database.idsFor(filter).catch((error: Error) => {
      if (!database.mayRefuse?.test(error.message)) throw error;
    });

  test('SQL gives exactly the rows that policies show, loaded so that they show them', async () => {
    const shapes = shapesOf({ readsArgs: true, without });
    const policySets = sample(
      policiesOn(shapes.row, { contexts: { userContext: shapes.user } }),
      cases(400),
    );
    const names = policySets.map((_, index) => `rows${index}`);
    let current: Json;
    const app = await start({
      graphql: {
        autoSchemaFile: undefined,
        typeDefs: `type Item { id: Int }
          type Query { ${names.map((name) => `${name}(id: ID, ids: [ID]): [Item]`).join(' ')} }`,
        resolvers: { Query: Object.fromEntries(names.map((name) => [name, () => current.rows])) },
        context: () => ({ ...current.context }),
      },
      options: {
        rules: Object.fromEntries(
          policySets.map((postOpPolicies, index) => [`Query.rows${index}`, { postOpPolicies }]),
        ),
        currentUser: () => current.user,
        permissions: () => current.held,
      },
    });

    const calls = fc.record({ user, held, context, args });
    await checkUnder(policySets, calls, 400, async (index, call) => {
      const shownOf = async (rows: Json[]) => {
        current = { ...call, rows };
        const { data } = await app.ask(
          `query($id: ID, $ids: [ID]) { rows: rows${index}(id: $id, ids: $ids) { id } }`,
          undefined,
          call.args,
        );
        return data.rows.map(({ id }: Json) => id);
      };
      const shown = await shownOf(database.everything);
      const filter = await app.service.filterFor({ ...call.context }, `Query.rows${index}`, {
        args: call.args,
      });
      const ids = await idsFor(filter);
      if (!ids) return false;
      expect({ filter, ids }).toEqual({ filter, ids: shown });
      if (database.rowsFor) expect(await shownOf(await database.rowsFor(filter))).toEqual(shown);
      return isPart(shown, database.everything);
    });
  }, 180_000);

  test('SQL agrees on each action with the mutation, can, explain and the list', async () => {
    const shapes = shapesOf({ readsArgs: false, without });
    const ruleSets = randomRules(shapes.row, shapes.user, cases(60));
    const under = await startWithActions(shapes.row, ruleSets);
    const calls = fc.record({ action: oneOf(...ACTIONS), user, held, context });
    await checkUnder(ruleSets, calls, 120, async (index, { action, ...caller }) => {
      const app = under(index, { ...caller, rows: database.everything });
      const ids = await idsFor(await app.filterFor(action));
      if (!ids) return false;
      expectAll(await app.verdicts(action), ids);
      return isPart(ids, database.everything);
    });
  }, 180_000);
}
