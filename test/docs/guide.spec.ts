import 'reflect-metadata';
import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';
import { TypeMetadataStorage } from '@nestjs/graphql';
import { start } from '../support/app.js';
import { root, typeErrors } from '../support/compile.js';

const page = readFileSync(`${root}docs/guide.md`, 'utf8').replaceAll('\r', '');

/** Applies a diff of the page. Blank lines part its hunks, and one of additions alone goes on top. */
function patched(source: string, diff: string) {
  return diff.split('\n\n').reduce((text, hunk) => {
    const without = (sign: string) =>
      hunk
        .trimEnd()
        .split('\n')
        .filter((line) => !line.startsWith(sign))
        .map((line) => `${line.slice(1)}\n`)
        .join('');
    const [before, after] = [without('+'), without('-')];
    if (before && text.split(before).length !== 2)
      throw new Error(`Expected the file to have these lines once:\n${before}`);
    return text.replace(before, () => after);
  }, source);
}

const files = new Map<string, string>();

/** Each numbered step, with a folder that holds the reader's files as they are after it. */
const steps = page
  .split(/^## /m)
  .filter((section) => /^\d/.test(section))
  .map((section) => {
    for (const [, language, name, code] of section.matchAll(
      /^```(ts|js|diff)\n(?:\/\/ (\S+)\n)?([^]*?)^```/gm,
    )) {
      if (!name) throw new Error(`Expected this code to start with the name of its file:\n${code}`);
      files.set(name, language === 'diff' ? patched(files.get(name)!, code!) : code!);
    }
    const folder = `${root}test/.examples/guide/${parseInt(section)}`;
    mkdirSync(`${folder}/src`, { recursive: true });
    for (const [name, code] of files) writeFileSync(`${folder}/${name}`, code);
    return {
      title: section.split('\n')[0]!,
      folder,
      sources: [...files.keys()].filter((name) => name.endsWith('.ts')),
      requests: [...section.matchAll(/^\$ node ask\.mjs (\w+) '(.*)'\n(.*)/gm)],
    };
  });

const last = steps.at(-1)!;

test.each(steps.slice(0, -1))('$title answers as the page says', async ({ folder, requests }) => {
  // Nest keeps types globally, and each step has its own under the same names.
  TypeMetadataStorage.clear();
  const { AppModule } = await import(`${folder}/src/app.module.ts`);
  const app = await start({ imports: [AppModule], graphql: false, options: false, auth: false });
  const env = { ...process.env, PORT: new URL(app.url).port };
  expect(requests).not.toEqual([]);
  for (const [, caller, query, answer] of requests) {
    const command = [`${folder}/ask.mjs`, caller!, query!];
    const { stdout } = await promisify(execFile)(process.execPath, command, { env });
    expect([caller, query, stdout.trim()]).toEqual([caller, query, answer]);
  }
  expect(app.logs).toEqual([]);
});

test('no request of the page is left out', () => {
  expect(steps.slice(0, -1).flatMap(({ requests }) => requests)).toHaveLength(
    page.match(/^\$ /gm)!.length,
  );
});

test('the app compiles after each step', () => {
  // A new Nest app has these as globals.
  const globals = `${last.folder}/globals.d.ts`;
  const declare = (name: string) =>
    `declare const ${name}: typeof import('@jest/globals').${name};`;
  writeFileSync(globals, ['afterAll', 'beforeAll', 'expect', 'test'].map(declare).join('\n'));
  const paths = steps.flatMap(({ folder, sources }) => sources.map((name) => `${folder}/${name}`));
  expect(typeErrors(globals, ...paths)).toEqual([]);
});

test('the page installs each package that its code imports', () => {
  const fromNestNew = ['@nestjs/common', '@nestjs/testing'];
  const { name, version } = JSON.parse(readFileSync(`${root}package.json`, 'utf8'));
  const installed = page
    .match(/(?<=^npm install ).*/gm)!
    .flatMap((line) => line.replace(`../${name}-${version}.tgz`, name).split(' '));
  const imported = page.match(/(?<= from ')(@[\w-]+\/)?[\w-]+/g)!;
  expect([...fromNestNew, ...installed]).toEqual(expect.arrayContaining(imported));
});

// The last step is a test file, so importing it adds its tests to this one.
await import(`${last.folder}/src/permissions.spec.ts`);
