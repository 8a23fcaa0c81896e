// Without times from an earlier run, Jest goes by size, and ends with one worker on a small, slow file.
/* global require, module */
/* eslint-disable @typescript-eslint/no-require-imports -- Jest's own classes are CommonJS. */
const { readFileSync } = require('node:fs');
// Jest brings this package.
const { default: Sequencer } = require('@jest/test-sequencer');

const isSlow = ({ path }) =>
  /\b(DATABASES|PROVIDERS|typeErrors|cpSync)\b/.test(readFileSync(path, 'utf8'));

module.exports = class extends Sequencer {
  sort(tests) {
    const sorted = super.sort(tests);
    if (sorted.some(({ duration }) => duration !== undefined)) return sorted;
    return [...sorted.filter(isSlow), ...sorted.filter((test) => !isSlow(test))];
  }
};
