// `npm run bench`, or `npm run bench -- <text>` for the workloads whose title has that text.
import { execFileSync, fork, type ChildProcess } from 'node:child_process';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { load } from './http.js';
import type { RowSettings } from './rows.js';
import type { SqlSettings } from './sql.js';

// Each generation has fresh processes, whose compiled code differs by chance. The rest is in
// milliseconds: turns are short, so that a noisy neighbour hits both sides of a ratio alike.
const TIMING = {
  rows: { generations: 10, warmUp: 800, turn: 20, measured: 1200 },
  sql: { generations: 5, warmUp: 1500, turn: 20, measured: 2000 },
  http: { generations: 10, warmUp: 6000, turn: 100, measured: 5000 },
};
const MIN_ROUNDS = 8;
const STARTS = 25;

const OURS = 'this library';
/** The baseline once more, which shows how much of a difference is noise. */
const CONTROL = 'baseline again';
const CLOSE = [`${OURS}, async permissions`, 'hand-written if', 'CASL'];
/** Several times slower, so one generation tells enough. */
const FAR = ['Nest field middleware', 'Nest interceptor', 'graphql-shield'];
/** It pays for each hidden value, so it is close where there is none. */
const POTHOS = 'Pothos scope-auth';

interface Workload {
  title: string;
  kind: 'rows' | 'sql' | 'http';
  settings?: RowSettings | SqlSettings;
  close?: string[];
  far?: string[];
}

const emails = (
  title: string,
  settings: Omit<RowSettings, 'rule'>,
  ...more: string[]
): Workload => ({
  title: `Emails, ${title}`,
  kind: 'rows',
  settings: { ...settings, rule: 'email' },
  close: settings.nothingHidden ? [...CLOSE, POTHOS] : CLOSE,
  far: settings.nothingHidden ? [...more, ...FAR] : [...more, ...FAR, POTHOS],
});

const WORKLOADS: Workload[] = [
  emails('1,000 rows, 90% hidden', { rows: 1000 }, `${OURS}, with onDecision`),
  emails('10,000 rows, 90% hidden', { rows: 10_000 }),
  emails('1,000 rows, nothing hidden', { rows: 1000, nothingHidden: true }),
  {
    title: 'List filter, 10,000 rows, 90% hidden, against filtering by hand',
    kind: 'rows',
    settings: { rows: 10_000, rule: 'list' },
  },
  {
    title: 'List filter, 10,000 rows, nothing hidden, against filtering by hand',
    kind: 'rows',
    settings: { rows: 10_000, rule: 'list', nothingHidden: true },
  },
  {
    title: 'A query that touches no rule, 1,000 rows',
    kind: 'rows',
    settings: { rows: 1000, rule: 'elsewhere' },
  },
  { title: 'A mutation over HTTP, against an empty guard', kind: 'http' },
  ...(['SQLite', 'PostgreSQL'] as const).flatMap((database) =>
    [true, false].map((withCount): Workload => ({
      title: `First page of 100,000 rows on ${database}, ${withCount ? 'with' : 'without'} totalCount, against a hand-written WHERE`,
      kind: 'sql',
      settings: { database, withCount },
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
/** No contender may always start first, or always follow the same other one. */
const shuffled = <T>(items: Iterable<T>) =>
  [...items]
    .map((item) => ({ item, place: Math.random() }))
    .sort((left, right) => left.place - right.place)
    .map(({ item }) => item);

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

type Turn = Awaited<ReturnType<typeof load>>;

async function runGeneration({ title, kind, settings }: Workload, times: Times) {
  const timing = TIMING[kind];
  const children = shuffled(times.keys()).map((name) => ({
    name,
    child: fork(script('worker'), [kind, name, JSON.stringify(settings ?? {})], { env }),
  }));
  try {
    const addresses = await Promise.all(children.map(({ child }) => reply<string>(child)));
    const workers = children.map(({ name, child }, index) => ({
      name,
      turn: (duration: number) =>
        kind === 'http'
          ? load(addresses[index]!, duration)
          : (child.send(duration), reply<Turn>(child)),
    }));

    // Before any timing: all hide the same values, and a baseline with no rule does not.
    const answers = new Map<string, string>();
    for (const { name, turn } of workers) answers.set(name, (await turn(timing.warmUp)).data);
    const hides =
      settings && 'rule' in settings && settings.rule === 'email' && !settings.nothingHidden;
    for (const [name, data] of answers) {
      const shouldAgree = !hides || !name.includes('baseline');
      if ((data === answers.get(OURS)) !== shouldAgree)
        throw new Error(`${title}: ${name} gave the wrong data.`);
    }

    const end = performance.now() + timing.measured * workers.length;
    for (let round = 0; round < MIN_ROUNDS || performance.now() < end; round++) {
      for (const { name, turn } of shuffled(workers)) {
        const { time, data } = await turn(timing.turn);
        if (data !== answers.get(name)) throw new Error(`${title}: ${name} changed its data.`);
        times.get(name)!.push(time);
      }
    }
  } finally {
    for (const { child } of children) child.kill();
  }
}

const timesFor = (names: string[]): Times =>
  new Map(names.flatMap((name) => [baselineOf(name), name]).map((name) => [name, []]));

console.log(`Node ${process.version}, ${cpus().length} cores of ${cpus()[0]?.model}`);
console.log('Time as a multiple of the baseline: median (quartiles), and the median time.');

for (const workload of WORKLOADS.filter(({ title }) => isChosen(title))) {
  const times = timesFor([OURS, CONTROL, ...(workload.close ?? [])]);
  for (let generation = 0; generation < TIMING[workload.kind].generations; generation++)
    await runGeneration(workload, times);
  report(workload.title, times);
  if (!workload.far) continue;
  const farTimes = timesFor([OURS, ...workload.far]);
  await runGeneration(workload, farTimes);
  farTimes.delete(OURS);
  report('  and in one generation', farTimes);
}

if (isChosen('Start-up')) {
  const [whole, app] = [timesFor([OURS, CONTROL]), timesFor([OURS, CONTROL])];
  for (let round = 0; round < STARTS; round++) {
    for (const name of shuffled(whole.keys())) {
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
