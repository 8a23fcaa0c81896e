// Where the programs of the database servers are, and how to get one that is missing.
import { execFileSync, spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { delimiter, join, resolve } from 'node:path';

const POSTGRES_VERSIONS = '/usr/lib/postgresql';
const MARIADB = '/usr/sbin/mariadbd';
/** Debian's switch for whether a package may start its service. */
const SERVICE_POLICY = '/usr/sbin/policy-rc.d';

export const isRoot = process.getuid() === 0;

/** The folder of PostgreSQL's programs. */
export function findPostgres() {
  if (!newestPostgres()) installFromDebian(['postgresql']);
  return newestPostgres();
}

export function findMariaDb() {
  installFromDebian([
    ...(fs.existsSync(MARIADB) ? [] : ['mariadb-server-core']),
    // mariadb-install-db calls this program.
    ...(fs.existsSync('/usr/bin/my_print_defaults') ? [] : ['mariadb-client-core']),
  ]);
  return MARIADB;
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

/** Installs packages, and starts no system service. */
function installFromDebian(absent) {
  if (absent.length === 0) return;
  if (!isRoot) throw new Error(`Install these Debian packages first: ${absent.join(' ')}`);
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  const apt = (...args) => execFileSync('apt-get', ['-qq', ...args], { env, stdio: 'inherit' });
  const hasPolicy = fs.existsSync(SERVICE_POLICY);
  if (!hasPolicy) fs.writeFileSync(SERVICE_POLICY, '#!/bin/sh\nexit 101\n', { mode: 0o755 });
  try {
    apt('update');
    apt('install', '--no-install-recommends', ...absent);
  } finally {
    if (!hasPolicy) fs.rmSync(SERVICE_POLICY);
  }
}
