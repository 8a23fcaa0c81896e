// Runs the suite against Nest 11 in a temporary copy, leaving this checkout on Nest 12.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';

const NEST_11 = {
  '@nestjs/common': '11.2.14',
  '@nestjs/core': '11.2.14',
  '@nestjs/platform-express': '^11.2.0',
  '@nestjs/platform-fastify': '^11.2.0',
  '@nestjs/testing': '^11.2.0',
  '@nestjs/graphql': '13.4.5',
  '@nestjs/apollo': '13.4.5',
  '@nestjs/mercurius': '13.4.5',
  '@nestjs/jwt': '^11.0.0',
  '@nestjs/typeorm': '^11.0.0',
};

const copy = mkdtempSync(join(tmpdir(), 'nest11-'));
const npm = (...args) => execFileSync('npm', args, { cwd: copy, stdio: 'inherit' });
const edit = (file, change) => {
  const content = JSON.parse(readFileSync(join(copy, file), 'utf8'));
  change(content);
  writeFileSync(join(copy, file), JSON.stringify(content));
};

try {
  const skipped = ['node_modules', 'dist', '.git'];
  cpSync('.', copy, { recursive: true, filter: (path) => !skipped.includes(basename(path)) });
  edit('package.json', ({ devDependencies }) => Object.assign(devDependencies, NEST_11));
  // All else stays as locked.
  edit('package-lock.json', ({ packages }) => {
    for (const path in packages) {
      if (Object.keys(NEST_11).some((name) => path.startsWith(`node_modules/${name}`)))
        delete packages[path];
    }
  });
  npm('install', '--ignore-scripts', '--loglevel=error');
  npm('ls', '--depth=0', '@nestjs/core', '@nestjs/graphql');
  npm('test', '--', ...process.argv.slice(2));
} finally {
  rmSync(copy, { recursive: true, force: true });
}
