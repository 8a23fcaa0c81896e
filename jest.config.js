import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { URL } from 'node:url';

const e2e = new URL('test/e2e/', import.meta.url);
const onEveryDatabase = readdirSync(e2e)
  .filter((name) => name.endsWith('.spec.ts'))
  .filter((name) => /\b(DATABASES|PROVIDERS)\b/.test(readFileSync(new URL(name, e2e), 'utf8')))
  .map((name) => `<rootDir>/test/e2e/${name}`);

const shared = {
  testEnvironment: 'node',
  // Nest 12 is ESM only.
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.c?ts$': ['ts-jest', { useESM: true }] },
  modulePathIgnorePatterns: ['<rootDir>/dist/'],
  resolver: '<rootDir>/test/support/resolver.cjs',
  moduleNameMapper: {
    '^nestjs-absinthe-permission$': '<rootDir>/lib/index.ts',
    '^nestjs-absinthe-permission/(typeorm|prisma)$': '<rootDir>/lib/adapters/$1/index.ts',
    '^\\./class-transformer\\.cjs$': './class-transformer.cts',
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
};

export default {
  testTimeout: 60_000,
  maxWorkers: Math.min(availableParallelism(), 4),
  // Node keeps each test file's ES modules alive, so a worker's heap only grows.
  workerIdleMemoryLimit: '1GB',
  collectCoverageFrom: ['lib/**/*.ts'],
  projects: [
    { ...shared, displayName: 'suite', testMatch: ['<rootDir>/test/{unit,e2e}/*.spec.ts'] },
    {
      ...shared,
      displayName: 'servers',
      testMatch: ['<rootDir>/test/servers/*.spec.ts', ...onEveryDatabase],
    },
    { ...shared, displayName: 'package', testMatch: ['<rootDir>/test/package/*.spec.ts'] },
  ],
};
