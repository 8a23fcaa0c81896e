import type { Path } from './path.js';

/** Whether a write changes a stored record or makes a new one. */
export type WriteKind = 'changes' | 'creates';

/** An object in the arguments, or one property's value. */
export type ValueSource =
  | {
      readonly kind: 'object';
      readonly path: Path;
      /** The property behind each input field; null for one that is the key. Others go by their name. */
      readonly properties: ReadonlyMap<string, string | null>;
      /** Its values are the ORM's defaults, which nobody gave. */
      readonly isImplied?: true;
    }
  | { readonly kind: 'literal'; readonly name: string; readonly value: unknown }
  | { readonly kind: 'now'; readonly name: string; readonly offset: number }
  | {
      readonly kind: 'reference';
      readonly name: string;
      readonly path: Path;
      /** Whether the path passes through the list of written items, giving a value for each. */
      readonly isOfItem: boolean;
    };

/** One property's new value. Undefined if that is unknown. */
export interface NewValue {
  readonly value: unknown;
  /** Whether a client chose it, so that a key may be encoded and text may have any spelling. */
  readonly isSent: boolean;
  /** The kind of object that held it, unless the app named the property. JSON allows any name. */
  readonly sentIn?: 'input' | 'json';
  /** The ORM stores it without being told, so `$changesOnly` does not count it. */
  readonly isImplied?: true;
}

/** One record of a write. A new one has no key. */
export interface WrittenItem {
  readonly key: unknown;
  /** Undefined if the arguments give no values that can be evaluated. */
  readonly values: ReadonlyMap<string, NewValue> | undefined;
}

/**
 * Whether a name is safe to write. An ORM reads a dot as a path and a leading `$` as an operator,
 * and `__proto__` and `_doc` replace an object's internals.
 */
export function isPropertyName(name: string): boolean {
  return !['', '__proto__', '_doc'].includes(name) && !name.includes('.') && !name.startsWith('$');
}

/** The names by which apps call the keys of a relation, such as `projectId`, or `tagIds` for `tags`. */
export function usualKeyNames(relation: string): string[] {
  const stems = [relation, relation.replace(/s$/, ''), relation.replace(/ies$/, 'y')];
  const endings = ['Id', 'ID', '_id', 'Ids', 'IDs', '_ids'];
  return [...new Set(stems.flatMap((stem) => endings.map((ending) => stem + ending)))];
}

/** The message for a check of an action with `$changesOnly` that is not told what is written. */
export function describeMissingChanges(action: string): string {
  return (
    `${action} has a $changesOnly, which is true unless the check knows the write. Give changes or ` +
    'creates. If nothing changes, write changes: {}.'
  );
}
