import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import tseslint from 'typescript-eslint';

/** The parts of `lib/`, from the bottom up. Each may import only those before it. */
const LAYERS = [
  'policy',
  'nest-internals/class-transformer.cts',
  'decorators',
  'errors.ts',
  'nest-internals',
  'plans/problems.ts',
  'plans/shapes.ts',
  'plans/declarations',
  'plans/binding',
  'plans',
  'records/filters',
  'records/fetchers',
  'records/stored',
  'records/writes',
  'records',
  'options.ts',
  'enforcement',
  'startup',
  'adapters/shared',
  'adapters/typeorm',
  'adapters/prisma',
  'adapters/mongoose',
];

export default defineConfig(
  { ignores: ['dist', 'coverage', 'test/.examples', 'test/.prisma'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    languageOptions: { globals: { process: 'readonly', console: 'readonly' } },
    rules: {
      eqeqeq: 'error',
      'no-eval': 'error',
      'no-new-func': 'error',
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', varsIgnorePattern: '^_' },
      ],
    },
  },
  {
    files: ['lib/**', 'sample/**/*.ts'],
    extends: [tseslint.configs.recommendedTypeCheckedOnly],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  {
    files: ['lib/**'],
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/resolver-next': [createNodeResolver({ extensionAlias: { '.js': ['.ts', '.js'] } })],
    },
    rules: {
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      'import-x/no-restricted-paths': [
        'error',
        {
          basePath: `${import.meta.dirname}/lib`,
          zones: LAYERS.map((target, index) => ({
            target,
            from: '.',
            except: LAYERS.slice(0, index + 1),
          })),
        },
      ],
    },
  },
  {
    // The policy language stays free of the framework, so that it can be read and tested alone.
    files: ['lib/policy/**'],
    rules: { 'no-restricted-imports': ['error', { patterns: ['@nestjs/*', 'graphql'] }] },
  },
);
