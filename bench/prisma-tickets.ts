// A Prisma client for the tables of plans.ts and handles-prisma.ts.
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import ts from 'typescript';

const SCHEMA = `
  generator client {
    provider = "prisma-client"
    output = "client"
    moduleFormat = "esm"
    importFileExtension = "js"
  }
  datasource db {
    provider = "postgresql"
  }
  model project {
    id Int @id
    open Boolean
    members member[]
    tickets ticket[]
  }
  model member {
    projectId Int
    userId Int
    project project @relation(fields: [projectId], references: [id])
    @@id([projectId, userId])
  }
  model ticket {
    id Int @id
    title String
    ownerId Int
    projectId Int
    project project @relation(fields: [projectId], references: [id])
  }`;

const folder = resolve('dist/bench/prisma');

/** Generates the client into dist/, where nothing compiles TypeScript on import. */
export function generatePrisma() {
  mkdirSync(folder, { recursive: true });
  writeFileSync(`${folder}/schema.prisma`, SCHEMA);
  const env = {
    ...process.env,
    CHECKPOINT_DISABLE: '1',
    PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
  };
  const cli = resolve('node_modules/prisma/build/index.js');
  execFileSync(process.execPath, [cli, 'generate'], { cwd: folder, env, stdio: 'pipe' });
  const compilerOptions = { module: ts.ModuleKind.ESNext, target: ts.ScriptTarget.ES2022 };
  for (const name of readdirSync(folder, { recursive: true, encoding: 'utf8' })) {
    if (!name.endsWith('.ts')) continue;
    const code = ts.transpile(readFileSync(`${folder}/${name}`, 'utf8'), compilerOptions);
    writeFileSync(`${folder}/${name.replace(/ts$/, 'js')}`, code);
  }
}

/** The client that `generatePrisma` has made. */
export async function loadPrisma(adapter: object) {
  const { PrismaClient } = await import(pathToFileURL(`${folder}/client/client.js`).href);
  return new PrismaClient({ adapter });
}
