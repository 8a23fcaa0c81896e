import type { Condition, Path, Remote } from './condition.js';
import type { Truth } from './truth.js';
import type { ValueSet } from './value-set.js';

/** A look-up's answer: the records found (none, if there are none), or that nobody can tell. */
export type Found = readonly object[] | 'unknown';

/** What judging needs from the operation that it is part of. */
export interface Surroundings {
  readonly context: unknown;
  /** The lists that references gave, each with the object that it was read from. */
  readonly lists: Map<Path, { root: unknown; set: ValueSet | undefined }>;
  lookUp(remote: Remote, value: unknown, args: unknown): Promise<Found>;
}

/** How each clause came out and, where unknown, why. It holds none of the caller's data. */
export class Trace {
  readonly truths = new Map<Condition, Truth>();
  readonly doubts = new Map<Condition, string>();
}

/** Everything that one verdict depends on. */
export interface Facts {
  readonly args: unknown;
  /** The arguments before any pipe. */
  readonly sentArgs: unknown;
  readonly parent: unknown;
  readonly value: unknown;
  readonly user: unknown;
  readonly record: unknown;
  readonly permissions: ReadonlySet<string>;
  readonly surroundings: Surroundings;
  readonly trace: Trace | undefined;
}

/** The object that a path starts from. */
export function rootOf(facts: Facts, path: Path): unknown {
  // A switch, because a computed property read is several times slower on this hot path.
  switch (path.source) {
    case 'args':
      return facts.args;
    case 'parent':
      return facts.parent;
    case 'value':
      return facts.value;
    case 'user':
      return facts.user;
    case 'record':
      return facts.record;
  }
}
