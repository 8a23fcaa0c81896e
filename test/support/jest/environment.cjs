// Jest's Node environment, without the costs that Node itself does not have.
/* global require, module */
/* eslint-disable @typescript-eslint/no-require-imports -- Jest's own classes are CommonJS. */
const { AsyncLocalStorage } = require('node:async_hooks');
const vm = require('node:vm');
// Jest brings this package.
const { TestEnvironment } = require('jest-environment-node');

// Before Node 24, a storage that was once used slows every later promise of the process down, and
// each test file makes its own.
const storages = new Set();
const { run } = AsyncLocalStorage.prototype;
AsyncLocalStorage.prototype.run = function (...args) {
  storages.add(this);
  return run.apply(this, args);
};

// Packages do not change during a run. `import()` and `import.meta` would stay tied to the test
// file that compiled them, and `#!` cannot stand inside a function.
const isReusable = (file, code) =>
  file?.includes('node_modules') && !/^#!|\bimport(\(|\.meta)/.test(code);

// Jest compiles each CommonJS file anew for each test file. A script can run in any context, and
// keeps its bytecode. Each run of it still makes a module with its own state.
const scripts = new Map();
const { compileFunction } = vm;
vm.compileFunction = (code, parameters, options) => {
  if (!options?.parsingContext || !isReusable(options.filename, code))
    return compileFunction(code, parameters, options);
  const { filename, parsingContext } = options;
  const head = `(function (${parameters}) {`;
  if (!scripts.has(head + filename))
    scripts.set(
      head + filename,
      new vm.Script(`${head}\n${code}\n})`, { filename, lineOffset: -1 }),
    );
  return scripts.get(head + filename).runInContext(parsingContext);
};

// An ES module belongs to one context, but what V8 made of its text can be used again.
const compiled = new Map();
vm.SourceTextModule = class extends vm.SourceTextModule {
  constructor(code, options) {
    const key = isReusable(options.identifier, code) && options.identifier;
    super(code, { ...options, cachedData: compiled.get(key) });
    if (key && !compiled.has(key)) compiled.set(key, this.createCachedData());
  }
};

// The packages' declarations, which compile.ts parses once for all the test files of a worker.
const sourceFiles = new Map();

module.exports = class extends TestEnvironment {
  constructor(...args) {
    // Jest's global object is a proxy, which makes each read of `Object` or `Date` many
    // times slower. It serves only to warn of globals that are used after their file has ended.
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
