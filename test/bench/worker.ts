// One contender in a process of its own, so that none shapes another's compiled code.
import { createHash } from 'node:crypto';
import type { Step } from './nest.js';

const [kind, contender = '', settings = '{}'] = process.argv.slice(2);

async function takeTurn(step: Step, duration: number) {
  const started = performance.now();
  let count = 0;
  let data;
  do {
    data = await step();
    count++;
  } while (performance.now() - started < duration);
  const time = (performance.now() - started) / count;
  if (!data) throw new Error(`${contender} gave no data.`);
  return { time, data: createHash('sha256').update(JSON.stringify(data)).digest('hex') };
}

process.on('disconnect', () => process.exit());
if (kind === 'http') process.send!(await (await import('./http.js')).serve(contender));
else {
  const create =
    kind === 'sql' ? (await import('./sql.js')).sqlStep : (await import('./rows.js')).rowStep;
  const step = await create(contender, JSON.parse(settings));
  process.on('message', async (duration: number) => process.send!(await takeTurn(step, duration)));
  process.send!('ready');
}
