import { attempt } from '../../policy/control-flow.js';
import type { PathCondition } from '../../records/filters/row-filter.js';

/** A rule that no query can express exactly. A fetcher that meets it leaves the rule to the check in memory. */
export class Inexpressible extends Error {
  /** `reason` completes a sentence about the path, as in "is no column of Ticket". */
  constructor({ declaredAt, path }: PathCondition, reason: string, language = 'SQL') {
    super(
      `${declaredAt} cannot become ${language}: the path ${JSON.stringify(path.join('.'))} ${reason}.`,
    );
  }
}

/** What `translate` gives, or undefined if it meets a rule that no query can express. */
export function ifExpressible<Query>(translate: () => Promise<Query>): Promise<Query | undefined>;
export function ifExpressible<Query>(translate: () => Query): Query | undefined;
export function ifExpressible(translate: () => unknown): unknown {
  return attempt(translate, (error) => {
    if (error instanceof Inexpressible) return undefined;
    throw error;
  });
}
