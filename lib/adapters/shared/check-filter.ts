import { isThenable } from '../../policy/control-flow.js';
import { describeKind } from '../../policy/messages.js';
import type { RowFilter } from '../../records/filters/row-filter.js';

/** Throws unless it is given a filter. Anything else would filter nothing. */
export function checkFilter(filter: unknown): void {
  const kind = (filter as Partial<RowFilter> | undefined)?.kind;
  if (kind === 'everything' || kind === 'nothing' || kind === 'condition') return;
  const got = isThenable(filter) ? 'a promise. Await it first' : describeKind(filter);
  throw new Error(`Expected the filter that filterFor gives, got ${got}.`);
}
