import { expect } from '@jest/globals';
import fc from 'fast-check';
import { SEED } from './arbitraries.js';
import { cases, IS_FULL_RUN } from '../cases.js';

/**
 * Checks a property for random cases, each under one of some sets of rules, which a failure quotes.
 * The property tells whether its case let some rows through and kept some back. A fifth of a
 * full run's cases must, since "all" and "none" are right too easily. `fullRuns` goes through `cases`.
 */
export async function checkUnder<Rules, Case>(
  ruleSets: Rules[],
  arbitrary: fc.Arbitrary<Case>,
  fullRuns: number,
  property: (index: number, given: Case) => Promise<boolean>,
) {
  const numRuns = cases(fullRuns);
  let telling = 0;
  await fc.assert(
    fc.asyncProperty(fc.noShrink(fc.nat(ruleSets.length - 1)), arbitrary, async (index, given) => {
      try {
        if (await property(index, given)) telling++;
      } catch (cause) {
        throw new Error(`Under ${fc.stringify(ruleSets[index])}`, { cause });
      }
    }),
    { seed: SEED, numRuns, unbiased: true },
  );
  if (IS_FULL_RUN) expect(telling).toBeGreaterThan(numRuns / 5);
}

/** Whether these are some of the rows, and not all. */
export const isPart = (shown: unknown[], rows: unknown[]) =>
  shown.length > 0 && shown.length < rows.length;
