// `npm run bench`, or `npm run bench -- <text>` for the workloads whose title has that text.
import { execFileSync, fork, type ChildProcess } from 'node:child_process';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { load } from './http.js';
import type { RowSettings } from './rows.js';
import type { SqlSettings } from './sql.js';

const GENERATIONS = 5;
const WARM_UP_ROUNDS = 5;
const ROUNDS = 8;
const STARTS = 25;

const OURS = 'this library';
/** The baseline once more, which shows how much of a difference is noise. */
const CONTROL = 'baseline again';
const PEERS = [
  'hand-written if',
  'CASL',
  'Nest field middleware',
  'Nest interceptor',
  'graphql-shield',
  'Pothos scope-auth',
];

interface Workload {
  title: string;
  kind: 'rows' | 'sql' | 'http';
  settings?: RowSettings | SqlSettings;
  contenders: string[];
}

const WORKLOADS: Workload[] = [
  {
    title: 'Emails, 1,000 rows, 90% hidden',
    kind: 'rows',
    settings: { rows: 1000, rule: 'email' },
    contenders: [`${OURS}, async permissions`, `${OURS}, with onDecision`, ...PEERS],
  },
  {
    title: 'Emails, 10,000 rows, 90% hidden',
    kind: 'rows',
    settings: { rows: 10_000, rule: 'email' },
    contenders: [`${OURS}, async permissions`, ...PEERS],
  },
  {
    title: 'Emails, 1,000 rows, nothing hidden',
    kind: 'rows',
    settings: { rows: 1000, rule: 'email', nothingHidden: true },
    contenders: [`${OURS}, async permissions`, ...PEERS],
  },
  {
    title: 'List filter, 10,000 rows, 90% hidden, against filtering by hand',
    kind: 'rows',
    settings: { rows: 10_000, rule: 'list' },
    contenders: [],
  },
  {
    title: 'List filter, 10,000 rows, nothing hidden, against filtering by hand',
    kind: 'rows',
    settings: { rows: 10_000, rule: 'list', nothingHidden: true },
    contenders: [],
  },
  {
    title: 'A query that touches no rule, 1,000 rows',
    kind: 'rows',
    settings: { rows: 1000, rule: 'elsewhere' },
    contenders: [],
  },
  { title: 'A mutation over HTTP, against an empty guard', kind: 'http', contenders: [] },
  ...(['SQLite', 'PostgreSQL'] as const).flatMap((database) =>
    [true, false].map((withCount): Workload => ({
      title: `First page of 100,000 rows on ${database}, ${withCount ? 'with' : 'without'} totalCount, against a hand-written WHERE`,
      kind: 'sql',
      settings: { database, withCount },
      contenders: [],
    })),
  ),
];

const env = { ...process.env, NODE_ENV: 'production' };
const script = (name: string) => fileURLToPath(new URL(`${name}.js`, import.meta.url));
const isChosen = (title: string) =>
  title.toLowerCase().includes((process.argv[2] ?? '').toLowerCase());
const baselineOf = (name: string) => (name.startsWith('Pothos') ? 'Pothos baseline' : 'baseline');
const quantile = (values: number[], share: number) =>
  values.toSorted((left, right) => left - right)[Math.round((values.length - 1) * share)]!;

function reply<T>(child: ChildProcess) {
  return new Promise<T>((resolve, reject) => {
    const fail = () => reject(new Error('A worker ended early.'));
    child
      .once('exit', fail)
      .once('message', (message) => (child.off('exit', fail), resolve(message as T)));
  });
}

/** Each contender's times, where equal positions were taken in the same round. */
type Times = Map<string, number[]>;

function report(title: string, times: Times) {
  console.log(`\n${title} (baseline ${quantile(times.get('baseline')!, 0.5).toFixed(2)} ms)`);
  for (const [name, own] of times) {
    if (name === baselineOf(name)) continue;
    const ratios = own.map((time, round) => time / times.get(baselineOf(name))![round]!);
    const [low, median, high] = [0.25, 0.5, 0.75].map((share) =>
      quantile(ratios, share).toFixed(2),
    );
    console.log(
      `  ${name.padEnd(34)}${median!.padStart(6)}  (${low} to ${high})  ${quantile(own, 0.5).toFixed(2)} ms`,
    );
  }
}

async function runGeneration({ title, kind, settings, contenders }: Workload, times: Times) {
  const workers = [];
  try {
    for (const name of times.keys()) {
      const child = fork(script('worker'), [kind, name, JSON.stringify(settings ?? {})], { env });
      workers.push({ name, child, address: await reply<string>(child) });
    }
    for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
      const answers = new Map<string, string>();
      for (const { name, child, address } of round % 2 ? workers : workers.toReversed()) {
        const { time, data } =
          kind === 'http'
            ? await load(address)
            : (child.send('go'), await reply<Awaited<ReturnType<typeof load>>>(child));
        answers.set(name, data);
        if (round >= 0) times.get(name)!.push(time);
      }
      // From the first warm-up round on: all hide the same values, and a baseline with no rule does not.
      const hides =
        settings && 'rule' in settings && settings.rule === 'email' && !settings.nothingHidden;
      for (const [name, data] of answers) {
        const shouldAgree = !hides || name === OURS || contenders.includes(name);
        if ((data === answers.get(OURS)) !== shouldAgree)
          throw new Error(`${title}: ${name} gave the wrong data.`);
      }
    }
  } finally {
    for (const { child } of workers) child.kill();
  }
}

const timesFor = (names: string[]): Times =>
  new Map(names.flatMap((name) => [baselineOf(name), name]).map((name) => [name, []]));

console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0]?.model}`);
console.log('Time as a multiple of the baseline: median (quartiles), and the median time.');

for (const workload of WORKLOADS.filter(({ title }) => isChosen(title))) {
  const times = timesFor([OURS, CONTROL, ...workload.contenders]);
  for (let generation = 0; generation < GENERATIONS; generation++)
    await runGeneration(workload, times);
  report(workload.title, times);
}

if (isChosen('Start-up')) {
  const [whole, app] = [timesFor([OURS, CONTROL]), timesFor([OURS, CONTROL])];
  for (let round = 0; round < STARTS; round++) {
    for (const name of round % 2 ? [...whole.keys()] : [...whole.keys()].reverse()) {
      const took = JSON.parse(
        execFileSync(process.execPath, [script('startup'), name], { env, encoding: 'utf8' }),
      );
      whole.get(name)!.push(took.process);
      app.get(name)!.push(took.app);
    }
  }
  report('Start-up with 2,000 protected fields, from process start', whole);
  report('The same without loading modules', app);
}

if (isChosen('Endurance')) {
  console.log('\nEndurance: time for each tenth, and the heap after it');
  execFileSync(process.execPath, ['--expose-gc', script('endurance')], { env, stdio: 'inherit' });
}
