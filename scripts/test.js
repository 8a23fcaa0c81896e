// Runs the suite with the flags that Node needs for it. The arguments go to jest.
import { spawn } from 'node:child_process';
import { once } from 'node:events';

const NODE_FLAGS = [
  // Jest needs this to load ES modules.
  '--experimental-vm-modules',
  '--disable-warning=ExperimentalWarning',
  // Each test file loads its packages anew. A heap that starts large is collected less often, which
  // saves nearly a tenth of the CPU time.
  '--min-semi-space-size=128',
  '--max-semi-space-size=128',
  '--initial-old-space-size=1500',
  // PGlite is a large WebAssembly module that lives for one test file, too briefly to be optimized.
  '--liftoff-only',
];

const jest = ['node_modules/jest/bin/jest.js', '--selectProjects', 'suite', '--no-watchman'];
const tests = spawn(process.execPath, [...NODE_FLAGS, ...jest, ...process.argv.slice(2)], {
  stdio: 'inherit',
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => tests.kill(signal));
const [code] = await once(tests, 'exit');
process.exitCode = code ?? 1;
