// Finds the paths that a residual reads, so that the relations on them can be loaded first.
import { listNodes, listReferences, listRemotePaths, type Condition } from '../condition.js';
import type { Path, PathSource } from '../path.js';
import type { ReadPath, Residual } from './residual.js';

const found = new WeakMap<Residual, Partial<Record<PathSource, readonly ReadPath[]>>>();

/** What a residual reads of one source, each path once and from the source's top. */
export function listReadPaths(residual: Residual, source: PathSource): readonly ReadPath[] {
  const bySource = found.get(residual) ?? {};
  found.set(residual, bySource);
  return (bySource[source] ??= distinct(collect(residual, source)));
}

/** The dotted paths that must be loaded for some reads, such as `project` and `project.members`. */
export function relationsIn(reads: readonly ReadPath[]): string[] {
  const relations = reads.flatMap(({ keys, isObject }) =>
    keys.slice(0, isObject ? undefined : -1).map((_, index) => keys.slice(0, index + 1).join('.')),
  );
  return [...new Set(relations)].sort();
}

function collect(residual: Residual, source: PathSource): readonly ReadPath[] {
  if (residual.kind === 'known' || residual.kind === 'again') return [];
  if (residual.kind === 'withSelf') return listReadPaths(residual.part, source);
  if ('parts' in residual) return residual.parts.flatMap((part) => listReadPaths(part, source));
  if (residual.kind === 'opaque') {
    // Inside a look-up, paths start at the fetched record. Only the parent stays the same.
    const within = source === 'parent' ? listNodes(residual.condition) : [residual.condition];
    return within.flatMap(listConditionPaths).filter((path) => path.source === source);
  }
  const { path } = residual.condition;
  const isOwn = path.source === source;
  if (residual.kind === 'match') return isOwn ? [path] : [];
  const below = (read: ReadPath): ReadPath => ({
    ...read,
    keys: [...path.keys, ...read.keys],
    inElement: path.inElement,
  });
  if (residual.kind === 'may') return isOwn ? listReadPaths(residual.part, 'value').map(below) : [];
  const inPart = listReadPaths(residual.part, source);
  const outside = inPart.filter((read) => !read.inElement);
  if (!isOwn) return outside;
  const inElements = inPart.filter((read) => read.inElement).map(below);
  return [{ ...path, forElements: true }, ...inElements, ...outside];
}

function listConditionPaths(condition: Condition): Path[] {
  if (condition.kind === 'remote') return listRemotePaths(condition);
  return condition.kind === 'match' ? [condition.path, ...listReferences(condition)] : [];
}

function distinct(reads: readonly ReadPath[]): readonly ReadPath[] {
  const name = ({ keys, isObject, inElement, forElements }: ReadPath): string =>
    `${keys.join('.')} ${isObject} ${inElement} ${forElements}`;
  return reads.length < 2 ? reads : [...new Map(reads.map((read) => [name(read), read])).values()];
}
