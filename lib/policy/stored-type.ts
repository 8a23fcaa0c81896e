// Describes how records are stored, in terms that do not depend on the ORM.
import type { Path } from './path.js';
import type { WriteKind } from './write.js';

/** How the rows of a GraphQL type lead to stored records. */
export interface StoredType {
  /** The type's name. */
  readonly name: string;
  readonly fetcherKey: string;
  /** Undefined for a custom fetcher. */
  readonly entity: Entity | undefined;
  /** Where a new record's getters and setters are: on its entity's class, or else its type's. */
  readonly prototype?: object;
  readonly key: readonly KeyPart[];
  /** A better key for a row that has all its parts, where `key` may name several records. */
  readonly fullKey?: readonly KeyPart[];
  /** Turns a key as clients see it into the stored one. */
  readonly decode?: (key: unknown) => unknown;
  /** Whether what a row has already loaded is trusted, including its relations. */
  readonly trustsLoaded: boolean;
  /** The type that a property leads to, where that is known. */
  related(property: string): StoredType | undefined;
}

/** One property of a record's key. */
export interface KeyPart {
  readonly property: string;
  /** The row's property that holds this part. */
  readonly rowProperty: string;
  /** Read if the row lacks `rowProperty`, as a lean Mongoose document has `_id` and no `id`. */
  readonly fallback?: string;
  /** Supplies this part when a key is given without it, such as the caller's tenant. */
  readonly reference?: Path;
}

/** What an ORM knows of one kind of record. */
export interface Entity {
  readonly name: string;
  /** The entity's class, if it has one. */
  readonly target?: unknown;
  readonly primaryKey: readonly string[];
  readonly properties: Properties;
  /** The property that `id` is the text form of, such as Mongoose's `_id`. */
  readonly idStandsFor?: string;
  /** The property that is not null in a soft-deleted record. */
  readonly deletedAt?: string;
}

/** The properties of an entity, or of an object that is embedded in one, by name. */
export type Properties = ReadonlyMap<string, Property>;

/** A column that is not selected by default may still hold a class's initializer. */
export type Property =
  | {
      readonly kind: 'column';
      readonly isSelected: boolean;
      /** What a write of some value stores, where the ORM changes it. Undefined if that is unknown. */
      readonly asStored?: (value: unknown) => unknown;
      /** The writes in which the ORM leaves this column out. */
      readonly ignoredBy?: readonly WriteKind[];
    }
  | { readonly kind: 'embedded'; readonly properties: Properties }
  | Relation;

/** A property that leads to other records. */
export interface Relation {
  readonly kind: 'relation';
  readonly target: Entity;
  readonly isList: boolean;
  /** Undefined unless this side of a to-one relation holds the key. */
  readonly joinKey?: readonly ForeignKeyPart[];
  /**
   * Like `joinKey`, but set only if a look-up by it finds exactly what a join does. Its holders are
   * those that a row has.
   */
  readonly foreignKey?: readonly ForeignKeyPart[];
  /** It compares as the related record's key, which a row may hold in its place. */
  readonly comparesAsKey?: boolean;
  /** What a write of some key stores, as for a column. */
  readonly asStored?: (value: unknown) => unknown;
  /** Where a lazy relation keeps what it has loaded. Reading the relation itself starts a query. */
  readonly loadedAt?: string;
  /** A write must give `{ id }`. For a bare key, TypeORM's `save` stores NULL and its `update` the key. */
  readonly needsRecord?: boolean;
  /** Whether writing a value changes the columns of a related record. */
  readonly writesRelated?: (value: unknown, write: WriteKind) => boolean;
}

/** One column of a foreign key. */
export interface ForeignKeyPart {
  /** The property of the related record. */
  readonly references: string;
  /** The properties of this record that hold the value. There may be none. */
  readonly holders: readonly string[];
}

/** Whether a path stays within the columns that a query gives without being asked. */
export function isInColumns(properties: Properties, keys: readonly string[]): boolean {
  const property = properties.get(keys[0] ?? '');
  if (property?.kind === 'embedded') return isInColumns(property.properties, keys.slice(1));
  return !property || (property.kind === 'column' && property.isSelected);
}

/** A key as it is stored; undefined if `decode` throws. */
export function decoded({ decode }: StoredType, key: unknown): unknown {
  try {
    return decode ? decode(key) : key;
  } catch {
    return undefined;
  }
}
