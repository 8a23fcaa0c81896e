import { nodesOf, pathsOfRemote, referencesOf, type Condition } from '../condition.js';
import type { Path, Source } from '../path.js';
import type { Read, Residual } from './residual.js';

const found = new WeakMap<Residual, Partial<Record<Source, readonly Read[]>>>();

/** What a residual reads of one source, each path once and from the source's top. */
export function readsOf(residual: Residual, source: Source): readonly Read[] {
  const bySource = found.get(residual) ?? {};
  found.set(residual, bySource);
  return (bySource[source] ??= distinct(collect(residual, source)));
}

/** The dotted paths that must be loaded for some reads, such as `project` and `project.members`. */
export function relationsIn(reads: readonly Read[]): string[] {
  const relations = reads.flatMap(({ keys, isObject }) =>
    keys.slice(0, isObject ? undefined : -1).map((_, index) => keys.slice(0, index + 1).join('.')),
  );
  return [...new Set(relations)].sort();
}

function collect(residual: Residual, source: Source): readonly Read[] {
  if (residual.kind === 'known' || residual.kind === 'again') return [];
  if ('parts' in residual) return residual.parts.flatMap((part) => readsOf(part, source));
  if (residual.kind === 'opaque') {
    // Within a look-up, only the parent is still that of the clause around it.
    const within = source === 'parent' ? nodesOf(residual.condition) : [residual.condition];
    return within.flatMap(pathsOf).filter((path) => path.source === source);
  }
  const { path } = residual.condition;
  const isOwn = path.source === source;
  if (residual.kind === 'match') return isOwn ? [path] : [];
  const below = (read: Read): Read => ({
    ...read,
    keys: [...path.keys, ...read.keys],
    inElement: path.inElement,
  });
  if (residual.kind === 'may') return isOwn ? readsOf(residual.part, 'value').map(below) : [];
  const inPart = readsOf(residual.part, source);
  return [
    ...(isOwn
      ? [
          { ...path, forElements: true as const },
          ...inPart.filter((read) => read.inElement).map(below),
        ]
      : []),
    ...inPart.filter((read) => !read.inElement),
  ];
}

function pathsOf(condition: Condition): Path[] {
  if (condition.kind === 'remote') return pathsOfRemote(condition);
  return condition.kind === 'match' ? [condition.path, ...referencesOf(condition)] : [];
}

function distinct(reads: readonly Read[]): readonly Read[] {
  const name = ({ keys, isObject, inElement, forElements }: Read): string =>
    `${keys.join('.')} ${isObject} ${inElement} ${forElements}`;
  return reads.length < 2 ? reads : [...new Map(reads.map((read) => [name(read), read])).values()];
}
