// The library is not imported here: each test loads it from a folder, as after `npm link`.
import 'reflect-metadata';
import { afterEach, expect, test } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Field, GraphQLModule, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { cpSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { post } from '../support/client.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const providers = Reflect.getMetadata('providers', GraphQLModule);
let folder: string;

afterEach(() => {
  // Each copy of the library adds a provider as it is imported.
  Reflect.defineMetadata('providers', providers, GraphQLModule);
  rmSync(folder, { recursive: true });
});

/** The library, sharing every package with the app but the given ones. */
function libraryWithOwn(...packages: string[]) {
  folder = mkdtempSync(join(tmpdir(), 'linked-'));
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'), 'junction');
  for (const path of ['lib', ...packages.map((name) => `node_modules/${name}`)])
    cpSync(join(root, path), join(folder, 'library', path), { recursive: true });
  writeFileSync(join(folder, 'library/package.json'), '{ "type": "module" }');
  return import(join(folder, 'library/lib/index.ts')) as Promise<
    typeof import('nestjs-absinthe-permission')
  >;
}

/** What the app answers to a stranger. */
async function serve(...packages: string[]) {
  const { AbsinthePermissionModule, RequirePermission } = await libraryWithOwn(...packages);
  @ObjectType()
  class Account {
    @RequirePermission('see') @Field(() => String, { nullable: true }) email?: string;
  }
  @Resolver()
  class Accounts {
    @Query(() => Account) account() {
      return { email: 'a@x' };
    }
  }
  @Module({
    imports: [
      GraphQLModule.forRoot({ driver: ApolloDriver, autoSchemaFile: true, playground: false }),
      AbsinthePermissionModule.forRoot(),
    ],
    providers: [Accounts],
  })
  class AppModule {}

  const settings = { logger: false as const, abortOnError: false, forceCloseConnections: true };
  const app = await NestFactory.create(AppModule, settings);
  try {
    await app.listen(0, '127.0.0.1');
    return await post(`${await app.getUrl()}/graphql`, { query: '{ account { email } }' });
  } finally {
    await app.close().catch(() => undefined);
  }
}

test('a linked library that shares its peers with the app enforces the rules', async () => {
  expect(await serve()).toMatchObject({
    data: { account: { email: null } },
    codes: ['UNAUTHENTICATED'],
  });
});

test.each(['@nestjs/graphql', '@nestjs/core', 'graphql'])(
  'a second copy of %s stops start-up',
  async (name) => {
    await expect(serve(name)).rejects.toThrow(
      new RegExp(`^AbsinthePermissionModule .* two different copies of ${name},.*npm dedupe`),
    );
  },
);
