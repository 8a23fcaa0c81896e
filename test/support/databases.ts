import { randomUUID } from 'node:crypto';
import { DataSource, type DataSourceOptions } from 'typeorm';
import { PGliteDriver } from 'typeorm-pglite';
import { emptyPGlite } from './stores/pglite.js';

export type DatabaseKind = 'SQLite' | 'PostgreSQL' | 'MariaDB' | 'MySQL';

const { TEST_POSTGRES_URL, TEST_MARIADB_URL, TEST_MYSQL_URL } = process.env;

/** TypeORM's name for each server, and its URL. */
const SERVERS = {
  PostgreSQL: ['postgres', TEST_POSTGRES_URL],
  MariaDB: ['mariadb', TEST_MARIADB_URL],
  MySQL: ['mysql', TEST_MYSQL_URL],
} as const;

/** False where PGlite stands in for PostgreSQL. */
export const ON_SERVERS = TEST_POSTGRES_URL !== undefined;

/** The databases of this run. `npm run test:servers` runs every test file that names this list. */
export const DATABASES: DatabaseKind[] = ON_SERVERS
  ? ['PostgreSQL', 'MariaDB', 'MySQL']
  : ['SQLite', 'PostgreSQL'];

export const speaksMySql = (kind: DatabaseKind) => kind === 'MariaDB' || kind === 'MySQL';

// PGlite loads a bigint (type 20) as a number; node-postgres, which apps use, loads it as text.
const parsers = { 20: (text: string) => text };

/** Makes an empty database on a server, and gives the options that reach it. */
export async function createOnServer(kind: keyof typeof SERVERS) {
  const [type, server] = SERVERS[kind];
  if (!server) throw new Error(`This test needs a ${kind} server. Use npm run test:servers.`);
  const name = `test_${randomUUID().replaceAll('-', '')}`;
  const admin = await new DataSource({ type, url: server } as DataSourceOptions).initialize();
  await admin.query(`CREATE DATABASE ${name}`);
  // PostgreSQL would take seconds to compile each statement of the largest random rules.
  if (type === 'postgres') await admin.query(`ALTER DATABASE ${name} SET jit = off`);
  await admin.destroy();
  return { type, url: new URL(name, server).href };
}

async function driverOf(kind: DatabaseKind) {
  if (kind === 'SQLite') return { type: 'sqljs' };
  if (ON_SERVERS) return createOnServer(kind);
  return {
    type: 'postgres',
    driver: new PGliteDriver({ parsers, ...(await emptyPGlite()) }).driver,
  };
}

/** An empty database: in this process, or on a server under `npm run test:servers`. */
export async function openDatabase(kind: DatabaseKind, entities: object[], options: object = {}) {
  return new DataSource({
    ...(await driverOf(kind)),
    entities,
    synchronize: true,
    ...options,
  } as DataSourceOptions).initialize();
}

/** SQL for a table whose column `i` counts from 1 to at most 100,000. */
export function upTo(last: number) {
  const digits = Array.from({ length: 10 }, (_, digit) => `SELECT ${digit} AS d`).join(' UNION ');
  const places = [1, 10, 100, 1000, 10_000];
  const sum = places.map((place) => `${place} * p${place}.d`).join(' + ');
  const tables = places.map((place) => `(${digits}) p${place}`).join(', ');
  return `(SELECT 1 + ${sum} AS i FROM ${tables} WHERE ${sum} < ${last}) numbers`;
}
