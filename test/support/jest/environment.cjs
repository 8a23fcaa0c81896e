// Jest's Node environment, without the costs that Node itself does not have.
// No test may depend on it: `npm test -- --testEnvironment=node` runs them on the stock one.
/* global require, module */
/* eslint-disable @typescript-eslint/no-require-imports -- Jest's own classes are CommonJS. */
const { AsyncLocalStorage } = require('node:async_hooks');
const vm = require('node:vm');
// Jest brings this package.
const { TestEnvironment } = require('jest-environment-node');

// Before Node 24, a storage that was once used slows every later promise of the process down, and
// Jest makes one for each test file. An `await` costs about 30 times as much with 50 as with one.
const storages = new Set();
const { run } = AsyncLocalStorage.prototype;
AsyncLocalStorage.prototype.run = function (...args) {
  storages.add(this);
  return run.apply(this, args);
};

// The packages' declarations, which compile.ts parses once for all the test files of a worker.
const sourceFiles = new Map();

module.exports = class extends TestEnvironment {
  constructor(...args) {
    // Jest's global object is a proxy, which makes each read of `Object` or `Date` many
    // times slower. It serves only to warn of globals that are used after their file has ended.
    // With the proxy, tests take about a sixth more CPU time.
    const { createContext } = vm;
    vm.createContext = () => createContext(vm.constants.DONT_CONTEXTIFY);
    try {
      super(...args);
    } finally {
      vm.createContext = createContext;
    }
    // The copy that ts-jest uses is loaded and warm already.
    this.global.sharedTypeScript = () => require('typescript');
    this.global.sharedSourceFiles = sourceFiles;
  }

  async teardown() {
    for (const storage of storages) storage.disable();
    storages.clear();
    await super.teardown();
  }
};
