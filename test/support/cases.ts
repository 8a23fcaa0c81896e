import { createHash } from 'node:crypto';

export const SEED = Number(process.env.SEED ?? 1);

const PERCENT = Number(process.env.CASES_PERCENT ?? 5);
if (!(PERCENT > 0 && Number.isFinite(PERCENT)))
  throw new Error(`CASES_PERCENT must be a number above 0, not "${process.env.CASES_PERCENT}".`);

/** How many to make in this run, of the `full` number of random cases that `.ci/run` makes. */
export const cases = (full: number) => Math.ceil((full * PERCENT) / 100);

/** For the four slowest random tests: their `full` number on the newest stack, and a quarter on another. */
export const costly = (full: number) => (process.env.STACK ? Math.ceil(full / 4) : full);

/**
 * Whether this run makes every case, as `.ci/run` does. The slowest single tests wait for one, and so
 * do the checks that the random cases are varied, which a small sample fails by chance.
 */
export const IS_FULL_RUN = PERCENT >= 100;

/** This run's part of some fixed cases, in their order. Each `name` and `SEED` picks another part. */
export function someOf<T>(all: readonly T[], name: string): T[] {
  const lots = all.map((_, index) =>
    createHash('sha256').update(`${SEED} ${name} ${index}`).digest('hex'),
  );
  const drawn = new Set(lots.toSorted().slice(0, cases(all.length)));
  return all.filter((_, index) => drawn.has(lots[index]!));
}
