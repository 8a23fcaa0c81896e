const PERCENT = Number(process.env.CASES_PERCENT ?? 20);
if (!(PERCENT > 0 && Number.isFinite(PERCENT)))
  throw new Error(`CASES_PERCENT must be a number above 0, not "${process.env.CASES_PERCENT}".`);

/** How many to make in this run, of the `full` number of random cases that `.ci/run` makes. */
export const cases = (full: number) => Math.ceil((full * PERCENT) / 100);
