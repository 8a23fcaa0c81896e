import fc from 'fast-check';
import { SEED } from './arbitraries.js';

const PERCENT = Number(process.env.CASES_PERCENT ?? 20);
if (!(PERCENT > 0 && Number.isFinite(PERCENT)))
  throw new Error(`CASES_PERCENT must be a number above 0, not "${process.env.CASES_PERCENT}".`);

/** How many to make in this run, of the `full` number of random cases that `.ci/run` makes. */
export const cases = (full: number) => Math.ceil((full * PERCENT) / 100);

/** Whether this run makes every case, as `.ci/run` does. The slowest single tests wait for one. */
export const IS_FULL_RUN = PERCENT >= 100;

/** This run's part of some fixed cases, in their order. Each `name` and `SEED` picks another part. */
export function someOf<T>(all: readonly T[], name: string): T[] {
  if (IS_FULL_RUN) return [...all];
  const length = cases(all.length);
  const seed = [...name].reduce((sum, letter) => (sum * 31 + letter.charCodeAt(0)) | 0, SEED);
  const parts = fc.subarray([...all], { minLength: length, maxLength: length });
  return fc.sample(parts, { seed, numRuns: 1, unbiased: true })[0]!;
}
