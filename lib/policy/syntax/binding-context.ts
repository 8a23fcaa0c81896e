import type { Action, Operator, SingleOperand } from '../condition.js';
import { quote, RuleMistake, suggest, type Topic } from '../messages.js';
import type { Path, PathSource } from '../path.js';
import { isKeyed } from '../values/compare.js';
import type { UnknownObject } from './policy.types.js';

/** A path that the schema accepts, and the check for what it is compared with. */
export interface BoundPath {
  readonly path: Path;
  /** Gives a literal in the form that the path's values take. Throws if it can never match. */
  literal(value: unknown, operator: Operator): SingleOperand;
}

/** `$may` asks for an action's grants, and `$can` for its type's own rules too. */
export type ActionWord = '$may' | '$can';

/** The place in a schema where a policy stands. Its methods throw a `RuleMistake`. */
export interface BindingContext {
  readonly phase: 'pre-op' | 'post-op';
  readonly fetcherKeys: ReadonlySet<string>;
  checkPermission(name: string): void;
  bind(source: PathSource | 'subject', keys: string[]): BoundPath;
  /** The action that a `$may` names, and the path of the record that it is asked of. */
  action(
    name: string,
    source: PathSource | 'subject',
    keys: string[],
    word: ActionWord,
  ): { action: Action; path: Path; isSelf: boolean; followsWrite: boolean };
  /** The path of a `self()`. */
  self(keys: string[]): Path;
  /** The names that a `$changesOnly` lets a write change. */
  changeable(names: readonly string[]): ReadonlySet<string>;
  /** Records a mistake without throwing, so that parsing can go on and find the next. */
  report(message: string): void;
  /** Warns of something that is valid but probably a mistake. */
  warn(topic: Topic, message: string): void;
}

/** Where in a policy a set of clauses stands. */
export interface Position {
  readonly binding: BindingContext;
  /** The whole policy, which a fetcher is given. */
  readonly policy: UnknownObject;
  /** What the paths of the clauses start from, and the keys from there to the current element. */
  readonly source: PathSource | 'subject';
  readonly prefix: readonly string[];
  readonly isNested: boolean;
  /** The subject is an element of a list or a fetched record, and not the rule's own. */
  readonly isBelow?: boolean;
  readonly isInGrant: boolean;
  /** It is under `$not` or `$none`, however many. */
  readonly isNegated: boolean;
}

/** Runs a step of parsing. A mistake is reported to the binding context, and gives `fallback`. */
export function reporting<T>(
  binding: Pick<BindingContext, 'report'>,
  fallback: T,
  step: () => T,
): T {
  try {
    return step();
  } catch (error) {
    if (!(error instanceof RuleMistake)) throw error;
    binding.report(error.message);
    return fallback;
  }
}

/** Checks that a value is an object with none but the given keys. */
export function expectKeys(raw: unknown, what: string, keys: readonly string[]): UnknownObject {
  if (!isKeyed(raw)) throw new RuleMistake(`Expected ${what} to be an object, got ${quote(raw)}.`);
  const stray = Object.keys(raw).find((key) => !keys.includes(key));
  if (stray === undefined) return raw;
  throw new RuleMistake(`${quote(stray)} is no key of ${what}.${suggest(stray, keys)}`);
}
