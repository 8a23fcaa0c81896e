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
    }
  | { readonly kind: 'literal'; readonly name: string; readonly value: unknown }
  | { readonly kind: 'now'; readonly name: string; readonly offset: number }
  | {
      readonly kind: 'reference';
      readonly name: string;
      readonly path: Path;
      /** The path passes through the list of items, and so gives one value for each. */
      readonly isOfItem: boolean;
    };

/** One property's new value. Undefined if that is unknown. */
export interface NewValue {
  readonly value: unknown;
  /** A client chose it: a key in it may be encoded, and text in any spelling. */
  readonly isSent: boolean;
  /** The object that it came in, unless the app named the property itself. JSON can have any name. */
  readonly sentIn?: 'input' | 'json';
}

/** One record of a write. A new one has no key. */
export interface WrittenItem {
  readonly key: unknown;
  /** Undefined where the arguments give none that can be judged. */
  readonly values: ReadonlyMap<string, NewValue> | undefined;
}

/** An ORM would read a name with a dot or a leading `$` as a path or an operator, and two names replace an object's insides. */
export function isPropertyName(name: string): boolean {
  return !['', '__proto__', '_doc'].includes(name) && !name.includes('.') && !name.startsWith('$');
}

/** The names by which apps call the keys of a relation, such as `projectId`, or `tagIds` for `tags`. */
export function usualKeyNames(relation: string): string[] {
  const stems = [relation, relation.replace(/s$/, ''), relation.replace(/ies$/, 'y')];
  const endings = ['Id', 'ID', '_id', 'Ids', 'IDs', '_ids'];
  return [...new Set(stems.flatMap((stem) => endings.map((ending) => stem + ending)))];
}
