import type { Path, Source } from '../condition.js';
import type { Residual } from './residual.js';

const found = new WeakMap<Residual, Partial<Record<Source, readonly string[]>>>();

/** The dotted paths that one source of a residual must have loaded, such as `project.members`. */
export function relationsOf(residual: Residual, source: Source): readonly string[] {
  const bySource = found.get(residual) ?? {};
  found.set(residual, bySource);
  return (bySource[source] ??= [...new Set(collect(residual, source))].sort());
}

function collect(residual: Residual, source: Source): readonly string[] {
  if (residual.kind === 'known') return [];
  if ('parts' in residual) return residual.parts.flatMap((part) => relationsOf(part, source));
  const { condition } = residual;
  const path =
    condition.kind === 'remote' ? condition.input : 'path' in condition && condition.path;
  if (!path || path.source !== source) return [];
  if (residual.kind === 'may') return relationsOf(residual.part, 'value');
  const below = residual.kind === 'elements' ? relationsOf(residual.part, source) : [];
  return [...relationsOn(path), ...below.map((relation) => [...path.keys, relation].join('.'))];
}

function relationsOn({ keys, isObject }: Path): string[] {
  return keys
    .slice(0, isObject ? undefined : -1)
    .map((_, index) => keys.slice(0, index + 1).join('.'));
}
