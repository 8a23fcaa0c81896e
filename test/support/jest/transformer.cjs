// ts-jest, which compiles the library once however many copies package-copies.spec.ts makes of it.
/* global require, module */
/* eslint-disable @typescript-eslint/no-require-imports -- Jest's own classes are CommonJS. */
const { join } = require('node:path');
const { TsJestTransformer } = require('ts-jest');

const COPY = /^.*[\\/]linked-\w+[\\/]library(?=[\\/]lib[\\/])/;
const original = (file) => file.replace(COPY, () => join(module.path, '../../..'));

class Transformer extends TsJestTransformer {
  getCacheKey(code, file, options) {
    return super.getCacheKey(code, original(file), options);
  }

  processWithTs(code, file, options) {
    return super.processWithTs(code, original(file), options);
  }
}

module.exports = { createTransformer: (options) => new Transformer(options) };
