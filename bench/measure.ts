// Times contenders against a baseline, with further copies of the baseline as the control. Each runs
// in isolates of its own: in a shared one, all would pay for what any does to graphql's compiled code.
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';

/** One timed piece of work, which gives its answer. */
export type Step = () => Promise<unknown>;

/** Sets up one side of a comparison. Only `step` is timed. */
export type Contender = () => Promise<{ step: Step; expected: unknown }>;

export interface Workload {
  title: string;
  baseline: Contender;
  subject: Contender;
  /** CASL doing the same. */
  casl?: Contender;
  /** Lengthens the warm-up and the measurement, for steps that are slow or slow to settle. */
  stretch?: number;
}

export type Side = 'baseline' | 'control' | 'subject' | 'casl';

/** For each side, the milliseconds that a step took in each turn, with one list for each isolate. */
export type Times = Partial<Record<Side, number[][]>>;

// Milliseconds for each isolate. Turns are short, so that a noisy neighbour hits all sides alike.
export const TURN = 15;
const WARM_UP = 700;
const MEASURED = 600;
const FEWEST_ROUNDS = 10;

/** Gives each player a turn in each round. The order changes, so that none always follows the same one. */
export async function takeTurns<Player, Result>(
  players: Player[],
  rounds: number,
  turn: (player: Player) => Promise<Result>,
  deadline = Infinity,
) {
  const results = players.map((): Result[] => []);
  for (let round = 0; round < Math.max(1, rounds); round++) {
    if (round >= FEWEST_ROUNDS && performance.now() > deadline) break;
    const order = players.map((_, place) => (place + round) % players.length);
    for (const index of round % 2 ? order.toReversed() : order)
      results[index]!.push(await turn(players[index]!));
  }
  return results;
}

async function ask(worker: Worker, request: 'check' | 'turn') {
  worker.postMessage(request);
  const [answer] = await once(worker, 'message');
  return answer as number;
}

/** Measures a workload, and checks each isolate's answer before and after. */
export async function measure(workload: Workload, isolates: number, scale: number): Promise<Times> {
  const { title, casl, stretch = 1 } = workload;
  const sides: Side[] = ['baseline', 'control', 'subject', ...(casl ? (['casl'] as const) : [])];
  const players = Array.from({ length: isolates }, () => sides)
    .flat()
    .map((side) => {
      const workerData = { title, contender: side === 'control' ? 'baseline' : side };
      return { side, worker: new Worker(new URL('worker.js', import.meta.url), { workerData }) };
    });
  const check = () => Promise.all(players.map(({ worker }) => ask(worker, 'check')));
  const play = (duration: number) => {
    const each = duration * stretch * scale;
    // A step that takes far longer than a turn would make a workload last for minutes.
    const deadline = performance.now() + 2 * each * players.length;
    return takeTurns(players, each / TURN, ({ worker }) => ask(worker, 'turn'), deadline);
  };
  try {
    await check();
    await play(WARM_UP);
    const times = await play(MEASURED);
    await check();
    const of = (side: Side) => times.filter((_, index) => players[index]!.side === side);
    return Object.fromEntries(sides.map((side) => [side, of(side)]));
  } finally {
    await Promise.all(players.map(({ worker }) => worker.terminate()));
  }
}
