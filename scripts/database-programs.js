// Where the programs of the database servers are, and how to get one that is missing.
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { delimiter, join, resolve } from 'node:path';

const POSTGRES_VERSIONS = '/usr/lib/postgresql';
const MARIADB = '/usr/sbin/mariadbd';

export const isRoot = process.getuid() === 0;

/** The folder of PostgreSQL's programs. */
export function findPostgres() {
  const folder = newestPostgres();
  if (folder) return folder;
  throw missingFromDebian('PostgreSQL', 'postgresql');
}

export function findMariaDb() {
  // mariadb-install-db calls the second program, which comes with the client.
  if ([MARIADB, '/usr/bin/my_print_defaults'].every(fs.existsSync)) return MARIADB;
  throw missingFromDebian('MariaDB', 'mariadb-server-core mariadb-client-core');
}

// MariaDB has a link named mysqld too.
export const findMySql = () => findInstalled('MySQL', 'mysqld', /^(?!.*MariaDB).* Ver \d/);

export const findMongoDb = () => findInstalled('MongoDB', 'mongod', /^db version/);

function findInstalled(server, name, version) {
  const { DATABASE_PROGRAMS, PATH = '' } = process.env;
  const program = [DATABASE_PROGRAMS, ...PATH.split(delimiter)]
    .filter(Boolean)
    .map((folder) => resolve(folder, name))
    .find((path) => version.test(spawnSync(path, ['--version']).stdout ?? ''));
  if (program) return program;
  throw new Error(
    `${server}'s ${name} is neither in DATABASE_PROGRAMS nor on PATH. To get it from conda-forge:\n` +
      '  micromamba create -y -p /tmp/databases -c conda-forge mongodb mysql-server\n' +
      '  export DATABASE_PROGRAMS=/tmp/databases/bin',
  );
}

function newestPostgres() {
  const versions = fs.existsSync(POSTGRES_VERSIONS) ? fs.readdirSync(POSTGRES_VERSIONS) : [];
  return versions
    .sort((first, second) => second - first)
    .map((version) => join(POSTGRES_VERSIONS, version, 'bin'))
    .find((folder) => fs.existsSync(join(folder, 'initdb')));
}

function missingFromDebian(server, packages) {
  return new Error(
    `${server} is not installed. To get it from Debian:\n` +
      `  apt-get install --no-install-recommends ${packages}`,
  );
}
