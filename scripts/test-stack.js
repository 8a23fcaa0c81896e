// Runs the suite on other versions of the peers, in a copy, leaving this checkout as it is.
// With STACKS_DIR set, each stack's install is kept there and reused.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { STACKS } from './stacks.js';

const [name = '', ...jestArguments] = process.argv.slice(2);
if (!Object.hasOwn(STACKS, name)) {
  console.error(`Usage: npm run test:stack -- <${Object.keys(STACKS).join('|')}> [jest arguments]`);
  process.exit(2);
}
const versions = STACKS[name];
const kept = process.env.STACKS_DIR;
const copy = kept ? resolve(kept, name) : fs.mkdtempSync(join(tmpdir(), `${name}-`));
const SOURCES = [
  'lib',
  'sample',
  'test',
  'bench',
  'scripts',
  'docs',
  'README.md',
  'LICENSE',
  'jest.config.js',
  'tsconfig.json',
];

const read = (file) => JSON.parse(fs.readFileSync(file, 'utf8'));
const write = (file, content) => fs.writeFileSync(join(copy, file), JSON.stringify(content));

/** Runs npm in the copy, and tells whether it succeeded. */
function npm(...args) {
  const env = {
    ...process.env,
    STACK: name,
    PATH: join(copy, 'node_modules/.bin') + delimiter + process.env.PATH,
  };
  return spawnSync('npm', args, { cwd: copy, env, stdio: 'inherit' }).status === 0;
}

function install() {
  const manifest = read('package.json');
  const wanted = Object.entries({ ...manifest.devDependencies, ...versions });
  manifest.devDependencies = Object.fromEntries(wanted.filter(([, version]) => version !== null));
  // A second copy of graphql would refuse the first one's schemas.
  manifest.overrides = { graphql: '$graphql' };
  delete manifest.peerDependencies;
  write('package.json', manifest);

  const lock = read('package-lock.json');
  for (const path in lock.packages) {
    if (Object.keys(versions).some((each) => `${path}/`.startsWith(`node_modules/${each}/`)))
      delete lock.packages[path];
  }
  const stamp = join(copy, 'node_modules/.installed');
  const digest = createHash('sha256')
    .update(JSON.stringify([manifest.dependencies, manifest.devDependencies, lock.packages]))
    .digest('hex');
  if (fs.existsSync(stamp) && fs.readFileSync(stamp, 'utf8') === digest) return true;

  fs.rmSync(stamp, { force: true });
  write('package-lock.json', lock);
  // The tools' and drivers' peer ranges do not cover every stack. test/package checks ours.
  const flags = ['--legacy-peer-deps', '--ignore-scripts', '--no-audit', '--loglevel=error'];
  if (!npm('install', ...flags)) return false;
  // The node package fetches its binary in an install script.
  if (versions.node && !npm('rebuild', 'node')) return false;
  fs.writeFileSync(stamp, digest);
  return true;
}

try {
  fs.mkdirSync(copy, { recursive: true });
  for (const source of SOURCES) {
    fs.rmSync(join(copy, source), { recursive: true, force: true });
    fs.cpSync(source, join(copy, source), { recursive: true });
  }
  process.exitCode = 1;
  if (install()) {
    const shown = ['@nestjs/core', '@nestjs/graphql', 'graphql', 'typeorm', 'prisma', 'mongoose'];
    if (versions.node) shown.push('node');
    const versionOf = (each) => read(join(copy, 'node_modules', each, 'package.json')).version;
    console.log(`${name}: ${shown.map((each) => `${each} ${versionOf(each)}`).join(', ')}`);
    if (npm('test', '--', ...jestArguments)) process.exitCode = 0;
  }
} finally {
  if (!kept) fs.rmSync(copy, { recursive: true, force: true });
}
