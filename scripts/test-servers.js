// Runs the database tests on real PostgreSQL, MariaDB, MySQL and MongoDB servers.
// The first argument may name a stack. The others go to jest.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { findMariaDb, findMongoDb, findMySql, findPostgres } from './database-programs.js';
import { DatabaseServers } from './database-servers.js';
import { STACKS } from './stacks.js';

const given = process.argv.slice(2);
const node = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning'];
const command = Object.hasOwn(STACKS, given[0] ?? '')
  ? ['scripts/test-stack.js', ...given, '--ignoreProjects', 'suite']
  : [...node, 'node_modules/jest/bin/jest.js', ...given, '--no-watchman'];

for (const find of [findMySql, findMongoDb, findPostgres, findMariaDb]) {
  try {
    find();
  } catch ({ message }) {
    process.stderr.write(`${message}\n`);
    process.exitCode = 1;
  }
}
if (process.exitCode) process.exit();

const folder = mkdtempSync(join(tmpdir(), 'database-servers-'));
const servers = new DatabaseServers(folder);
let tests;
let interruption;
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.on(signal, () => {
    interruption = signal;
    if (tests) tests.kill();
    else void servers.stop();
  });
}

try {
  const [TEST_POSTGRES_URL, TEST_MARIADB_URL, TEST_MYSQL_URL, TEST_MONGODB_URL] = await Promise.all(
    [servers.startPostgres(), servers.startMariaDb(), servers.startMySql(), servers.startMongoDb()],
  );
  const urls = { TEST_POSTGRES_URL, TEST_MARIADB_URL, TEST_MYSQL_URL, TEST_MONGODB_URL };
  if (!interruption) {
    tests = spawn(process.execPath, [...command, '--selectProjects', 'servers'], {
      // A zone with daylight saving, which timestamps without a zone must survive.
      env: { ...process.env, ...urls, TZ: 'Europe/Berlin' },
      stdio: 'inherit',
    });
    const [code] = await once(tests, 'exit');
    process.exitCode = code ?? 1;
  }
} catch (error) {
  if (!interruption) throw error;
} finally {
  await servers.stop();
  rmSync(folder, { recursive: true, force: true });
}
if (interruption) process.exitCode = 128 + constants.signals[interruption];
