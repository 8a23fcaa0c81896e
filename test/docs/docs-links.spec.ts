import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { root } from '../support/compile.js';

const names = readdirSync(`${root}docs`, { recursive: true, encoding: 'utf8' }).filter((name) =>
  name.endsWith('.md'),
);
const pages = ['README.md', ...names.map((name) => `docs/${name}`)];

const proseOf = (page: string) => readFileSync(root + page, 'utf8').replace(/^```[^]*?^```/gm, '');

function anchorsOf(page: string) {
  return (proseOf(page).match(/(?<=^#+ ).*/gm) ?? []).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
}

function relativeLinksOf(page: string) {
  const links = proseOf(page).match(/(?<=\]\()[^)\s]+/g) ?? [];
  return links.filter((link) => !/^[a-z]+:/.test(link));
}

function resolves(page: string, link: string) {
  const [file, anchor] = link.split('#');
  const target = file ? join(dirname(page), file) : page;
  return existsSync(root + target) && (!anchor || anchorsOf(target).includes(anchor));
}

test.each(pages)('each link of %s leads to a file and a heading', (page) => {
  expect(relativeLinksOf(page).filter((link) => !resolves(page, link))).toEqual([]);
});

test('the index links to each page', () => {
  const others = names.filter((name) => name !== 'README.md' && !name.startsWith('recipes'));
  expect(relativeLinksOf('docs/README.md')).toEqual(expect.arrayContaining(others));
});

test('each test file that the security page names exists', () => {
  const named = proseOf('docs/security.md').match(/[\w/-]+\.spec\.ts/g)!;
  expect(named.filter((path) => !existsSync(`${root}test/${path}`))).toEqual([]);
});
