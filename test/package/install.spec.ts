import { execFileSync, spawn } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { until } from '../support/client.js';
import { exampleIn, root } from '../support/compile.js';

const MINUTES = 60_000;
const folder = mkdtempSync(join(tmpdir(), 'install-'));
const run = (cwd: string, command: string, ...args: string[]) =>
  execFileSync(command, args, { cwd, encoding: 'utf8', stdio: 'pipe' });
let tarball: string;

beforeAll(() => {
  tarball = join(
    folder,
    run(root, 'npm', 'pack', '--silent', '--pack-destination', folder).trim().split('\n').at(-1)!,
  );
}, 5 * MINUTES);
afterAll(() => rmSync(folder, { recursive: true }));

test(
  'publint and arethetypeswrong find nothing',
  () => {
    expect(run(root, 'npx', 'publint', 'run', tarball, '--strict')).toContain('All good');
    expect(run(root, 'npx', 'attw', tarball)).toContain('No problems found');
  },
  5 * MINUTES,
);

test.each([
  {
    name: 'the tarball in a Nest 12 ESM app',
    type: 'module',
    nest: 12,
    graphql: 14,
    typescript: '6.0',
    source: () => tarball,
  },
  // This installs the last commit, not the working tree.
  {
    name: 'the git URL in a Nest 11 CommonJS app',
    type: 'commonjs',
    nest: 11,
    graphql: 13,
    typescript: '5.9',
    source: () => `git+${pathToFileURL(root)}`,
  },
])(
  '$name allows, refuses and nulls',
  ({ type, nest, graphql, typescript, source }) => {
    const app = join(folder, type);
    mkdirSync(app);
    writeFileSync(join(app, 'package.json'), JSON.stringify({ private: true, type }));
    const compilerOptions = {
      module: 'nodenext',
      target: 'es2022',
      strict: true,
      skipLibCheck: true,
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
      types: ['node'],
    };
    writeFileSync(join(app, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
    writeFileSync(join(app, 'app.module.ts'), exampleIn('README.md', 'AppModule'));
    copyFileSync(`${root}test/package/app/main.ts`, join(app, 'main.ts'));
    run(
      app,
      'npm',
      'install',
      source(),
      ...['common', 'core', 'platform-express'].map((name) => `@nestjs/${name}@${nest}`),
      ...['graphql', 'apollo'].map((name) => `@nestjs/${name}@${graphql}`),
      ...[
        'graphql@16',
        '@apollo/server@5',
        '@as-integrations/express5',
        '@types/node@20',
        `typescript@${typescript}`,
      ],
    );
    run(app, 'npx', 'tsc');

    expect(existsSync(join(app, 'node_modules/typeorm'))).toBe(false);
    expect(JSON.parse(run(app, 'node', 'main.js'))).toMatchObject([
      { data: { users: [{ email: 'user1@example.com' }, { email: null }] } },
      { data: null, errors: [{ message: 'Unauthorized', extensions: { code: 'FORBIDDEN' } }] },
      'function',
    ]);
  },
  15 * MINUTES,
);

test(
  'the built sample starts, and the curl commands that it prints do what they say',
  async () => {
    run(root, 'npx', 'nest', 'build');
    const sample = spawn('node', [`${root}dist/sample/main.js`], {
      cwd: folder,
      env: { ...process.env, PORT: '0' },
    });
    let printed = '';
    sample.stdout.on('data', (chunk) => (printed += chunk));
    try {
      await until(() => printed.includes('# Nulled'));
      expect(
        printed.match(/^curl .*/gm)?.map((command) => JSON.parse(run(folder, 'sh', '-c', command))),
      ).toMatchObject([
        { data: { tickets: { totalCount: 4 } } },
        { errors: [{ extensions: { code: 'FORBIDDEN' } }] },
        { data: { ticket: { assignee: { name: 'lead', email: null } } } },
      ]);
    } finally {
      sample.kill();
    }
  },
  5 * MINUTES,
);
