// Makes up for what Jest cannot load as Node does, before Node 24.9.
/* global require, module */
/* eslint-disable @typescript-eslint/no-require-imports -- Jest takes a resolver as CommonJS. */
const { readFileSync } = require('node:fs');
const { dirname, join } = require('node:path');

// Fastify's plugins require ESM-only versions of these. Express has CommonJS copies.
const SOMETIMES_ESM = ['content-disposition', 'path-to-regexp'];

function isEsm(name, file) {
  const folder = file.slice(0, file.lastIndexOf(name) + name.length);
  return JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8')).type === 'module';
}

function find(name, options) {
  // Jest honours `module-sync` for `import` only, which would load graphql 17 twice.
  const conditions = options.conditions?.filter((condition) => condition !== 'module-sync');
  const resolve = (request, basedir) =>
    options.defaultResolver(request, { ...options, conditions, basedir });
  const file = resolve(name, options.basedir);
  if (!SOMETIMES_ESM.includes(name) || !isEsm(name, file)) return file;
  const platform = dirname(resolve('@nestjs/platform-express', options.rootDir));
  return resolve(name, dirname(resolve('express', platform)));
}

// Installed packages do not change during a run, and every test file asks for the same ones.
const found = new Map();

module.exports = (name, options) => {
  if (!options.basedir.startsWith(join(options.rootDir ?? '', 'node_modules')))
    return find(name, options);
  const key = [name, options.basedir, options.conditions, options.paths].join('\0');
  if (!found.has(key)) found.set(key, find(name, options));
  return found.get(key);
};
