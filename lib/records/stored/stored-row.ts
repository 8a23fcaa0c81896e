import { NO_EXTRAS } from '../../policy/condition.js';
import { barePath } from '../../policy/path.js';
import type { Read } from '../../policy/settle/residual.js';
import { isInColumns, type Property, type StoredType } from '../../policy/stored-type.js';
import { isScalar } from '../../policy/values/compare.js';
import { propertyOf } from '../../policy/values/orm-values.js';
import { MISSING, readElements } from '../../policy/values/read-path.js';
import { KeyedRecord, RecordView } from '../../policy/values/record-view.js';
import type { Lookups } from '../fetchers/lookups.js';
import {
  fillGaps,
  fromStore,
  hasMoved,
  isGap,
  loadedOn,
  unproven,
  usualForeignKey,
} from './filling.js';
import { foreignRoute, ownRoute, routeTo, type Route } from './routes.js';

/** Gives the one record of a route, with what some reads need. */
export type Find = (route: Route, reads: readonly Read[]) => Promise<object | undefined>;

/** Whether what a row has loaded on a path counts. A query may have narrowed a relation. */
export function isBelieved(type: StoredType, read: Read): boolean {
  const { entity, trustsLoaded } = type;
  if (!entity || isInColumns(entity.properties, read.keys)) return true;
  const first = entity.properties.get(read.keys[0] ?? '');
  return trustsLoaded && !(first?.kind === 'relation' && first.loadedAt) && !readsKey(type, read);
}

/** Whether all that is read of a to-one relation is the key that it compares as. */
export function readsKey({ entity }: StoredType, { keys, forElements }: Read): boolean {
  const property =
    keys.length === 1 && !forElements ? entity?.properties.get(keys[0] ?? '') : undefined;
  return property?.kind === 'relation' && !property.isList && property.comparesAsKey === true;
}

/** A row, and the stored records that say what it does not. */
export class StoredRow {
  readonly own: Route | undefined;
  /** The first path for which there was no record, and the route that was tried. */
  unanswered: { readonly read: Read; readonly route: Route | undefined } | undefined;
  private readonly foreign = new Map<string, ReturnType<typeof foreignRoute>>();

  constructor(
    readonly row: object,
    readonly type: StoredType,
    protected readonly lookups: Lookups,
    own: Route | null = ownRoute(type, row, lookups.beforeWrite?.copyOf(row)) ?? null,
  ) {
    this.own = own ?? undefined;
  }

  believes(read: Read): boolean {
    // A query may have put the record in the key's place, or null if it found none.
    if (readsKey(this.type, read)) return isScalar(propertyOf(this.row, read.keys[0] ?? ''));
    return isBelieved(this.type, read);
  }

  /** Whether a client chose the value at a path, and so its spelling. */
  isSent(_read: Read): boolean {
    return false;
  }

  /** Whether the row cannot answer for a path by itself. */
  needs(read: Read): boolean {
    if (!this.believes(read)) return true;
    return readElements(this.row, barePath('value', ...read.keys)).includes(MISSING);
  }

  /** The record that alone answers for a path; undefined where the row has a say in it too. */
  routeOf(read: Read): Route | undefined {
    const [name = ''] = read.keys;
    const hasSay = this.believes(read) || this.propertyAt(name)?.kind === 'embedded';
    if (hasSay && !isGap(propertyOf(this.row, name))) return undefined;
    const foreign = this.foreignRoute(name);
    if (foreign === undefined) return this.own;
    return foreign === null || foreign === 'unknown' || readsKey(this.type, read)
      ? undefined
      : foreign;
  }

  /** Whether a record's relations are those of the row. With a table, a foreign key has a route. */
  agreesWith(record: object, reads: readonly Read[]): boolean {
    if (this.type.entity) return true;
    return !reads.some(({ keys: [name = ''] }) => hasMoved(this.row, record, name));
  }

  /** Whether the row may name a related record that another fetcher can find. */
  mayHaveMoved(reads: readonly Read[]): boolean {
    return reads.some(({ keys: [name = ''] }) => this.usualRoute(name));
  }

  /** The row as it would be judged if a route's record were gone. */
  without({ relation }: Route): RecordView {
    return new RecordView(this.row, (key) => {
      const property = this.propertyAt(key);
      return key === relation ? null : unproven(property, loadedOn(this.row, key, property));
    });
  }

  /** The row with all that some reads need. */
  async completed(reads: readonly Read[], find: Find = this.find): Promise<RecordView> {
    const needed = reads.filter((read) => this.needs(read));
    const values = new Map<string, unknown>();
    await Promise.all(
      [...new Set(needed.map(({ keys: [name = ''] }) => name))].map(async (name) => {
        const own = needed.filter(({ keys }) => keys[0] === name);
        values.set(name, await this.valueOf(name, own, find));
      }),
    );
    return new RecordView(this.row, (key) =>
      values.has(key) ? values.get(key) : propertyOf(this.row, key),
    );
  }

  readonly find: Find = async (route, reads) => {
    const found = await this.lookups.load(route.query, route.value, NO_EXTRAS, reads);
    return found !== 'unknown' && found.length === 1 ? found[0] : undefined;
  };

  private async valueOf(name: string, reads: readonly Read[], find: Find): Promise<unknown> {
    const property = this.propertyAt(name);
    const loaded = loadedOn(this.row, name, property);
    const believes = reads.every((read) => this.believes(read));
    const foreign = this.foreignRoute(name);
    if (foreign === null || foreign === 'unknown') return foreign && undefined;
    if (foreign) {
      if (reads.every((read) => readsKey(this.type, read))) return foreign.value;
      const related = await this.follow(foreign, reads, find);
      if (
        property?.kind === 'relation' &&
        property.comparesAsKey &&
        (related || !this.isWritten(foreign))
      )
        return new KeyedRecord(
          foreign.value,
          (believes ? fillGaps(loaded, related) : related) as object | undefined,
        );
      return believes ? fillGaps(loaded, related) : related;
    }

    const record = this.own && (await find(this.own, reads));
    if (!record || !this.agreesWith(record, reads)) {
      const usual = this.usualRoute(name);
      if (usual !== undefined)
        return fillGaps(loaded, usual && (await this.follow(usual, reads, find)));
      if (!record) this.unanswered ??= { read: reads[0] as Read, route: this.own };
      return believes ? loaded : unproven(property, loaded);
    }
    const stored = propertyOf(record, name);
    return believes || !property ? fillGaps(loaded, stored) : fromStore(property, loaded, stored);
  }

  /** The related record. One that is soft-deleted is null, as in a join, and one that is not there unknown. */
  private async follow(route: Route, reads: readonly Read[], find: Find): Promise<unknown> {
    const below = reads.map((read) => ({ ...read, keys: read.keys.slice(1) }));
    const related = await find(
      route,
      below.filter(({ keys }) => keys.length > 0),
    );
    if (related) return related;
    const amongDeleted = { ...route, query: { ...route.query, withDeleted: true } };
    const mayBeNull = route.query.entity?.deletedAt && !this.isWritten(route);
    if (mayBeNull && (await find(amongDeleted, []))) return null;
    this.unanswered ??= { read: reads[0] as Read, route };
    return undefined;
  }

  /** Whether a write gives a route's key. It then names no record unless that is there, and not soft-deleted. */
  protected isWritten(_route: Route): boolean {
    return false;
  }

  private propertyAt(name: string): Property | undefined {
    return this.type.entity?.properties.get(name);
  }

  protected foreignRoute(name: string): ReturnType<typeof foreignRoute> {
    const property = this.propertyAt(name);
    if (property?.kind === 'relation' && !this.foreign.has(name))
      this.foreign.set(name, foreignRoute(this.type, this.row, name, property));
    return this.foreign.get(name);
  }

  /** With a hand-written fetcher: the route of a key such as `projectId`, by the type of `project`. */
  private usualRoute(name: string): Route | null | undefined {
    const key = this.type.entity ? undefined : usualForeignKey(this.row, name);
    if (key === null) return null;
    const related = isScalar(key) ? this.type.related(name) : undefined;
    const [part, another] = related?.key ?? [];
    return related && part?.property === 'id' && !another
      ? routeTo(related, ['id'], [key], false)
      : undefined;
  }
}
