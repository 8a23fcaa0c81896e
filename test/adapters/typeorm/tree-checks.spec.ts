import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { currentUser } from 'nestjs-absinthe-permission';
import { start, type App } from '../../support/app.js';
import { cases, SEED } from '../../support/cases.js';
import { user } from '../../support/client.js';
import { DATABASES } from '../../support/databases.js';
import type { Json } from '../../support/model.js';
import { TABLES } from '../../support/random/random-trees.js';
import { schemaFirst } from '../../support/schema-first.js';
import { inTypeorm } from '../../support/stores/tree-stores.js';

const me = currentUser('id');
const inherited = (action: string, beside = {}) => ({ ...beside, parent: { $may: action } });
const actions = {
  own: [{ ownerId: me }, inherited('own', { rank: { gte: 1 } })],
  skip: [{ ownerId: me, rank: 1 }, { 'parent.parent': { $may: 'skip' } }],
  both: [
    { ownerId: me, rank: 2 },
    inherited('both', { rank: 1 }),
    { 'parent.parent': { $may: 'both' } },
  ],
  edit: [{ $may: 'own' }, inherited('edit', { rank: 0 })],
  view: [{ $may: 'edit' }, { 'team.ownerId': me, rank: 2 }, inherited('view', { teamId: 1 })],
  beside: [inherited('skip', { rank: 1 }), inherited('beside', { teamId: { lte: 2 } })],
  onlyIf: [{ rank: 2 }, inherited('onlyIf', { $may: 'own' })],
  all: [{ parent: { $every: { $may: 'skip' } }, rank: 1 }, inherited('all', { rank: 2 })],
  linked: [{ 'links.to': { $may: 'Folder#skip' } }, inherited('linked', { rank: 2 })],
};
const SCHEMA = 'type Folder { id: Int, parent: Folder } type Query { folders: [Folder] }';

describe.each(DATABASES)('checking a few records of a tree on %s', (kind) => {
  let store: Awaited<ReturnType<typeof inTypeorm>>;
  let app: App;
  beforeAll(async () => {
    store = await inTypeorm(kind);
    const options = { rules: { Folder: { actions } }, fetchers: store.fetchers };
    app = await start(schemaFirst(SCHEMA, options, {}));
  });
  afterAll(() => store.close());

  test('a check allows just what the filter lists', async () => {
    const property = fc.asyncProperty(TABLES, async (tables) => {
      const ids = (await store.fill(tables)).map(({ id }) => id);
      for (const action of Object.keys(actions).map((name) => `Folder#${name}`)) {
        const context = { user: user(1) };
        const can = await Promise.all(ids.map((key) => app.service.can(context, action, { key })));
        const { filter } = await store.filtered(await app.service.filterFor(context, action));
        expect([action, ids.filter((_, at) => can[at])]).toEqual([action, filter]);
      }
    });
    await fc.assert(property, { numRuns: cases(30), seed: SEED });
  }, 120_000);

  if (kind === 'PostgreSQL') {
    test.each(['own', 'view'])('a check of "%s" reads only the ancestors', async (action) => {
      const { source } = store;
      await store.fill({ Team: [], Link: [], Folder: [{ id: 1, ownerId: 1 }] });
      await source.query(`INSERT INTO folder (id, "parentId", rank)
        SELECT i, i / 4 + 1, 1 FROM generate_series(2, 100000) i`);
      await source.query('ANALYZE');
      const sent: Json[] = [];
      source.logger.logQuery = (sql, parameters) => void sent.push([sql, parameters]);
      const can = (id: number) =>
        app.service.can({ user: user(id) }, `Folder#${action}`, { key: 20_000 });
      expect([await can(1), await can(2)]).toEqual([true, false]);
      expect(sent).toHaveLength(2);

      const rowsIn = ({ Plans = [], ...node }: Json): number =>
        (node['Actual Rows'] + (node['Rows Removed by Filter'] ?? 0)) * node['Actual Loops'] +
        Plans.reduce((sum: number, each: Json) => sum + rowsIn(each), 0);
      for (const [sql, parameters] of [...sent]) {
        const [row] = await source.query(`EXPLAIN (ANALYZE, FORMAT JSON) ${sql}`, parameters);
        // Past 100,000 for a page, PostgreSQL would take longer to compile the query than to run it.
        expect(row['QUERY PLAN'][0].Plan['Total Cost']).toBeLessThan(100_000 / 20);
        expect(rowsIn(row['QUERY PLAN'][0].Plan)).toBeLessThan(2000);
      }
    });
  }
});
