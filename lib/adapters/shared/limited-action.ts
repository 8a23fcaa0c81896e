// A filter takes `$changesOnly` to be true, so an update must not rest on one alone.
import { logWarning } from '../../errors.js';
import { findLimitedAction, type RowFilter } from '../../records/filters/row-filter.js';

const warnedOf = new Set<string>();

/** Why an action's filter is not enough for an update, and what to do. */
export function describeLimit(action: string): string {
  return (
    `${action} has $changesOnly, which a filter cannot enforce. ` +
    `Check each update with authorize(context, '${action}', { key, changes }).`
  );
}

/** Warns once for each action, for an adapter that cannot tell a read from an update. */
export function warnIfLimited(filter: RowFilter, adapter: string): void {
  const action = findLimitedAction(filter);
  if (!action || warnedOf.has(action)) return;
  warnedOf.add(action);
  logWarning(
    'a-write-goes-through-unchecked',
    `${describeLimit(action)} Use its ${adapter} only to read or delete.`,
  );
}
