// Reads the value at a path, through lists and ORM wrappers, and tells null from not loaded.
import { isThenable } from '../control-flow.js';
import type { Path } from '../path.js';
import { countTextSteps, type StepBudget } from '../step-budget.js';
import { hasForgedPrototype, inputProperty, mayForgePrototype } from './client-data.js';
import { isPlaceholder, KeyedRecord, readAsList, readProperty, unwrap } from './orm-values.js';

/** Where a path found no value. All but `MISSING` read as null. */
export class NoValue {
  constructor(
    readonly cause: 'missing' | 'null' | 'emptyList' | 'nullOverDefault',
    /** The path got to its end, so an argument there counts as provided. */
    readonly atEnd: boolean,
  ) {}
}

/** A property that is undefined or not loaded: unknown. */
export const MISSING = new NoValue('missing', false);
const ABSENT = new NoValue('null', false);

/** A list that a path met after `depth` keys, and how far it has been read. */
class OpenList {
  position = 0;

  constructor(
    readonly items: readonly unknown[],
    readonly depth: number,
  ) {}
}

/** Only a list that holds itself is nested this deep. */
const MAX_NESTING = 1_000_000;

/** The value at a path or a `NoValue`. If the path meets a list, a flat, non-empty list of those. */
export function readPath(
  root: unknown,
  path: Path,
  work?: StepBudget,
  wantsRecords = false,
): unknown {
  const found = walk(root, path, 0, wantsRecords);
  if (found instanceof OpenList) return readEach(found, path, work, wantsRecords);
  work?.spend(countTextSteps(found));
  return found;
}

/** The elements at a path, with `MISSING` for those that are not loaded. One object is one element. */
export function readElements(root: unknown, path: Path, work?: StepBudget): readonly unknown[] {
  const found = readPath(root, path, work, true);
  return (Array.isArray(found) ? found : [found]).filter(isElement);
}

function isElement(found: unknown): boolean {
  return found === MISSING || (found !== null && !(found instanceof NoValue));
}

/** The one value that a reference gives; `MISSING` for null, nothing or a list. */
export function readSingle(root: unknown, path: Path): unknown {
  const found = walk(root, path, 0, false);
  return found instanceof OpenList ? MISSING : nullAsMissing(found);
}

/** The list that a reference gives, with `MISSING` for null members; undefined for no list. */
export function readList(root: unknown, path: Path, work?: StepBudget): unknown[] | undefined {
  const found = readPath(root, path, work);
  if (!Array.isArray(found)) return undefined;
  return found
    .filter((each) => !(each instanceof NoValue && each.cause === 'emptyList'))
    .map(nullAsMissing);
}

function nullAsMissing(found: unknown): unknown {
  return found === null || found instanceof NoValue ? MISSING : found;
}

function readEach(
  outermost: OpenList,
  path: Path,
  work: StepBudget | undefined,
  wantsRecords: boolean,
): unknown[] {
  const values: unknown[] = [];
  const open = [outermost];
  for (let list = open.at(-1); list; list = open.at(-1)) {
    const { items, depth } = list;
    if (list.position === items.length) {
      if (items.length === 0) values.push(new NoValue('emptyList', depth === path.keys.length));
      open.pop();
      continue;
    }
    const found = walk(items[list.position++], path, depth, wantsRecords);
    work?.spend(1 + countTextSteps(found));
    if (!(found instanceof OpenList)) values.push(found);
    else if (open.push(found) > MAX_NESTING) throw new RangeError('A list holds itself.');
  }
  return values;
}

function walk(start: unknown, path: Path, from: number, wantsRecords: boolean): unknown {
  const { keys } = path;
  const inArguments = path.source === 'args';
  let value = start;
  for (let depth = from; ; depth++) {
    const key = depth < keys.length ? keys[depth] : undefined;
    if (!inArguments && typeof value === 'object' && value !== null) value = unwrap(value);
    if (value === undefined) return inArguments ? ABSENT : MISSING;
    if (value === null) {
      const isWholeBody = path.unchecked && !path.inElement && depth === 1;
      if (isWholeBody && key !== undefined) return MISSING;
      if (depth > from && path.hasDefault[depth - 1]) {
        return new NoValue('nullOverDefault', key === undefined);
      }
      return key === undefined ? null : ABSENT;
    }
    if (typeof value !== 'object') return key === undefined ? value : MISSING;
    if (inArguments && hasForgedPrototype(value)) return MISSING;
    if (path.unchecked && key !== undefined && mayForgePrototype(value)) return MISSING;
    const elements = readAsList(value);
    if (elements === 'unreadable') return MISSING;
    if (elements) {
      // The handler of a route would look for the key on the list itself, and find nothing.
      const wantsObject = inArguments && (key !== undefined || path.isObject);
      return wantsObject && path.isSingle[depth - 1] ? MISSING : new OpenList(elements, depth);
    }
    if (isThenable(value)) {
      // Reading a lazy relation starts a query, and nobody else awaits it.
      if (value instanceof Promise) value.catch(() => undefined);
      return MISSING;
    }
    if (key === undefined && value instanceof KeyedRecord && !wantsRecords) return value.key;
    if (key === undefined) return isPlaceholder(value) ? MISSING : value;
    value = inArguments ? inputProperty(value, key) : readProperty(value, key);
  }
}
