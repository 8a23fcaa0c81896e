import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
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

/** By its path, since either of two installed compilers may own the `tsc` command. */
function tsc(app: string, compiler: string, ...args: string[]) {
  const script = `node_modules/${compiler}/bin/tsc`;
  const { status, stdout } = spawnSync('node', [script, ...args], { cwd: app, encoding: 'utf8' });
  return { status, stdout };
}
const COMPILED = { status: 0, stdout: '' };

/** Adds the fixtures of typed policies that need no ORM, and gives their project's file. */
function writeTypedPolicies(app: string) {
  const files = [
    'typed-policies.ts',
    'typed-policies-grants.ts',
    'typed-policies-relations.ts',
    'row-filter-types.ts',
  ];
  for (const file of files) copyFileSync(`${root}test/policy/${file}`, join(app, file));
  const project = 'tsconfig.typed.json';
  writeFileSync(join(app, project), JSON.stringify({ extends: './tsconfig.json', files }));
  return project;
}

/** What an app's TypeScript finds in our declarations, which `skipLibCheck` would turn into `any`. */
function declarationErrors(app: string) {
  const { stdout } = tsc(app, 'typescript', '--noEmit', '--skipLibCheck', 'false');
  const ours = stdout.match(/^node_modules\/nestjs-absinthe-permission\/.*/gm) ?? [];
  return ours.filter((line) => !/Cannot find module '(typeorm|mongoose)'/.test(line));
}

const nest = (major: number, graphql: number) => [
  ...['common', 'core', 'platform-express'].map((name) => `@nestjs/${name}@${major}`),
  ...['graphql', 'apollo'].map((name) => `@nestjs/${name}@${graphql}`),
  'graphql@16',
];
const APOLLO_5 = ['@apollo/server@5', '@as-integrations/express5', '@types/node@20'];

/** A folder with the README's example to compile, and an app whose `main.ts` prints `ANSWERS`. */
function writeApp(type: string, module: string) {
  const app = mkdtempSync(join(folder, 'app-'));
  writeFileSync(join(app, 'package.json'), JSON.stringify({ private: true, type }));
  const compilerOptions = {
    module,
    target: 'es2022',
    strict: true,
    skipLibCheck: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    types: ['node'],
  };
  writeFileSync(join(app, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
  writeFileSync(join(app, 'readme.ts'), exampleIn('README.md', 'AppModule'));
  for (const file of ['app.module.ts', 'main.ts'])
    copyFileSync(`${root}test/package/app/${file}`, join(app, file));
  return app;
}

const ANSWERS = [
  { data: { users: [{ email: 'user1@example.com' }, { email: null }] } },
  { data: null, errors: [{ message: 'Unauthorized', extensions: { code: 'FORBIDDEN' } }] },
  'function',
  'function',
  'function',
];

test.each([
  {
    name: 'the tarball in a Nest 12 ESM app with Mongoose 9',
    type: 'module',
    module: 'nodenext',
    packages: [...nest(12, 14), ...APOLLO_5, 'typescript@6.0', 'mongoose@9'],
    hasMongoose: true,
    source: () => tarball,
  },
  // This installs the last commit, not the working tree.
  {
    name: 'the git URL in a Nest 11 CommonJS app with Mongoose 8',
    type: 'commonjs',
    module: 'nodenext',
    packages: [...nest(11, 13), ...APOLLO_5, 'typescript@5.9', 'mongoose@8'],
    hasMongoose: true,
    source: () => `git+${pathToFileURL(root)}`,
  },
  {
    name: 'the tarball in a Nest 10 CommonJS app with TypeORM 0.3',
    type: 'commonjs',
    module: 'commonjs',
    packages: [
      ...nest(10, 12),
      '@apollo/server@4',
      '@types/node@20.8.10',
      'reflect-metadata@0.1',
      'sql.js',
      'typeorm@0.3.20',
      'typescript@5.1',
      'typescript-5.4@npm:typescript@5.4',
    ],
    source: () => tarball,
    hasTypeOrm: true,
    typedWith: ['typescript-5.4'],
  },
])(
  '$name allows, refuses and nulls',
  ({ type, module, packages, source, hasTypeOrm = false, hasMongoose = false, typedWith = [] }) => {
    const app = writeApp(type, module);
    if (hasTypeOrm) copyFileSync(`${root}test/package/app/rows.ts`, join(app, 'rows.ts'));
    if (hasMongoose)
      copyFileSync(`${root}test/package/app/documents.ts`, join(app, 'documents.ts'));
    // The app comes first, so that the package must fit the versions that are there.
    run(app, 'npm', 'install', '--save-exact', ...packages);
    run(app, 'npm', 'install', source());
    expect(tsc(app, 'typescript')).toEqual(COMPILED);

    expect(existsSync(join(app, 'node_modules/typeorm'))).toBe(hasTypeOrm);
    expect(existsSync(join(app, 'node_modules/mongoose'))).toBe(hasMongoose);
    expect(existsSync(join(app, 'node_modules/@prisma'))).toBe(false);
    expect(declarationErrors(app)).toEqual([]);
    if (hasTypeOrm) expect(JSON.parse(run(app, 'node', 'rows.js'))).toEqual(['mine']);
    if (hasMongoose)
      expect(JSON.parse(run(app, 'node', 'documents.js'))).toEqual({
        $and: [{}, { $and: [{ ownerId: { $in: [1] } }] }],
      });
    expect(JSON.parse(run(app, 'node', 'main.js'))).toMatchObject(ANSWERS);
    for (const compiler of typedWith)
      expect(tsc(app, compiler, '--noEmit', '-p', writeTypedPolicies(app))).toEqual(COMPILED);
  },
  15 * MINUTES,
);

test(
  'a REST-only app with no GraphQL driver allows, refuses and redacts',
  () => {
    const app = writeApp('module', 'nodenext');
    for (const file of ['readme.ts', 'app.module.ts']) rmSync(join(app, file));
    copyFileSync(`${root}test/package/app/rest-only.ts`, join(app, 'main.ts'));
    // The versions are those of the first app above, so npm's cache has them.
    const packages = nest(12, 14).filter((name) => !name.includes('apollo'));
    const tools = ['@types/node@20', 'typescript@6.0'];
    run(app, 'npm', 'install', '--prefer-offline', ...packages, ...tools, tarball);
    for (const name of ['@nestjs/apollo', '@apollo/server', '@nestjs/mercurius', 'mercurius'])
      expect(existsSync(join(app, 'node_modules', name))).toBe(false);
    expect(tsc(app, 'typescript')).toEqual(COMPILED);
    expect(JSON.parse(run(app, 'node', 'main.js'))).toEqual([
      [{ id: '1' }, { id: '2' }],
      { exported: '1' },
      403,
      404,
      404,
    ]);
  },
  15 * MINUTES,
);

describe('a bundled app allows, refuses and nulls', () => {
  let app: string;
  beforeAll(() => {
    app = writeApp('module', 'nodenext');
    copyFileSync(`${root}test/package/app/bundle.mjs`, join(app, 'bundle.mjs'));
    const tools = ['typescript@5.9', 'esbuild@0.28', 'webpack@5'];
    run(app, 'npm', 'install', ...nest(11, 13), ...APOLLO_5, ...tools, tarball);
    run(app, 'npx', 'tsc', '--noCheck', '--outDir', 'plain');
  }, 15 * MINUTES);

  function answersOf(bundler: string, build: string) {
    // Outside the app, so that the bundle finds no node_modules.
    const output = mkdtempSync(join(folder, 'bundle-'));
    run(app, 'node', 'bundle.mjs', bundler, `./${build}/main.js`, output);
    return JSON.parse(run(output, 'node', 'main.cjs'));
  }

  test.each(['esbuild', 'esbuild --minify', 'webpack'])(
    'by %s, without class-transformer',
    (bundler) => {
      expect(existsSync(join(app, 'node_modules/class-transformer'))).toBe(false);
      expect(answersOf(bundler, 'plain')).toMatchObject(ANSWERS);
    },
    5 * MINUTES,
  );

  describe('with a serializer', () => {
    beforeAll(() => {
      run(app, 'npm', 'install', 'class-transformer@0.5');
      copyFileSync(`${root}test/package/app/serialized.ts`, join(app, 'app.module.ts'));
      run(app, 'npx', 'tsc', '--noCheck', '--outDir', 'serialized');
    }, 15 * MINUTES);

    // Nest's serializer does not survive --minify: it injects Reflector by name.
    test.each(['esbuild', 'webpack'])(
      'by %s',
      (bundler) => expect(answersOf(bundler, 'serialized')).toMatchObject(ANSWERS),
      5 * MINUTES,
    );
  });
});

test(
  'TypeORM 0.2 does not block the install, and the adapter says that it cannot work',
  () => {
    const app = mkdtempSync(join(folder, 'app-'));
    writeFileSync(join(app, 'package.json'), '{}');
    run(app, 'npm', 'install', '--save-exact', ...nest(10, 12), 'typeorm@0.2', 'sql.js');
    run(app, 'npm', 'install', tarball);
    const script = `
      const { applyFilter } = require('nestjs-absinthe-permission/typeorm');
      const connection = new (require('typeorm').Connection)({ type: 'sqljs' });
      applyFilter(connection.createQueryBuilder(), { kind: 'nothing' });`;
    expect(() => run(app, 'node', '-e', script)).toThrow('query builder of TypeORM 0.3 or 1');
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
      await until(() => printed.includes('/tickets/2/export'));
      expect(
        printed.match(/^curl .*/gm)?.map((command) => JSON.parse(run(folder, 'sh', '-c', command))),
      ).toMatchObject([
        { data: { tickets: { totalCount: 4 } } },
        { data: { ticket: { assignee: { name: 'lead', email: null } } } },
        { data: { updateTicket: null }, errors: [{ extensions: { code: 'FORBIDDEN' } }] },
        { data: { createTicket: { project: { name: 'Blog' } } } },
        { data: { moveTicket: null }, errors: [{ extensions: { code: 'FORBIDDEN' } }] },
        { id: '1', assignee: { name: 'lead', email: null } },
        { statusCode: 403 },
      ]);
      expect(printed).not.toContain('WARN');
    } finally {
      sample.kill();
    }
  },
  5 * MINUTES,
);
