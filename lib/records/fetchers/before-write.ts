import { isDeepStrictEqual } from 'node:util';
import type { RecordQuery } from '../../policy/condition.js';
import type { Found } from '../../policy/evaluation/residual.js';
import { readProperty, RecordView } from '../../policy/values/orm-values.js';
import type { RowCondition } from '../filters/row-filter.js';
import { isSameKey, normalizeKeyParts } from './pairing.js';

/** What a look-up found out about a record. */
interface LookupResult {
  /** What was loaded with it. */
  readonly paths: readonly string[];
  /** What the database found it to satisfy. */
  readonly passed?: RowCondition;
}

interface Note extends LookupResult {
  readonly query: RecordQuery;
  readonly value: unknown;
  readonly records: readonly object[];
}

/** Remembers what a mutation's pre-op check found, to evaluate a record that it then deletes. */
export class BeforeWrite {
  private readonly notes: Note[] = [];
  private readonly copies = new Map<object, object>();
  /** By the key that is asked about after the write, which need not be the one that the check used. */
  private readonly indexes = new Map<string, Map<string, Note[]>>();

  note(query: RecordQuery, value: unknown, records: Found, finding: LookupResult): void {
    if (records === 'unknown' || records.length === 0) return;
    this.notes.push({ query, value, records, ...finding });
    for (const record of records)
      if (!this.copies.has(record)) this.copies.set(record, snapshot(record));
  }

  /** A record's own properties as they were when it was found; undefined for any other object. */
  snapshot(record: object): object | undefined {
    return this.copies.get(record);
  }

  /** The records that were found for a value, with some paths loaded; undefined if there are none. */
  findRecords(query: RecordQuery, value: unknown, needed: readonly string[]): Found | undefined {
    const notes = this.notesOn(query, value).filter(({ paths }) =>
      needed.every((path) => paths.includes(path)),
    );
    // A record that a database has evaluated comes without its relations.
    return (notes.findLast(({ passed }) => !passed) ?? notes[0])?.records;
  }

  /** Whether a database found a record to satisfy each part of a condition. */
  hasPassed(query: RecordQuery, value: unknown, condition: RowCondition): boolean {
    const known = this.notesOn(query, value).flatMap(({ passed }) =>
      passed ? splitConjunction(passed) : [],
    );
    return splitConjunction(condition).every((part) =>
      known.some((each) => isDeepStrictEqual(each, part)),
    );
  }

  private notesOn({ fetcherKey, remoteKey, extras }: RecordQuery, value: unknown): Note[] {
    const key = [remoteKey].flat();
    const partsIn = (note: Note): unknown[] =>
      isDeepStrictEqual(note.query.remoteKey, remoteKey)
        ? [note.value].flat()
        : key.map((name) => readProperty(this.copies.get(note.records[0] as object) ?? {}, name));
    const index = this.indexes.get(key.join()) ?? this.indexBy(partsIn);
    this.indexes.set(key.join(), index);
    const parts = [value].flat();
    return (index.get(normalizeKeyParts(parts)) ?? []).filter(
      (note) =>
        note.query.fetcherKey === fetcherKey &&
        isDeepStrictEqual(note.query.extras, extras) &&
        isSameKey(parts, partsIn(note)),
    );
  }

  private indexBy(partsIn: (note: Note) => unknown[]): Map<string, Note[]> {
    const index = new Map<string, Note[]>();
    for (const note of this.notes) {
      const outline = normalizeKeyParts(partsIn(note));
      index.set(outline, [...(index.get(outline) ?? []), note]);
    }
    return index;
  }
}

/** What a record has through getters, as a Mongoose document has all, is read on the record itself. */
function snapshot(record: object): object {
  const own = new Map(Object.entries({ ...record, id: readProperty(record, 'id') }));
  return new RecordView(record, (key) => (own.has(key) ? own.get(key) : readProperty(record, key)));
}

/** The conditions that are ANDed in one, without the names of the rules that they come from. */
function splitConjunction(condition: RowCondition): unknown[] {
  if (!('conditions' in condition)) {
    const { kind, path, test, element, recursion, compare } = condition;
    return [[kind, path, test, element && splitConjunction(element), recursion?.action, compare]];
  }
  const parts = condition.conditions.map(splitConjunction);
  return condition.kind === 'and' ? parts.flat() : [parts];
}
