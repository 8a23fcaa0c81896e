import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism, totalmem } from 'node:os';
import { URL } from 'node:url';
import { getHeapStatistics } from 'node:v8';

const tests = new URL('test/', import.meta.url);
const specs = readdirSync(tests, { recursive: true }).filter((path) => path.endsWith('.spec.ts'));
const suite = specs.filter((path) => !/^(servers|package|\.\w+)\b/.test(path));
const onEveryDatabase = suite.filter((path) =>
  /\b(DATABASES|PROVIDERS|MONGODB)\b/.test(readFileSync(new URL(path, tests), 'utf8')),
);
const inTests = (paths) => paths.map((path) => `<rootDir>/test/${path}`);

const shared = {
  testEnvironment: '<rootDir>/test/support/jest/environment.cjs',
  // Nest 12 is ESM only.
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.c?ts$': ['<rootDir>/test/support/jest/transformer.cjs', { useESM: true }] },
  modulePathIgnorePatterns: ['<rootDir>/dist/'],
  resolver: '<rootDir>/test/support/jest/resolver.cjs',
  moduleNameMapper: {
    '^nestjs-absinthe-permission$': '<rootDir>/lib/index.ts',
    '^nestjs-absinthe-permission/(typeorm|prisma|mongoose)$': '<rootDir>/lib/adapters/$1/index.ts',
    '^(\\..*/class-transformer)\\.cjs$': '$1.cts',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
};

const maxWorkers = Math.min(availableParallelism(), 4);

export default {
  testTimeout: 60_000,
  maxWorkers,
  // Node keeps each test file's ES modules alive, so a worker's heap only grows. A new worker must
  // compile every package again, so each gets as much as Node and half of the machine can spare.
  workerIdleMemoryLimit: Math.floor(
    Math.min(getHeapStatistics().heap_size_limit * 0.6, totalmem() / 2 / maxWorkers),
  ),
  testSequencer: '<rootDir>/test/support/jest/sequencer.cjs',
  collectCoverageFrom: ['lib/**/*.ts'],
  projects: [
    { ...shared, displayName: 'suite', testMatch: inTests(suite) },
    {
      ...shared,
      displayName: 'servers',
      testMatch: inTests(['servers/*.spec.ts', ...onEveryDatabase]),
    },
    { ...shared, displayName: 'package', testMatch: ['<rootDir>/test/package/*.spec.ts'] },
  ],
};
