// One isolate of one contender. It works only while it has the turn.
import { isDeepStrictEqual } from 'node:util';
import { parentPort, workerData } from 'node:worker_threads';
import { TURN } from './measure.js';
import { WORKLOADS } from './workloads.js';

const { title, contender } = workerData as {
  title: string;
  contender: 'baseline' | 'subject' | 'casl';
};
const { step, expected } = await WORKLOADS.find((each) => each.title === title)![contender]!();

async function check() {
  // Through JSON, as graphql's objects have no prototype.
  const answer = JSON.parse(JSON.stringify((await step()) ?? null));
  if (isDeepStrictEqual(answer, expected)) return;
  throw new Error(
    `${title}: the ${contender} gave a wrong answer: ${JSON.stringify(answer).slice(0, 300)}`,
  );
}

async function timeOfStep() {
  const started = performance.now();
  let count = 0;
  do {
    await step();
    count++;
  } while (performance.now() - started < TURN);
  return (performance.now() - started) / count;
}

parentPort!.on('message', async (request) =>
  parentPort!.postMessage(await (request === 'check' ? check() : timeOfStep())),
);
