import type { Operator, Path, SingleOperand, Source } from './condition.js';

/** A path that the schema accepts, and the check for what it is compared with. */
export interface BoundPath {
  readonly path: Path;
  /** Gives a literal in the form that the path's values take. Throws if it can never match. */
  literal(value: unknown, operator: Operator): SingleOperand;
}

/** The place in a schema where a policy stands. Its methods throw a `RuleMistake`. */
export interface Site {
  readonly phase: 'pre-op' | 'post-op';
  readonly knownPermissions: ReadonlySet<string> | undefined;
  readonly fetcherKeys: ReadonlySet<string>;
  bind(source: Source | 'subject', keys: string[]): BoundPath;
  /** Takes a mistake, so that parsing can go on and find the next. */
  report(message: string): void;
}
