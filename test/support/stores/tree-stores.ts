// Folders, teams and links between folders, with one face for memory, TypeORM and Prisma.
import type { RowFilter } from 'nestjs-absinthe-permission';
import { prismaFetchers, prismaWhere } from 'nestjs-absinthe-permission/prisma';
import { applyFilter, typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { EntitySchema, type DataSource } from 'typeorm';
import { openDatabase, type DatabaseKind } from '../databases.js';
import type { Json } from '../model.js';
import { openPrisma, usesMySqlProvider, type Provider } from '../prisma.js';
import { graphOf } from '../random/random-trees.js';
import { idsPassingTrees } from '../apps/row-filters.js';

export interface TreeStore {
  fetchers?: Json;
  /** Replaces all rows, and gives the folders as a resolver would. */
  fill(tables: Json): Promise<Json[]>;
  /** The ids of the folders that pass, for each way to apply a filter. */
  filtered(filter: RowFilter): Promise<Record<string, number[]>>;
  /** How many statements, or calls of a hand-written fetcher, there have been. */
  queries?(): number;
  close(): unknown;
}

const idsOf = (rows: Json[]) => rows.map(({ id }) => id);

/** A record with its columns, and the relations on some dotted paths. */
function loaded(record: Json, paths: readonly string[]): Json {
  if (Array.isArray(record)) return record.map((each) => loaded(each, paths));
  if (record === null) return null;
  return Object.fromEntries(
    Object.entries<Json>(record).flatMap(([name, value]) => {
      if (!['parent', 'children', 'team', 'links', 'to'].includes(name)) return [[name, value]];
      const through = paths.filter((path) => path.split('.')[0] === name);
      const rests = through.map((path) => path.slice(name.length + 1));
      return through.length > 0 ? [[name, loaded(value, rests)]] : [];
    }),
  );
}

/** Either every relation is loaded, or a hand-written fetcher loads just those that it is asked for. */
export function inMemory(hasFetchers: boolean): TreeStore {
  let graph: Json;
  let queries = 0;
  const fetcherOf = (type: string) => ({
    fetchMany({ values, relations = [] }: Json) {
      queries++;
      return loaded(
        graph[type].filter(({ id }: Json) => values.includes(id)),
        relations,
      );
    },
  });
  return {
    fetchers: hasFetchers ? { Folder: fetcherOf('Folder'), Team: fetcherOf('Team') } : undefined,
    async fill(tables) {
      graph = graphOf(tables);
      return hasFetchers ? tables.Folder : graph.Folder;
    },
    filtered: async (filter) => ({
      filter: idsPassingTrees(filter, graph.Folder, (action) => graph[/^[a-z]+/i.exec(action)![0]]),
    }),
    queries: () => queries,
    close() {},
  };
}

const COLUMNS = {
  Team: ['ownerId', 'rank', 'parentId'],
  Folder: ['ownerId', 'rank', 'parentId', 'teamId', 'mark'],
  Link: ['rank', 'fromId', 'toId'],
};

export async function inTypeorm(kind: DatabaseKind): Promise<TreeStore & { source: DataSource }> {
  const one = (target: string) => ({
    type: 'many-to-one',
    target,
    createForeignKeyConstraints: false,
  });
  const many = (target: string, inverseSide: string) => ({
    type: 'one-to-many',
    target,
    inverseSide,
  });
  const tree = (name: string) => ({ parent: one(name), children: many(name, 'parent') });
  const relations: Json = {
    Team: tree('Team'),
    Folder: { ...tree('Folder'), team: one('Team'), links: many('Link', 'from') },
    Link: { from: one('Folder'), to: one('Folder') },
  };
  const entities = Object.entries(COLUMNS).map(([name, names]) => {
    const others = Object.fromEntries(names.map((each) => [each, { type: 'int', nullable: true }]));
    const columns: Json = { id: { type: 'int', primary: true }, ...others };
    return new EntitySchema({ name, columns, relations: relations[name] });
  });
  let queries = 0;
  const subscriber = { beforeQuery: () => void queries++ };
  const database = await openDatabase(kind, entities);
  database.subscribers.push(subscriber);
  const folders = database.getRepository<Json>('Folder');
  const find = (where = {}) => folders.find({ where, order: { id: 'ASC' } });
  let mark = 0;
  return {
    source: database,
    fetchers: typeormFetchers(database),
    async fill(tables) {
      for (const name of Object.keys(COLUMNS)) {
        await database.createQueryBuilder().delete().from(name).execute();
        await database.manager.insert(
          name,
          tables[name].map((row: Json) => ({ ...row })),
        );
      }
      return find();
    },
    async filtered(filter) {
      const query = () => folders.createQueryBuilder('folder');
      await applyFilter(query().update({ mark: ++mark }), filter).execute();
      return {
        filter: idsOf(await applyFilter(query(), filter).orderBy('folder.id').getMany()),
        write: idsOf(await find({ mark })),
      };
    },
    queries: () => queries,
    close: () => database.destroy(),
  };
}

const treeOf = (name: string) => `
  parent ${name}? @relation("tree", fields: [parentId], references: [id])
  children ${name}[] @relation("tree")`;
const RELATIONS: Json = {
  Team: `${treeOf('Team')}
    folders Folder[]`,
  Folder: `${treeOf('Folder')}
    team Team? @relation(fields: [teamId], references: [id])
    links Link[] @relation("from")
    backlinks Link[] @relation("to")`,
  Link: `from Folder? @relation("from", fields: [fromId], references: [id])
    to Folder? @relation("to", fields: [toId], references: [id])`,
};

export async function inPrisma(
  provider: Provider,
): Promise<TreeStore & { prisma: Json; rowCounts: number[] }> {
  const quoted = (name: string) => (usesMySqlProvider(provider) ? `\`${name}\`` : `"${name}"`);
  const entries = Object.entries(COLUMNS);
  const models = entries.map(
    ([name, names]) =>
      `model ${name} {\nid Int @id\n${names.map((each) => `${each} Int?\n`).join('')}${RELATIONS[name]}\n}`,
  );
  const tables = entries.map(
    ([name, names]) =>
      `CREATE TABLE ${quoted(name)} (id integer PRIMARY KEY, ${names.map((each) => `${quoted(each)} integer`)})`,
  );
  const {
    prisma,
    queries: rowCounts,
    close,
  } = await openPrisma(
    provider,
    { log: [{ emit: 'event', level: 'query' }] },
    { models: models.join('\n'), tables },
  );
  let queries = 0;
  prisma.$on('query', () => queries++);
  const find = (where = {}) => prisma.folder.findMany({ where, orderBy: { id: 'asc' } });
  let mark = 0;
  return {
    prisma,
    rowCounts,
    fetchers: prismaFetchers(prisma),
    async fill(rows) {
      for (const [name] of entries) {
        await prisma[name.toLowerCase()].deleteMany();
        await prisma[name.toLowerCase()].createMany({ data: rows[name] ?? [] });
      }
      return find();
    },
    async filtered(filter): Promise<Record<string, number[]>> {
      const where = prismaWhere(prisma.folder, filter);
      // On MariaDB, Prisma's own SQL fails for a write through a relation of a model to itself.
      if (provider === 'mariadb') return { filter: idsOf(await find(where)) };
      try {
        await prisma.folder.updateMany({ where, data: { mark: ++mark } });
      } catch (error) {
        // MySQL refuses one that leads back to the table through another model.
        if (!String(error).includes("You can't specify target table")) throw error;
        return { filter: idsOf(await find(where)) };
      }
      return { filter: idsOf(await find(where)), write: idsOf(await find({ mark })) };
    },
    queries: () => queries,
    close,
  };
}
