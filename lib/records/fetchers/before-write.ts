import { isDeepStrictEqual } from 'node:util';
import type { Query } from '../../policy/condition.js';
import type { Found } from '../../policy/settle/residual.js';
import { equals, isScalar } from '../../policy/values/compare.js';
import { propertyOf } from '../../policy/values/orm-values.js';
import type { RowCondition } from '../filters/row-filter.js';
import { Fingerprints } from './fingerprints.js';
import { outlineOf } from './pairing.js';

/** What a look-up found out about a record. */
interface Note {
  readonly value: unknown;
  readonly records: Found;
  /** What the database found the record to satisfy. */
  readonly passed: RowCondition | undefined;
}

/** What a mutation's pre-op check found out, on which a record that it deletes is then judged. */
export class BeforeWrite {
  /** The `id` that each record had when it was found. */
  readonly ids = new Map<object, unknown>();
  private readonly notes = new Map<string, Note[]>();
  private readonly fingerprints = new Fingerprints();

  note(query: Query, value: unknown, records: Found, passed?: RowCondition): void {
    this.add(query, { value, records, passed });
    for (const record of records === 'unknown' ? [] : records) {
      const id = propertyOf(record, 'id');
      this.ids.set(record, id);
      // The result is looked up by its id, whichever key the check used.
      if (query.remoteKey !== 'id' && isScalar(id))
        this.add({ ...query, remoteKey: 'id' }, { value: id, records: [record], passed });
    }
  }

  /** The records that were found for a value; undefined if it was not looked up. */
  recordsOf(query: Query, value: unknown): Found | undefined {
    const notes = this.notesOn(query, value);
    // A record that a database has judged comes without its relations.
    return (notes.findLast(({ passed }) => !passed) ?? notes[0])?.records;
  }

  /** Whether a database found a record to satisfy each part of a condition. */
  hasPassed(query: Query, value: unknown, condition: RowCondition): boolean {
    const known = this.notesOn(query, value).flatMap(({ passed }) =>
      passed ? partsOf(passed) : [],
    );
    return partsOf(condition).every((part) => known.some((each) => isDeepStrictEqual(each, part)));
  }

  private add(query: Query, note: Note): void {
    const place = this.placeOf(query, note.value);
    const notes = this.notes.get(place) ?? [];
    notes.push(note);
    this.notes.set(place, notes);
  }

  private notesOn(query: Query, value: unknown): Note[] {
    const notes = this.notes.get(this.placeOf(query, value)) ?? [];
    return notes.filter((each) => equals(each.value, value, 'none') === true);
  }

  private placeOf({ fetcherKey, remoteKey, extras }: Query, value: unknown): string {
    return [fetcherKey, remoteKey, extras, outlineOf(value)]
      .map((part) => this.fingerprints.of(part))
      .join();
  }
}

/** The conditions that are ANDed in one, without the names of the rules that they come from. */
function partsOf(condition: RowCondition): unknown[] {
  if (!('conditions' in condition)) {
    const { kind, path, test, element } = condition;
    return [[kind, path, test, element && partsOf(element)]];
  }
  const parts = condition.conditions.map(partsOf);
  return condition.kind === 'and' ? parts.flat() : [parts];
}
