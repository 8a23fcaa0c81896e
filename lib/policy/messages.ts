// Helpers that word the errors and warnings that developers see.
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
export function describeKind(value: unknown): string {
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
    const distance = editDistance(name.toLowerCase(), candidate.toLowerCase(), tolerance);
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

/** The edit distance, exact only up to `limit`, since every key of every policy is checked. */
function editDistance(from: string, to: string, limit: number): number {
  let same = 0;
  while (same < from.length && from[same] === to[same]) same++;
  if (same === from.length || same === to.length) return Math.abs(from.length - to.length);
  const after = (dropped: number, added: number): number =>
    1 + editDistance(from.slice(same + dropped), to.slice(same + added), limit - 1);
  return limit <= 0 ? Infinity : Math.min(after(1, 1), after(1, 0), after(0, 1));
}

/** The headings of docs/troubleshooting.md that warnings lead to, as anchors. */
export const TOPICS = [
  'a-property-is-undefined',
  'a-record-is-not-found',
  'all-of-data-is-null',
  'two-values-cannot-be-compared',
  'a-path-through-a-list-is-ambiguous',
  'an-enum-is-compared-by-name',
  'everything-is-unauthenticated',
  'the-caller-is-signed-in-only-sometimes',
  'a-public-field-is-refused',
  'a-permission-names-an-action',
  'a-write-is-refused',
  'a-write-goes-through-unchecked',
  'expired-rows-stay-visible',
  'a-rule-has-no-effect',
  'a-large-request-is-refused',
  'a-subscription-is-refused',
] as const;

/** Where a warning is explained. */
export type Topic = (typeof TOPICS)[number];
