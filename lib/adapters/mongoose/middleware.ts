// What an app's `find` middleware may do to a look-up: add conditions, but never cut its result short.
import type { Finding, Model } from './internals.js';

/** What a look-up needs of its result. */
export interface Wanted {
  /** As in Mongoose. */
  readonly select?: string;
  /** The top-level paths that middleware may not deselect. Others it may, as a handler can get the document. */
  readonly needed?: readonly string[];
  /** Plain documents with only this path, in place of `select`. */
  readonly only?: string;
  readonly limit: number;
  /** Each document is asked for by a unique key, so one that middleware drops is just not found. */
  readonly isByKey?: boolean;
}

/** Runs a query with its middleware. Throws if that takes documents out of a list. */
export async function findInFull(
  model: Model,
  finding: Finding,
  wanted: Wanted,
): Promise<object[]> {
  const { only, limit, isByKey } = wanted;
  // A `post` hook is written for whole documents, with their methods.
  const needsWhole = only !== undefined && Boolean(model.schema.s.hooks._posts.get('find')?.length);
  const send = finding._find.bind(finding);
  let stored: object[] | undefined;

  // Middleware that populates would put null in place of each key that it finds nothing for.
  finding.populate = () => finding;
  // Mongoose calls this after the last `pre` hook, and hands its result to the first `post` hook.
  finding._find = async () => {
    finding.lean(only !== undefined).setOptions({ limit, skip: 0 });
    if (only === undefined) keepSelected(finding, wanted);
    else finding.projection(needsWhole ? withUnselected(only) : only);
    stored = await send();
    if (!needsWhole) return [...stored];
    finding.lean(false);
    return stored.map((document) => model.hydrate(document));
  };

  const kept = await finding;
  if (isByKey) return kept;
  if (stored?.length === kept.length) return only === undefined ? kept : stored;
  throw new Error(
    `The find middleware of ${model.modelName} dropped or replaced documents that a rule reads, so ` +
      "the list may be incomplete. To hide documents, add a condition in a pre('find') hook.",
  );
}

function keepSelected(finding: Finding, { needed = [], select = '' }: Wanted): void {
  const others = Object.entries(finding.projection() ?? {}).filter(
    ([path]) => !needed.includes(path.replace('+', '').split('.')[0] as string),
  );
  const own = finding.selectedInclusively() ? needed : select.split(' ').filter(Boolean);
  finding.projection(Object.fromEntries([...others, ...own.map((path) => [path, 1] as const)]));
}

/** Selects the usual paths, and this one even if it or a path above it has `select: false`. */
function withUnselected(path: string): string {
  const names = path.split('.');
  return names.map((_, index) => `+${names.slice(0, index + 1).join('.')}`).join(' ');
}
