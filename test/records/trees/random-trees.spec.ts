import { afterAll, beforeAll, describe, test } from '@jest/globals';
import fc from 'fast-check';
import { start, type App } from '../../support/app.js';
import { cases, costly } from '../../support/cases.js';
import { DATABASES } from '../../support/databases.js';
import { MONGODB } from '../../support/mongodb.js';
import { modelMay, type Json } from '../../support/model.js';
import { inMongoose } from '../../support/stores/mongoose-trees.js';
import { PROVIDERS } from '../../support/prisma.js';
import { checkUnder, isPart } from '../../support/random/properties.js';
import { expectAll, hasRelationFields, numbered } from '../../support/random/random-actions.js';
import { graphOf, randomTreeRules, TABLES } from '../../support/random/random-trees.js';
import { inMemory, inPrisma, inTypeorm, type TreeStore } from '../../support/stores/tree-stores.js';

const ACTIONS = ['read', 'edit'];
const CASE = fc.record({
  tables: TABLES,
  action: fc.constantFrom('read', 'edit', 'edit'),
  user: fc.record({ id: fc.integer({ min: 1, max: 4 }) }),
  held: fc.constantFrom([], ['staff'], ['staff'], ['staff', 'audit']),
});

const STORES: { name: string; runs: number; open(): Json }[] = [
  { name: 'loaded relations', runs: 200, open: () => inMemory(false) },
  { name: 'a hand-written fetcher', runs: 150, open: () => inMemory(true) },
  ...DATABASES.map((kind) => ({
    name: `TypeORM on ${kind}`,
    runs: kind === 'PostgreSQL' ? 25 : 60,
    open: () => inTypeorm(kind),
  })),
  ...PROVIDERS.map((kind) => ({
    name: `Prisma on ${kind}`,
    runs: 60,
    open: () => inPrisma(kind),
  })),
  ...MONGODB.map((kind) => ({ name: `Mongoose on ${kind}`, runs: 60, open: inMongoose })),
];

function typeDefsOf(index: number) {
  const [folder, team] = [`Folder${index}`, `Team${index}`];
  const fields = (text: string) => `{ id: Int ${hasRelationFields(index) ? text : ''} }`;
  return `
    type ${folder} ${fields(`parent: ${folder} children: [${folder}] team: ${team}`)}
    type ${team} ${fields(`parent: ${team} children: [${team}]`)}
    extend type Query { folders${index}: [${folder}] }
    extend type Mutation { ${ACTIONS.map((action) => `${action}${index}(id: Int): Boolean`)} }`;
}

describe.each(STORES)('with $name', ({ name: storeName, runs, open }) => {
  // As one statement, three trees within each other are more than a database takes.
  const ruleSets = randomTreeRules(
    cases(costly(runs) / 2),
    storeName.startsWith('TypeORM') ? 2 : 3,
  );
  let store: TreeStore;
  let app: App;
  let current: Json;

  beforeAll(async () => {
    store = await open();
    const byIndex = (entriesOf: (index: number) => Json[]) =>
      Object.fromEntries(ruleSets.flatMap((_, index) => entriesOf(index)));
    const typeRules = (index: number) =>
      ['Folder', 'Team'].map((type) => [
        type + index,
        { ...numbered(ruleSets[index][type], index), ...(store.fetchers && { storedAs: type }) },
      ]);
    const mutationRules = (index: number) =>
      (store.fetchers ? ACTIONS : []).map((action) => [
        `Mutation.${action}${index}`,
        { requireAction: `Folder${index}#${action}` },
      ]);
    app = await start({
      graphql: {
        autoSchemaFile: undefined,
        typeDefs: `type Query { unused: Int } type Mutation { unused: Int }
          ${ruleSets.map((_, index) => typeDefsOf(index)).join('\n')}`,
        resolvers: {
          Query: byIndex((index) => [[`folders${index}`, () => current.rows]]),
          Mutation: byIndex((index) => ACTIONS.map((action) => [action + index, () => true])),
        },
      },
      options: {
        rules: byIndex((index) => [...typeRules(index), ...mutationRules(index)]),
        fetchers: store.fetchers,
        currentUser: () => current.user,
        permissions: () => current.held,
      },
    });
  });
  afterAll(() => store.close());

  test(
    'every way of asking about a tree agrees with the model',
    () =>
      checkUnder(ruleSets, CASE, costly(runs), async (index, { tables, action, user, held }) => {
        const rows = await store.fill(tables);
        current = { rows, user, held };
        const world = { user, held, rules: ruleSets[index], settled: {} };
        const folders = graphOf(tables).Folder!;
        const allowing = (name: string) =>
          folders.filter((each) => modelMay(`Folder#${name}`, each, world)).map(({ id }) => id);
        const idsWhere = async (verdicts: Json[]) => {
          const settled = await Promise.all(verdicts);
          return rows.filter((_, at) => settled[at]).map(({ id }) => id);
        };

        const list = await app.ask(`{ rows: folders${index} { id } }`);
        expectAll({ list: list.data.rows.map(({ id }: Json) => id) }, allowing('read'));

        const { service } = app;
        const name = `Folder${index}#${action}`;
        const context = {};
        const verdicts: Record<string, number[]> = {
          canValue: await idsWhere(rows.map((value) => service.can(context, name, { value }))),
          explain: await idsWhere(
            rows.map(async (value) => (await service.explain(context, name, { value })).allowed),
          ),
          ...(await store.filtered(await service.filterFor({}, name))),
        };
        if (store.fetchers) {
          const calls = rows.map(({ id }) => `call${id}: ${action}${index}(id: ${id})`);
          const { data } = await app.ask(`mutation { ${calls.join(' ')} }`);
          verdicts.mutation = await idsWhere(Object.values(data));
          const fresh = {};
          verdicts.canKey = await idsWhere(
            rows.map(({ id }) => service.can(fresh, name, { key: id })),
          );
        }
        const allowed = allowing(action);
        expectAll(verdicts, allowed);
        return isPart(allowed, rows);
      }),
    300_000,
  );
});
