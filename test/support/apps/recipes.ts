// Runs the code of docs/recipes, where each block is a file that its first line names.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { relative, sep } from 'node:path';
import { describe } from '@jest/globals';
import { Query, Resolver } from '@nestjs/graphql';
import { WsAdapter } from '@nestjs/platform-ws';
import { TypeOrmModule } from '@nestjs/typeorm';
import { DataSource, EntityManager } from 'typeorm';
import { start, type Setup } from '../app.js';
import { root } from '../compile.js';
import type { Json } from '../model.js';
import { generate } from '../prisma.js';

// Two test files use this, and may run side by side.
export const folder = `${root}test/.examples/recipes-${process.env.JEST_WORKER_ID}`;
rmSync(folder, { recursive: true, force: true });
mkdirSync(`${folder}/generated`, { recursive: true });

// The one file that the page takes for given: the app's generated Prisma client.
const client = relative(`${folder}/generated`, `${generate('sqlite')}/client/client.js`);
writeFileSync(`${folder}/generated/client.ts`, `export * from '${client.replaceAll(sep, '/')}';`);

function writeFiles(text: string) {
  return [...text.matchAll(/^```ts\r?\n([^]*?)^```/gm)].map(([, code = '']) => {
    const name = /^\/\/ ([\w-]+\.ts)\r?\n/.exec(code)?.[1];
    if (!name) throw new Error(`Expected a recipe's code to begin with its file name:\n${code}`);
    // `wx` fails where two blocks have one name.
    writeFileSync(`${folder}/${name}`, code, { flag: 'wx' });
    return `${folder}/${name}`;
  });
}

const read = (name: string) => readFileSync(`${root}docs/recipes/${name}`, 'utf8');

/** The pages that the index links to, in its order. */
export const pageNames = [...read('README.md').match(/(?<=\]\()[\w-]+\.md/g)!];

/** The files under each heading that has code. */
export const filesByRecipe = new Map(
  pageNames
    .map(read)
    .join('\n')
    .split(/^#+ /m)
    .map((section) => [section.split(/\r?\n/, 1)[0]!, writeFiles(section)] as const)
    .filter(([, files]) => files.length > 0),
);

/** The headings that `recipe` has been called with. */
export const tested: string[] = [];

/** Groups the tests of the recipe under a heading. */
export function recipe(heading: string, tests: () => void) {
  tested.push(heading);
  describe(heading, tests);
}

/** What some of the page's files export. */
export async function load(...names: string[]): Promise<Json> {
  const exported = {};
  for (const name of names) Object.assign(exported, await import(`${folder}/${name}.ts`));
  return exported;
}

/** A resolver whose query `all` gives every row, for recipes that show no query of their own. */
export function listing(entity: Json) {
  @Resolver()
  class Listing {
    constructor(private readonly db: EntityManager) {}
    @Query(() => [entity]) all() {
      return this.db.find(entity, { order: { id: 'ASC' } });
    }
  }
  return Listing;
}

/** Starts an app on SQLite, with each entity's rows. The recipe brings the permission module. */
export async function startWithRows(tables: [entity: Json, rows: object[]][], setup: Setup) {
  const entities = tables.map(([entity]) => entity);
  const database = TypeOrmModule.forRoot({ type: 'sqljs', entities, synchronize: true });
  const imports = [database, ...(setup.imports ?? [])];
  const app = await start({
    ...setup,
    imports,
    options: false,
    before: (each) => each.useWebSocketAdapter(new WsAdapter(each)),
  });
  const db = app.app.get(DataSource).manager;
  for (const [entity, rows] of tables) await db.save(entity, db.create(entity, rows));
  return Object.assign(app, { db });
}
