// Prints the benchmark's tables as Markdown. Progress goes to stderr.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { measure, takeTurns, type Times, type Workload } from './measure.js';
import { printRatios, printTable } from './report.js';
import {
  HANDLES,
  ON_MONGODB,
  OTHERS,
  PAGES,
  PEERS,
  QUICK,
  ROW_SHAPES,
  WORKLOADS,
} from './workloads.js';

const USAGE = `Usage: npm run bench -- [--quick] [--scale <factor>] [text]
  --quick  only the protected fields
  --scale  multiplies the time spent measuring; 0 only shows that the workloads run
  text     only the workloads whose title holds it, such as "seven", "peers" or "start-up"`;

const START_UP = 'Start-up with 2,000 protected fields';
const START_UP_ROUNDS = 8;
const MEMORY = 'Time and memory over many operations';
const LARGE = 'Large requests, in a heap of 256 MB';

function fail(reason: string): never {
  console.error(`${reason}\n${USAGE}`);
  process.exit(1);
}

function readArguments() {
  try {
    const { values, positionals } = parseArgs({
      options: { quick: { type: 'boolean' }, scale: { type: 'string' } },
      allowPositionals: true,
    });
    return { quick: values.quick, scale: Number(values.scale ?? 1), text: positionals.join(' ') };
  } catch (error) {
    return fail((error as Error).message);
  }
}

process.env.NODE_ENV = 'production';
const { quick, scale, text } = readArguments();
const isChosen = (title: string) => title.toLowerCase().includes(text.toLowerCase());

/** Runs a script of this folder in a new process, and gives the JSON that it prints. */
function runScript<Output>(name: string, args: string[], nodeFlags: string[] = []): Output {
  const script = fileURLToPath(new URL(`${name}.js`, import.meta.url));
  const { status, stdout } = spawnSync(process.execPath, [...nodeFlags, script, ...args], {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  // The script has printed why it failed.
  if (status !== 0) process.exit(1);
  return JSON.parse(stdout);
}

/** Compiled code differs by chance between isolates, so each side has several. */
async function timesOf(workloads: Workload[], isolates: number) {
  const results: [title: string, times: Times][] = [];
  for (const workload of workloads.filter(({ title }) => isChosen(title))) {
    console.error(`Measuring: ${workload.title}`);
    results.push([workload.title, await measure(workload, isolates, scale)]);
  }
  return results;
}

async function printPages() {
  const chosen = PAGES.filter(({ title }) => isChosen(title));
  printRatios('A page under a `read` action, against no rules', await timesOf(chosen, 1));
  const counts = chosen.map(({ title, loading }) => [
    title,
    runScript<number[]>('page-queries', [JSON.stringify(loading)]).join(', then '),
  ]);
  printTable('Its queries', ['Workload', 'Queries'], counts);
}

async function printHandles() {
  if (!HANDLES.some(({ title }) => isChosen(title))) return;
  (await import('./prisma-tickets.js')).generatePrisma();
  printRatios('Guarded handles, against a filter by hand', await timesOf(HANDLES, 1));
}

async function printMongoose() {
  if (!ON_MONGODB.some(({ title }) => isChosen(title))) return;
  // This file runs from dist, which the scripts are not copied to.
  const { DatabaseServers } = await import(
    new URL('../../scripts/database-servers.js', import.meta.url).href
  );
  const folder = mkdtempSync(join(tmpdir(), 'bench-'));
  const servers = new DatabaseServers(folder);
  try {
    process.env.TEST_MONGODB_URL = await servers.startMongoDb();
    await (await import('./mongoose.js')).fill();
    printRatios('On MongoDB, against a filter by hand', await timesOf(ON_MONGODB, 2));
  } finally {
    await servers.stop();
    rmSync(folder, { recursive: true, force: true });
  }
}

/** A cold start needs a process of its own, so here it is processes that take turns. */
async function printStartUp() {
  console.error(`Measuring: ${START_UP}`);
  const sides = ['baseline', 'control', 'subject'];
  const starts = await takeTurns(sides, START_UP_ROUNDS * scale, async (side) =>
    runScript<{ process: number; app: number }>('startup', [side]),
  );
  const timesOfPart = (part: 'process' | 'app') =>
    Object.fromEntries(
      sides.map((side, index) => [side, [starts[index]!.map((each) => each[part])]]),
    );
  printRatios(START_UP, [
    ['From process start, against no module', timesOfPart('process')],
    ['The same, without loading modules', timesOfPart('app')],
  ]);
}

function printMemory() {
  console.error(`Measuring: ${MEMORY}`);
  const rows = runScript<string[][]>('endurance', [], ['--expose-gc']);
  printTable(MEMORY, ['', 'Second 10,000', 'Last 10,000'], rows);
}

function printLargeRequests() {
  console.error(`Measuring: ${LARGE}`);
  const rows = ['large-requests', 'large-results'].flatMap((script) =>
    runScript<string[][]>(script, [], ['--max-old-space-size=256']),
  );
  printTable(LARGE, ['Request', 'Outcome', 'Time'], rows);
}

const workloads = quick ? QUICK : WORKLOADS;
const titles = [
  ...workloads.map(({ title }) => title),
  ...(quick ? [] : [START_UP, MEMORY, LARGE]),
];
if (!(Number.isFinite(scale) && scale >= 0)) fail('--scale must be a number of at least 0.');
if (!titles.some(isChosen)) fail(`No title holds "${text}". There are:\n  ${titles.join('\n  ')}`);

console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0]?.model}.`);
console.log('Time as a multiple of the baseline: the 5th percentile, and the median in brackets.');

printRatios('Protected fields, against no rules', await timesOf(QUICK, 3));
if (!quick) {
  printRatios('Other kinds of rows', await timesOf(ROW_SHAPES, 3));
  printRatios('Other workloads', await timesOf(OTHERS, 2));
  await printPages();
  await printHandles();
  await printMongoose();
  printRatios('Beside the peers', await timesOf(PEERS, 2));
  if (isChosen(START_UP)) await printStartUp();
  if (isChosen(MEMORY)) printMemory();
  if (isChosen(LARGE)) printLargeRequests();
}
