// Real Prisma clients, generated on first use, on databases in this process or on servers.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { PGlite } from '@electric-sql/pglite';
import * as libsql from '@prisma/adapter-libsql';
import { PrismaPGlite } from 'pglite-prisma-adapter';
import { createOnServer, ON_SERVERS } from './databases.js';
import type { Json } from './model.js';
import { emptyPGlite } from './stores/pglite.js';

/** Prisma's providers, and `mariadb` for its provider `mysql` on a MariaDB server. */
export type Provider = 'sqlite' | 'postgresql' | 'mysql' | 'mariadb';

export const usesMySqlProvider = (provider: string) =>
  provider === 'mysql' || provider === 'mariadb';

/** A collation that compares bytes, and does not pad with spaces. */
export const exactCollation = (provider: Provider) =>
  provider === 'mysql' ? 'utf8mb4_0900_bin' : 'utf8mb4_nopad_bin';

/** The providers of this run. `npm run test:servers` runs every test file that names this list. */
export const PROVIDERS: Provider[] = ON_SERVERS
  ? ['postgresql', 'mariadb', 'mysql']
  : ['sqlite', 'postgresql'];

/** Models to use in place of prisma/models.prisma, and the statements that make their tables. */
export interface OwnSchema {
  models: string;
  tables: string[];
  relationMode?: string;
}

const root = fileURLToPath(new URL('../..', import.meta.url));
const read = (file: string) => fs.readFileSync(root + file, 'utf8');
const { version } = JSON.parse(read('node_modules/prisma/package.json'));
export const isPrisma6 = version.startsWith('6.');

function sharedModels(provider: string) {
  const models = read('test/support/prisma/models.prisma');
  if (provider === 'postgresql') return models;
  if (!usesMySqlProvider(provider)) return models.replace(/@db\.\w+(\([^)]*\))?/g, '');
  return models.replace(/@db\.(Uuid|Citext)/g, '').replace('@db.Timestamp', '@db.DateTime');
}

function sharedTables(provider: Provider) {
  const statements = read('test/support/prisma/tables.sql').match(/^CREATE [^;]*/gm)!;
  if (provider === 'postgresql') return statements;
  const tables = statements.filter((each) => each.startsWith('CREATE TABLE'));
  return tables.map((each) => (provider === 'sqlite' ? forSqlite(each) : forMySql(each, provider)));
}

/** The text of the schema for a provider. */
export function schemaText(provider: string, own?: OwnSchema) {
  return `
    generator client {
      provider = "prisma-client"
      output = "client"
      moduleFormat = "esm"
      importFileExtension = "js"
      ${isPrisma6 ? 'engineType = "client"' : ''}
    }
    datasource db {
      provider = "${usesMySqlProvider(provider) ? 'mysql' : provider}"
      ${isPrisma6 ? 'url = env("UNUSED_URL")' : ''}
      ${own?.relationMode ? `relationMode = "${own.relationMode}"` : ''}
    }
    ${own?.models ?? sharedModels(provider)}`;
}

/** The folder that holds a provider's generated `client`. */
export function generate(provider: string, own?: OwnSchema) {
  const schema = schemaText(provider, own);
  const digest = createHash('sha256').update(version).update(schema).digest('hex').slice(0, 12);
  const folder = `${root}test/.prisma/${digest}`;
  if (fs.existsSync(folder)) return folder;

  // Test files run side by side, so the folder appears only once it is complete.
  fs.mkdirSync(`${root}test/.prisma`, { recursive: true });
  const draft = fs.mkdtempSync(`${folder}-`);
  fs.writeFileSync(`${draft}/schema.prisma`, schema);
  // Generating needs no engine, but Prisma downloads each one that it is given no file for.
  const env = {
    ...process.env,
    CHECKPOINT_DISABLE: '1',
    PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
    PRISMA_QUERY_ENGINE_LIBRARY: process.execPath,
  };
  const cli = `${root}node_modules/prisma/build/index.js`;
  execFileSync(process.execPath, [cli, 'generate'], { cwd: draft, env, stdio: 'pipe' });
  try {
    fs.renameSync(draft, folder);
  } catch (error) {
    fs.rmSync(draft, { recursive: true });
    if (!fs.existsSync(folder)) throw error;
  }
  return folder;
}

/** A client on empty tables. `queries` has the number of rows that each query gave. */
export async function openPrisma(provider: Provider, options: object = {}, own?: OwnSchema) {
  const { PrismaClient } = await import(`${generate(provider, own)}/client/client.ts`);
  const { factory, release } = await openDatabase(provider);
  const queries: number[] = [];
  const connect = factory.connect.bind(factory);
  factory.connect = async () => {
    const connection = await connect();
    const queryRaw = connection.queryRaw.bind(connection);
    connection.queryRaw = async (query: unknown) => {
      const result = await queryRaw(query);
      queries.push(result.rows.length);
      return result;
    };
    return connection;
  };

  const prisma: Json = new PrismaClient({ adapter: factory, ...options });
  for (const statement of own?.tables ?? sharedTables(provider))
    await prisma.$executeRawUnsafe(statement);
  const close = async () => {
    await prisma.$disconnect();
    await release();
  };
  return { prisma, queries, close };
}

// The adapter reads each value by its column's type, so these are the names that Prisma would give.
const forSqlite = (statement: string) =>
  statement
    .replace(/uuid(?=,| UNIQUE)|citext|(?<=level )"Level"/g, 'text')
    .replace(/timestamp\(6\)|date\b/g, 'datetime')
    .replace('decimal(6, 2)', 'decimal')
    .replace('double precision', 'real');

// The collation is exact, so that these tables' text may be named in `exactText`.
const forMySql = (statement: string, provider: Provider) =>
  `${statement} COLLATE ${exactCollation(provider)}`
    .replace(/uuid(?=,| UNIQUE)|citext/g, 'varchar(191)')
    .replace('"Level"', "enum('LOW', 'high')")
    .replace('timestamp', 'datetime')
    .replace('jsonb', 'json')
    .replaceAll('"', '`');

function openDatabase(provider: Provider) {
  if (provider === 'sqlite') return openSqlite();
  return ON_SERVERS ? openOnServer(provider) : openPGlite();
}

const SERVERS = { postgresql: 'PostgreSQL', mariadb: 'MariaDB', mysql: 'MySQL' } as const;

async function openOnServer(provider: keyof typeof SERVERS) {
  const { url } = await createOnServer(SERVERS[provider]);
  const factory: Json = usesMySqlProvider(provider)
    ? new (await import('@prisma/adapter-mariadb')).PrismaMariaDb(url.replace('mysql:', 'mariadb:'))
    : new (await import('@prisma/adapter-pg')).PrismaPg({ connectionString: url });
  // Its data goes with the server.
  return { factory, release: () => undefined };
}

async function openSqlite() {
  // An in-memory database would not outlive a transaction.
  const folder = fs.mkdtempSync(join(tmpdir(), 'prisma-'));
  const Adapter = (libsql as Json)[isPrisma6 ? 'PrismaLibSQL' : 'PrismaLibSql'];
  const factory: Json = new Adapter({ url: `file:${folder}/test.db`, intMode: 'bigint' });
  return { factory, release: () => fs.rmSync(folder, { recursive: true }) };
}

async function openPGlite() {
  const database = await PGlite.create(await emptyPGlite());
  // The adapter for Prisma 6 closes it too.
  const release = () => database.closed || database.close();
  return { factory: new PrismaPGlite(database) as Json, release };
}
