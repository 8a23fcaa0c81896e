import type { DataSource, EntityMetadata, ObjectLiteral, SelectQueryBuilder } from 'typeorm';
import { integerRange } from '../shared/column-values.js';
import { ifExpressible } from '../shared/inexpressible.js';
import { inBatches, keysFor } from '../shared/keys.js';
import type {
  BatchLookup,
  MatchingLookup,
  PolicyFetcher,
} from '../../records/fetchers/fetcher.types.js';
import { quote, sortOf, suggest } from '../../policy/wording.js';
import { applyExactFilter } from './apply-filter.js';
import { dialectOf } from './dialect.js';
import { enumOf, type Column } from './entity-path.js';

/** Fewer than SQLite binds in one statement, with room for a filter's own values. */
const KEYS_PER_QUERY = 10_000;

const INTEGER_BITS: Record<string, number | undefined> = { smallint: 16, integer: 32, bigint: 64 };

/** A fetcher for each entity, under the entity's name, to pass as the `fetchers` option. */
export function typeormFetchers(dataSource: DataSource): Record<string, PolicyFetcher> {
  if (!Array.isArray((dataSource as Partial<DataSource> | undefined)?.entityMetadatas))
    throw new Error(`Expected typeormFetchers to get a DataSource, got ${sortOf(dataSource)}.`);
  if (!dataSource.isInitialized) {
    throw new Error(
      'typeormFetchers needs an initialized DataSource, which alone knows its entities. Inject it ' +
        'into AbsinthePermissionModule.forRootAsync.',
    );
  }
  const entities = dataSource.entityMetadatas.filter(
    ({ tableType }) => !tableType.endsWith('junction'),
  );
  const names = entities.map(({ name }) => name);
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated !== undefined)
    throw new Error(
      `Two entities are named ${quote(repeated)}, so their fetchers would share a key.`,
    );
  return Object.fromEntries(
    entities.map((entity) => [entity.name, new EntityFetcher(dataSource, entity)]),
  );
}

type Query = SelectQueryBuilder<ObjectLiteral>;

class EntityFetcher implements PolicyFetcher<ObjectLiteral> {
  // Truly private: Nest 10 serializes a module's options, and would walk all that these refer to.
  readonly #dataSource: DataSource;
  readonly #entity: EntityMetadata;

  constructor(dataSource: DataSource, entity: EntityMetadata) {
    this.#dataSource = dataSource;
    this.#entity = entity;
  }

  fetchMany({ key, values, relations = [] }: BatchLookup): Promise<ObjectLiteral[]> {
    return runAll(this.queriesFor(key, values).map((query) => this.join(query, relations)));
  }

  async fetchMatching({
    key,
    values,
    filter,
  }: MatchingLookup): Promise<ObjectLiteral[] | undefined> {
    if (!this.isUnique(this.columnOf(key))) return undefined;
    const queries = this.queriesFor(key, values);
    const filtered = ifExpressible(() => queries.map((query) => applyExactFilter(query, filter)));
    return filtered && runAll(filtered);
  }

  /** Keys are compared as the database does it, so that a record is found wherever a handler finds it. */
  private queriesFor(key: string, values: readonly unknown[]): Query[] {
    const column = this.columnOf(key);
    const keys = this.keysFor(column, values).map((each): unknown =>
      this.#dataSource.driver.preparePersistentValue(each, column),
    );
    return inBatches(keys, KEYS_PER_QUERY).map((batch) => {
      const query = this.#dataSource.createQueryBuilder(this.#entity.target, 'record');
      const stored = `${query.escape('record')}.${query.escape(column.databaseName)}`;
      // Without its key, a record could not be paired with the value that it was found by.
      if (!column.isSelect) query.addSelect(`record.${column.propertyPath}`);
      return query.where(`${stored} IN (:...keys)`, { keys: batch });
    });
  }

  private keysFor(column: Column, values: readonly unknown[]): readonly unknown[] {
    if (column.transformer) return values;
    const members = enumOf(column);
    if (members) return members.filter((member) => values.includes(member));
    const { driver } = this.#dataSource;
    const kind = dialectOf(this.#dataSource).kindOf(column);
    if (!kind)
      throw this.unusable(column.propertyPath, 'its type is no text, number, UUID or date');
    // PostgreSQL alone fails on a number that does not fit the column.
    const bits = driver.options.type === 'postgres' && INTEGER_BITS[driver.normalizeType(column)];
    return keysFor({ kind, range: bits ? integerRange(bits) : undefined }, values);
  }

  private columnOf(key: string): Column {
    const { columns, primaryColumns } = this.#entity;
    const own = columns.filter(
      (each) => !each.isVirtual && !each.isVirtualProperty && !each.embeddedMetadata,
    );
    const column = own.find(({ propertyName }) => propertyName === key);
    const primary = primaryColumns.map(({ propertyPath }) => propertyPath);
    if (
      primary.length > 1 &&
      (column ? column.isPrimary && !this.isUnique(column) : key === 'id')
    ) {
      const cure = 'Give remoteKey a column that names one record, or write a fetcher for it';
      throw this.unusable(key, `its primary key is composite (${primary.join(', ')}). ${cure}`);
    }
    if (column) return column;
    const hint = suggest(
      key,
      own.map(({ propertyName }) => propertyName),
    );
    throw new Error(`${this.#entity.name} has no column ${quote(key)} to be looked up by.${hint}`);
  }

  private isUnique(column: Column): boolean {
    const { primaryColumns, uniques, indices } = this.#entity;
    const whole = indices.filter(({ isUnique, where }) => isUnique && !where);
    return [primaryColumns, ...[...uniques, ...whole].map(({ columns }) => columns)].some(
      (columns) => columns.length === 1 && columns[0] === column,
    );
  }

  /** Joins those of the paths that are relations. The others lead into embedded objects or JSON. */
  private join(query: Query, paths: readonly string[]): Query {
    const joined = new Map([['', { alias: 'record', entity: this.#entity }]]);
    for (const path of paths.toSorted()) {
      const above = [...joined].findLast(([start]) => path.startsWith(start));
      const relation = above?.[1].entity.findRelationWithPropertyPath(path.slice(above[0].length));
      if (!above || !relation || relation.isLazy) continue;
      const alias = `related_${joined.size}`;
      query.leftJoinAndSelect(`${above[1].alias}.${relation.propertyPath}`, alias);
      joined.set(`${path}.`, { alias, entity: relation.inverseEntityMetadata });
    }
    return query;
  }

  private unusable(key: string, reason: string): Error {
    return new Error(`${this.#entity.name} cannot be looked up by ${quote(key)}: ${reason}.`);
  }
}

async function runAll(queries: readonly Query[]): Promise<ObjectLiteral[]> {
  return (await Promise.all(queries.map((query) => query.getMany()))).flat();
}
