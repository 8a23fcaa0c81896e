import type { Condition } from '../condition.js';
import type { Source } from '../path.js';
import type { Truth } from '../values/truth.js';
import type { Topic } from '../warning.js';
import { describeCondition, describeFailure } from './describe.js';

/** Why a clause is unknown, or may not read as it was meant. It holds none of the caller's data. */
export interface Doubt {
  readonly why: string;
  /** For the log, if the cause may be the developer's mistake and cannot be a client's doing. */
  readonly warning?: { readonly topic: Topic; readonly text: string };
  /** The object that lacks a property, which a fetcher may be able to supply. */
  readonly lacking?: Source;
}

/** How a condition came out. Its reason is put into words once, and only if someone asks. */
export class Outcome {
  private text: string | undefined;

  constructor(
    readonly truth: Truth,
    private readonly word: () => string,
    readonly doubt?: Doubt,
    /** It is of a record with a write's changes, which passed without them. */
    readonly isAfterChange = false,
  ) {}

  /** The clauses that decided, in words. */
  get reason(): string {
    return (this.text ??= this.word());
  }
}

/** The outcome of clauses that a database has judged, and found to let a record through. */
export const PASSED_IN_DATABASE = new Outcome(true, () => 'the record passes in the database');

/** The outcome of a clause that is true or false. Negation changes its truth, and not its words. */
export function decided(
  clause: Condition,
  truth: boolean,
  isNegated: boolean,
  doubt?: Doubt,
): Outcome {
  const describe = truth ? describeCondition : describeFailure;
  return new Outcome(truth !== isNegated, () => describe(clause), doubt);
}

/** The outcome of a clause that cannot be judged. */
export function doubted(clause: Condition, doubt: Doubt): Outcome {
  const word = (): string => `it is unknown whether ${describeCondition(clause)}: ${doubt.why}`;
  return new Outcome('unknown', word, doubt);
}

/** Turns an outcome of a clause's parts into that of the clause, in its own words. */
export function inWordsOf(clause: Condition, isNegated: boolean): (inner: Outcome) => Outcome {
  const [passed, failed] = [
    decided(clause, !isNegated, isNegated),
    decided(clause, isNegated, isNegated),
  ];
  return ({ truth, doubt }) => {
    if (!doubt) return truth ? passed : failed;
    return truth === 'unknown'
      ? doubted(clause, doubt)
      : decided(clause, truth !== isNegated, isNegated, doubt);
  };
}

/** Of two outcomes with the same truth, the one whose doubt most needs to be acted on. */
export function weightier(first: Outcome, second: Outcome): Outcome {
  return weightOf(second) > weightOf(first) ? second : first;
}

function weightOf({ doubt }: Outcome): number {
  if (doubt?.lacking === 'value' || doubt?.lacking === 'parent') return 2;
  return doubt?.warning ? 1 : 0;
}

/** Two outcomes with the same truth, as one that names both. */
export function together(first: Outcome, second: Outcome, separator: string): Outcome {
  const word = (): string =>
    [...new Set([first.reason, second.reason])].filter(Boolean).join(separator);
  return new Outcome(first.truth, word, weightier(first, second).doubt);
}
