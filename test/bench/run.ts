// Prints the benchmark's tables as Markdown. Progress goes to stderr.
import { spawnSync } from 'node:child_process';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { interleave, type Round, type Workload } from './measure.js';
import { baselineTime, printRatios, printTable, ratio } from './report.js';
import { OTHERS, PEER_SCENARIOS, PEERS, QUICK, WORKLOADS } from './workloads.js';

const USAGE = `Usage: npm run bench -- [--quick] [--scale <factor>] [text]
  --quick  only the protected fields, in one process each
  --scale  multiplies the time spent measuring; 0 only shows that the workloads run
  text     only the workloads whose title holds it, such as "seven", "peers" or "start-up"`;

const START_UP = 'Start-up with 2,000 protected fields';
const START_UP_DURATION = 40_000;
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

const { quick, scale, text } = readArguments();
const isChosen = (title: string) => title.toLowerCase().includes(text.toLowerCase());

/** Runs a script of this folder in a new process, and gives the JSON that it prints. */
function runScript<Output>(name: string, args: string[], nodeFlags: string[] = []): Output {
  const script = fileURLToPath(new URL(`${name}.js`, import.meta.url));
  const { status, stdout } = spawnSync(process.execPath, [...nodeFlags, script, ...args], {
    env: { ...process.env, NODE_ENV: 'production' },
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  // The script has printed why it failed.
  if (status !== 0) process.exit(1);
  return JSON.parse(stdout);
}

/** Pools the rounds of several processes, since compiled code differs by chance between them. */
function roundsOf({ title }: Workload, processes: number) {
  console.error(`Measuring: ${title}`);
  return Array.from({ length: processes }, () =>
    runScript<Round[]>('worker', [title, String(scale)]),
  ).flat();
}

function printWorkloads(heading: string, workloads: Workload[], processes: number) {
  const chosen = workloads.filter(({ title }) => isChosen(title));
  printRatios(
    heading,
    chosen.map((workload) => [workload.title, roundsOf(workload, processes)]),
  );
}

function printPeers() {
  const rows = PEERS.filter(({ workloads }) => workloads.some(({ title }) => isChosen(title))).map(
    ({ name, workloads }) => ({ name, cells: workloads.map((each) => roundsOf(each, 1)) }),
  );
  if (!rows[0]) return;
  // Each cell has a baseline and a control of its own; the first row's are shown.
  printTable(
    'Beside the peers',
    ['', ...Object.keys(PEER_SCENARIOS)],
    [
      ['Baseline', ...rows[0].cells.map(baselineTime)],
      ['Control', ...rows[0].cells.map((rounds) => ratio(rounds, 'control'))],
      ...rows.map(({ name, cells }) => [name, ...cells.map((rounds) => ratio(rounds, 'subject'))]),
    ],
  );
}

/** A cold start needs a process of its own, so here it is processes that take turns. */
async function printStartUp() {
  console.error(`Measuring: ${START_UP}`);
  const starts = await interleave(
    async (side) => runScript<{ process: number; app: number }>('startup', [side]),
    START_UP_DURATION * scale,
  );
  const timesOf = (part: 'process' | 'app') =>
    starts.map(({ baseline, control, subject }) => ({
      baseline: baseline[part],
      control: control[part],
      subject: subject[part],
    }));
  printRatios(START_UP, [
    ['From process start, against no module', timesOf('process')],
    ['The same, without loading modules', timesOf('app')],
  ]);
}

function printMemory() {
  console.error(`Measuring: ${MEMORY}`);
  const rows = runScript<string[][]>('endurance', [], ['--expose-gc']);
  printTable(MEMORY, ['', 'Second 10,000', 'Last 10,000'], rows);
}

function printLargeRequests() {
  console.error(`Measuring: ${LARGE}`);
  const rows = runScript<string[][]>('large-requests', [], ['--max-old-space-size=256']);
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
console.log("Time as a multiple of the baseline: the median of the rounds' ratios (quartiles).");

printWorkloads('Protected fields, against no rules', QUICK, quick ? 1 : 2);
if (!quick) {
  printWorkloads('Other workloads', OTHERS, 1);
  printPeers();
  if (isChosen(START_UP)) await printStartUp();
  if (isChosen(MEMORY)) printMemory();
  if (isChosen(LARGE)) printLargeRequests();
}
