// Copies what rules read of the user and the context, so that a later guard cannot change it.
import { isThenable } from '../control-flow.js';
import { isScalar } from './compare.js';
import { isPlaceholder, readAsList, readProperty, unwrap } from './orm-values.js';

/** A tree of paths, with one branch for each next key. */
interface Tree {
  readonly below: Map<string, Tree>;
  /** Whether an action is evaluated on this object, and so may read any part of it. */
  isWhole: boolean;
}

/** The user and the context as rules read them: copies that hold only what is on their paths. */
export interface CallerValues {
  readonly user: unknown;
  readonly context: unknown;
}

/** The paths that an app's rules read in the user and the context. */
export class CallerPaths {
  private readonly trees = { user: newTree(), context: newTree() };

  add(source: keyof CallerValues, keys: readonly string[], isWhole = false): void {
    let tree = this.trees[source];
    for (const key of keys) {
      const next = tree.below.get(key) ?? newTree();
      tree.below.set(key, next);
      tree = next;
    }
    tree.isWhole ||= isWhole;
  }

  /** Copies the current values. A value that `earlier` already has is kept. */
  read(user: unknown, context: unknown, earlier?: CallerValues): CallerValues {
    return {
      user: keepEarlier(earlier?.user, copyAlong(user, this.trees.user)),
      context: keepEarlier(earlier?.context, copyAlong(context, this.trees.context)),
    };
  }
}

function newTree(): Tree {
  return { below: new Map(), isWhole: false };
}

function copyAlong(value: unknown, tree: Tree): unknown {
  if (typeof value !== 'object' || value === null || tree.isWhole) return value;
  try {
    const inner = unwrap(value);
    if (inner !== value) return copyAlong(inner, tree);
    const elements = readAsList(value);
    if (typeof elements === 'object') return elements.map((each) => copyAlong(each, tree));
    // Reading a lazy relation starts a query, and nobody else awaits it.
    if (value instanceof Promise) value.catch(() => undefined);
    if (elements || tree.below.size === 0 || isScalar(value)) return value;
    if (isThenable(value) || isPlaceholder(value)) return value;
    const keys = [...tree.below];
    return new Map(keys.map(([key, below]) => [key, copyAlong(readProperty(value, key), below)]));
  } catch {
    // A getter threw. It will again, for the rule that needs it.
    return value;
  }
}

function keepEarlier(earlier: unknown, now: unknown): unknown {
  if (earlier === undefined) return now;
  if (!(earlier instanceof Map && now instanceof Map)) return earlier;
  return new Map([...earlier].map(([key, value]) => [key, keepEarlier(value, now.get(key))]));
}
