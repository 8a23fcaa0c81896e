import { inspect, types } from 'node:util';

/** A mistake in a rule. Start-up collects these and adds where each was made. */
export class RuleMistake extends Error {}

/** A literal from a rule, on one line, for a message. Never give it a caller's data. */
export function quote(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (types.isDate(value) && !Number.isNaN(value.getTime())) return value.toISOString();
  return inspect(value, { breakLength: Infinity, compact: true, depth: 3 });
}

/** What sort of thing a value is, for a message that must not show the value. */
export function sortOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (Array.isArray(value)) return 'a list';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}

/** The candidate nearest to a misspelt name, if at most `tolerance` edits away. */
export function nearest(
  name: string,
  candidates: Iterable<string>,
  tolerance: number = Math.min(3, Math.floor(name.length / 3) + 1),
): string | undefined {
  let best: string | undefined;
  for (const candidate of candidates) {
    if (Math.abs(name.length - candidate.length) > tolerance) continue;
    const distance = editDistance(name.toLowerCase(), candidate.toLowerCase());
    if (distance > tolerance) continue;
    best = candidate;
    tolerance = distance - 1;
  }
  return best;
}

/** The end of a message about an unknown name: a near miss, else the first few valid names. */
export function suggest(name: string, candidates: Iterable<string>): string {
  const names = [...new Set(candidates)];
  const close = nearest(name, names);
  if (close !== undefined) return ` Did you mean ${quote(close)}?`;
  if (names.length === 0) return ' There are none.';
  const shown = names.slice(0, 12).map(quote).join(', ');
  return ` Expected one of ${shown}${names.length > 12 ? ', …' : '.'}`;
}

function editDistance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (let row = 0; row < from.length; row++) {
    let diagonal = row;
    let left = row + 1;
    above = above.map((up, column) => {
      if (column === 0) return left;
      left = Math.min(up + 1, left + 1, diagonal + (from[row] === to[column - 1] ? 0 : 1));
      diagonal = up;
      return left;
    });
  }
  return above.at(-1) ?? 0;
}
