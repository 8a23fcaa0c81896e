/** What a path starts from. `record` is what a fetcher loaded. */
export type PathSource = 'args' | 'parent' | 'value' | 'user' | 'context' | 'record' | 'clock';

/** A path, with what the schema says about it. */
export interface Path {
  readonly source: PathSource;
  readonly keys: readonly string[];
  /** The keys start at one element of a list in the source, as under `$some`. */
  readonly inElement: boolean;
  /** Whether the policy named no source, so that the path starts at the policy's subject. */
  readonly inSubject: boolean;
  /** It ends in an `ID` argument, which a database may match in other spellings. */
  readonly isId: boolean;
  /** It ends in an object, so a row needs that relation loaded. */
  readonly isObject: boolean;
  /** On a route, whose input no schema has checked: whether an array is declared along the path. */
  readonly unchecked?: 'single' | 'list';
  /** For the clock: the milliseconds to add. */
  readonly offset?: number;
  /** The dotted path of the last list on the way, if the schema shows one. */
  readonly list?: string;
  /** For each key, whether that argument has a default value. */
  readonly hasDefault: readonly boolean[];
  /** For each key, whether it is sure to give no list. */
  readonly isSingle: readonly boolean[];
}

/** What is left of a path after its first keys, as read on each element there. */
export function pathBelow(path: Path, depth: number): Path {
  const { keys, hasDefault, isSingle } = path;
  return {
    ...path,
    inElement: true,
    inSubject: true,
    keys: keys.slice(depth),
    hasDefault: hasDefault.slice(depth),
    isSingle: isSingle.slice(depth),
  };
}

/** A path without any information from the schema. */
export function barePath(source: PathSource, ...keys: string[]): Path {
  const unknown = { isId: false, isObject: false, hasDefault: [], isSingle: [] };
  return { source, keys, inElement: false, inSubject: true, ...unknown };
}
