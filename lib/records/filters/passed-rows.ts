// Remembers the rows that a guarded handle's filter has just chosen, so that the same rule needs no
// second query for them on the way out.
import { isDeepStrictEqual, types } from 'node:util';
import type { Entity } from '../../policy/stored-type.js';
import type { RowCondition } from './row-filter.js';

/** A larger row is cheaper to look up again than to compare. */
const MAX_VALUES = 2000;

/** A query whose rows all passed a condition in the database. */
export interface FilteredRead {
  readonly entity: Entity;
  readonly condition: RowCondition;
  /** A time before the query began, by `performance.now()`. */
  readonly startedAt: number;
}

/** The rows that handles have read for one user since that user's last guarded write. */
export class PassedRows {
  private readonly rows = new WeakMap<object, { read: FilteredRead; values: unknown[] }>();

  /** Call it before the app's code sees the rows. */
  add(read: FilteredRead, rows: readonly object[]): void {
    for (const row of rows) {
      const values = listValues(row);
      if (values) this.rows.set(row, { read, values });
    }
  }

  /** The query that gave a row, if it began after some time and the row is still as it was loaded. */
  findRead(row: object, since: number): FilteredRead | undefined {
    const passed = this.rows.get(row);
    if (!passed || passed.read.startedAt <= since) return undefined;
    const values = listValues(row);
    const isUnchanged =
      values?.length === passed.values.length &&
      values.every((value, index) => Object.is(value, passed.values[index]));
    return isUnchanged ? passed.read : undefined;
  }
}

/** Whether one condition has each part of another, so that what passes the first passes the second. */
export function includesCondition(whole: RowCondition, part: RowCondition): boolean {
  const listParts = (each: RowCondition): readonly RowCondition[] =>
    each.kind === 'and' ? each.conditions : [each];
  return listParts(part).every((wanted) =>
    listParts(whole).some((each) => isDeepStrictEqual(each, wanted)),
  );
}

/** Each name and value within a row, at any depth. Undefined if there are too many. */
function listValues(row: object): unknown[] | undefined {
  const values: unknown[] = [];
  const objects = new Set<object>([row]);
  for (const object of objects) {
    // A Mongoose document keeps its values apart from its own state.
    const isDocument = typeof Reflect.get(object, '$isDefault') === 'function';
    const holder = (isDocument ? Reflect.get(object, '_doc') : object) as Record<string, unknown>;
    for (const name of Object.keys(holder)) {
      const value = holder[name];
      if (values.push(name, types.isDate(value) ? value.getTime() : value) > MAX_VALUES)
        return undefined;
      if (typeof value === 'object' && value !== null) objects.add(value);
    }
  }
  return values;
}
