// Completes a row from the database where it lacks a value, or where its value is not trusted.
import { types } from 'node:util';
import { NO_EXTRAS } from '../../policy/condition.js';
import type { ReadPath } from '../../policy/evaluation/residual.js';
import { barePath } from '../../policy/path.js';
import { isInColumns, type Property, type StoredType } from '../../policy/stored-type.js';
import { isScalar, plain } from '../../policy/values/compare.js';
import { KeyedRecord, readProperty, RecordView } from '../../policy/values/orm-values.js';
import { MISSING, readElements } from '../../policy/values/read-path.js';
import type { Lookups } from '../fetchers/lookups.js';
import {
  fillGaps,
  fromStore,
  hasMoved,
  isGap,
  loadedOn,
  unproven,
  usualForeignKey,
} from './fill-gaps.js';
import {
  locateOwnRecord,
  locateRelatedRecord,
  makeLocator,
  type RecordLocator,
} from './locators.js';

/** Gives the one record of a locator, with what some reads need. */
type Find = (locator: RecordLocator, reads: readonly ReadPath[]) => Promise<object | undefined>;

/** Whether what a row has loaded on a path counts. A query may have narrowed a relation. */
export function isTrusted(type: StoredType, read: ReadPath): boolean {
  const { entity, trustsLoaded } = type;
  if (!entity || isInColumns(entity.properties, read.keys)) return true;
  const first = entity.properties.get(read.keys[0] ?? '');
  return trustsLoaded && !(first?.kind === 'relation' && first.loadedAt) && !readsKey(type, read);
}

/** Whether all that is read of a to-one relation is the key that it compares as. */
export function readsKey({ entity }: StoredType, { keys, forElements }: ReadPath): boolean {
  const property =
    keys.length === 1 && !forElements ? entity?.properties.get(keys[0] ?? '') : undefined;
  return property?.kind === 'relation' && !property.isList && property.comparesAsKey === true;
}

/** A row, with the stored records that supply what it lacks. */
export class StoredRow {
  readonly own: RecordLocator | undefined;
  /** The first path for which there was no record, and the locator that was tried. */
  unanswered: { readonly read: ReadPath; readonly locator: RecordLocator | undefined } | undefined;
  private readonly foreign = new Map<string, ReturnType<typeof locateRelatedRecord>>();

  constructor(
    readonly row: object,
    readonly type: StoredType,
    protected readonly lookups: Lookups,
    own: RecordLocator | null = locateOwnRecord(type, row, lookups.beforeWrite?.snapshot(row)) ??
      null,
  ) {
    this.own = own ?? undefined;
  }

  trusts(read: ReadPath): boolean {
    // A query may have put the record in the key's place, or null if it found none.
    if (readsKey(this.type, read)) return isScalar(readProperty(this.row, read.keys[0] ?? ''));
    return isTrusted(this.type, read);
  }

  /** Whether a client chose the value at a path, and so its spelling. */
  isSent(_read: ReadPath): boolean {
    return false;
  }

  /** Whether the row cannot answer for a path by itself. */
  needs(read: ReadPath): boolean {
    if (!this.trusts(read)) return true;
    return readElements(this.row, barePath('value', ...read.keys)).includes(MISSING);
  }

  /** The record that alone supplies a path; undefined if the row's own value counts too. */
  locatorFor(read: ReadPath): RecordLocator | undefined {
    const [name = ''] = read.keys;
    const hasSay = this.trusts(read) || this.propertyAt(name)?.kind === 'embedded';
    if (hasSay && !isGap(readProperty(this.row, name))) return undefined;
    const foreign = this.locateRelatedRecord(name);
    if (foreign === undefined) return this.own;
    return foreign === null || foreign === 'unknown' || readsKey(this.type, read)
      ? undefined
      : foreign;
  }

  /** Whether a record has the row's relations. Built-in fetchers follow the row's keys anyway. */
  agreesWith(record: object, reads: readonly ReadPath[]): boolean {
    if (this.type.entity) return true;
    return !reads.some(({ keys: [name = ''] }) => hasMoved(this.row, record, name));
  }

  /** Whether the row may name a related record that another fetcher can find. */
  mayHaveMoved(reads: readonly ReadPath[]): boolean {
    return reads.some(({ keys: [name = ''] }) => this.locateByUsualKey(name));
  }

  /** The row as it would be evaluated if a locator's record were gone. */
  without({ relation }: RecordLocator): RecordView {
    return new RecordView(this.row, (key) => {
      const property = this.propertyAt(key);
      return key === relation ? null : unproven(property, loadedOn(this.row, key, property));
    });
  }

  /** The row with all that some reads need. */
  async completed(reads: readonly ReadPath[], find: Find = this.find): Promise<RecordView> {
    const needed = reads.filter((read) => this.needs(read));
    const values = new Map<string, unknown>();
    await Promise.all(
      [...new Set(needed.map(({ keys: [name = ''] }) => name))].map(async (name) => {
        const own = needed.filter(({ keys }) => keys[0] === name);
        values.set(name, await this.completeProperty(name, own, find));
      }),
    );
    return new RecordView(this.row, (key) =>
      values.has(key) ? values.get(key) : readProperty(this.row, key),
    );
  }

  readonly find: Find = async (locator, reads) => {
    const found = await this.lookups.load(locator.query, locator.value, NO_EXTRAS, reads);
    return found !== 'unknown' && found.length === 1 ? found[0] : undefined;
  };

  private async completeProperty(
    name: string,
    reads: readonly ReadPath[],
    find: Find,
  ): Promise<unknown> {
    const property = this.propertyAt(name);
    const loaded = loadedOn(this.row, name, property);
    const trusts = reads.every((read) => this.trusts(read));
    const foreign = this.locateRelatedRecord(name);
    if (foreign === null || foreign === 'unknown') return foreign && undefined;
    if (foreign) {
      if (reads.every((read) => readsKey(this.type, read))) return foreign.value;
      const related = await this.follow(foreign, reads, find);
      const value = trusts ? fillGaps(loaded, related) : related;
      const comparesAsKey = property?.kind === 'relation' && property.comparesAsKey;
      if (comparesAsKey && (related || !this.isWritten(foreign)))
        return new KeyedRecord(foreign.value, value as object | undefined);
      return value;
    }

    const record = this.own && (await find(this.own, reads));
    if (!record || !this.agreesWith(record, reads)) {
      const usual = this.locateByUsualKey(name);
      if (usual !== undefined)
        return fillGaps(loaded, usual && (await this.follow(usual, reads, find)));
      if (!record) this.unanswered ??= { read: reads[0] as ReadPath, locator: this.own };
      return trusts ? loaded : unproven(property, loaded);
    }
    const stored = readProperty(record, name);
    return trusts || !property ? fillGaps(loaded, stored) : fromStore(property, loaded, stored);
  }

  /** The related record. One that is soft-deleted is null, as in a join, and one that is not there unknown. */
  private async follow(
    locator: RecordLocator,
    reads: readonly ReadPath[],
    find: Find,
  ): Promise<unknown> {
    const below = reads.map((read) => ({ ...read, keys: read.keys.slice(1) }));
    const needed = below.filter(({ keys }) => keys.length > 0);
    const related = await find(locator, needed);
    if (related) return related;
    const amongDeleted = { ...locator, query: { ...locator.query, withDeleted: true } };
    const mayBeNull = locator.query.entity?.deletedAt && !this.isWritten(locator);
    if (mayBeNull && (await find(amongDeleted, []))) return null;
    this.unanswered ??= { read: reads[0] as ReadPath, locator };
    return undefined;
  }

  /** Whether a write gives a locator's key, whose record must then exist and not be soft-deleted. */
  protected isWritten(_locator: RecordLocator): boolean {
    return false;
  }

  private propertyAt(name: string): Property | undefined {
    return this.type.entity?.properties.get(name);
  }

  protected locateRelatedRecord(name: string): ReturnType<typeof locateRelatedRecord> {
    const property = this.propertyAt(name);
    if (property?.kind === 'relation' && !this.foreign.has(name))
      this.foreign.set(name, locateRelatedRecord(this.type, this.row, name, property));
    return this.foreign.get(name);
  }

  /** With a custom fetcher: the locator of a key such as `projectId`, by the type of `project`. */
  private locateByUsualKey(name: string): RecordLocator | null | undefined {
    const key = this.type.entity ? undefined : usualForeignKey(this.row, name);
    if (key === null) return null;
    const related = isScalar(key) ? this.type.related(name) : undefined;
    const [part, another] = related?.key ?? [];
    return related && part?.property === 'id' && !another
      ? makeLocator(related, ['id'], [key], false)
      : undefined;
  }
}

/** The key of a link by its parts; undefined if one is missing. */
export function linkKey(parts: readonly unknown[]): string | undefined {
  const text = (part: unknown): string =>
    types.isDate(part) ? part.toJSON() : String(plain(part));
  return parts.every(isScalar) ? JSON.stringify(parts.map(text)) : undefined;
}
