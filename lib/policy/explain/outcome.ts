// The result of evaluating a condition: true, false or unknown, with its reason.
import type { Condition } from '../condition.js';
import type { Topic } from '../messages.js';
import type { PathSource } from '../path.js';
import type { Truth } from '../values/compare.js';
import { describeCondition, describeFailure } from './describe.js';

/** Why a clause is unknown, or may not read as it was meant. It holds none of the caller's data. */
export interface Indeterminacy {
  readonly why: string;
  /** For the log, if the cause may be the developer's mistake and cannot be a client's doing. */
  readonly warning?: { readonly topic: Topic; readonly text: string };
  /** The object that lacks a property, which a fetcher may be able to supply. */
  readonly lacking?: PathSource;
}

/** How a condition came out. Its reason is put into words once, and only if someone asks. */
export class Outcome {
  private text: string | undefined;

  constructor(
    readonly truth: Truth,
    private readonly describe: () => string,
    readonly indeterminacy?: Indeterminacy,
    /** Whether it is about a record after a write's changes. The record passed before them. */
    readonly isAfterChange = false,
  ) {}

  /** The clauses that decided, in words. */
  get reason(): string {
    return (this.text ??= this.describe());
  }
}

/** The outcome of clauses that the database has evaluated and found true for a record. */
export const PASSED_IN_DATABASE = new Outcome(true, () => 'the record passes in the database');

/** The outcome of a clause that is true or false. Negation changes its truth, and not its words. */
export function decided(
  clause: Condition,
  truth: boolean,
  isNegated: boolean,
  indeterminacy?: Indeterminacy,
): Outcome {
  const describe = truth ? describeCondition : describeFailure;
  return new Outcome(truth !== isNegated, () => describe(clause), indeterminacy);
}

/** The outcome of a clause that is neither true nor false. */
export function indeterminate(clause: Condition, indeterminacy: Indeterminacy): Outcome {
  const describe = (): string =>
    `it is unknown whether ${describeCondition(clause)}: ${indeterminacy.why}`;
  return new Outcome('unknown', describe, indeterminacy);
}

/** Turns an outcome of a clause's parts into that of the clause, in its own words. */
export function rewordAs(clause: Condition, isNegated: boolean): (inner: Outcome) => Outcome {
  const [passed, failed] = [
    decided(clause, !isNegated, isNegated),
    decided(clause, isNegated, isNegated),
  ];
  return ({ truth, indeterminacy }) => {
    if (!indeterminacy) return truth ? passed : failed;
    return truth === 'unknown'
      ? indeterminate(clause, indeterminacy)
      : decided(clause, truth !== isNegated, isNegated, indeterminacy);
  };
}

/** Of two outcomes with the same truth, the one whose indeterminacy most needs to be acted on. */
export function moreUrgent(first: Outcome, second: Outcome): Outcome {
  return urgency(second) > urgency(first) ? second : first;
}

function urgency({ indeterminacy }: Outcome): number {
  if (indeterminacy?.lacking === 'value' || indeterminacy?.lacking === 'parent') return 2;
  return indeterminacy?.warning ? 1 : 0;
}

/** Two outcomes with the same truth, as one that names both. */
export function together(first: Outcome, second: Outcome, separator: string): Outcome {
  const describe = (): string =>
    [...new Set([first.reason, second.reason])].filter(Boolean).join(separator);
  return new Outcome(first.truth, describe, moreUrgent(first, second).indeterminacy);
}
