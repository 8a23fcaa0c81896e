import * as fs from 'node:fs';
import { fileURLToPath } from 'node:url';
import { PGlite } from '@electric-sql/pglite';
import { citext } from '@electric-sql/pglite/contrib/citext';

// The benchmark runs a compiled copy of this file, under dist.
const root = fileURLToPath(new URL('../../..', import.meta.url).href.replace(/\/dist\/$/, '/'));
const manifest = fs.readFileSync(`${root}node_modules/@electric-sql/pglite/package.json`, 'utf8');
const folder = `${root}test/.pglite`;
// A new database takes its time zone from the process.
const file = `${folder}/${JSON.parse(manifest).version}_${new Date(0).getTimezoneOffset()}_small.tar`;

async function saveEmptyDatabase() {
  // Most of a database's files are its log and its templates, and each test file loads them all.
  const database = await PGlite.create({ initDbStartParams: ['--wal-segsize=1'] });
  await database.exec('UPDATE pg_database SET datistemplate = false');
  for (const name of ['template0', 'template1']) await database.exec(`DROP DATABASE ${name}`);
  const files = await database.dumpDataDir('none');
  await database.close();
  fs.mkdirSync(folder, { recursive: true });
  // Test files run side by side, so the file appears only once it is complete.
  const draft = `${file}.${process.pid}`;
  fs.writeFileSync(draft, new Uint8Array(await files.arrayBuffer()));
  fs.renameSync(draft, file);
}

/** The options for an empty PGlite. Loading the files of one is much faster than making them. */
export async function emptyPGlite() {
  if (!fs.existsSync(file)) await saveEmptyDatabase();
  return {
    extensions: { citext },
    loadDataDir: new Blob([fs.readFileSync(file)]),
    // Clearing the default 128 MB takes half of a start.
    startParams: [...PGlite.defaultStartParams, '-c', 'shared_buffers=16MB'],
  };
}
