// The built-in fetchers for TypeORM.
import type { DataSource, EntityManager, EntityMetadata } from 'typeorm';
import { describeKind, quote } from '../../../policy/messages.js';
import {
  TABLE,
  type BatchLookup,
  type MatchingLookup,
  type PolicyFetcher,
  type Table,
  type TableLookup,
} from '../../../records/fetchers/fetcher.types.js';
import { checkAdapterOptions, toTableLookup } from '../../shared/fetcher.js';
import { createTableCache } from './entity-table.js';
import { isOwn, isUnique, unusable } from './key-sql.js';

/**
 * The options of `typeormFetchers`.
 * @example
 * typeormFetchers<AppContext>(dataSource, { manager: (context) => context.manager });
 */
export interface TypeormFetchersOptions<Context = unknown> {
  /** The request's own manager: a transaction's, or a tenant's. Undefined means the default one. */
  manager?(
    this: void,
    context: Context,
  ): EntityManager | undefined | PromiseLike<EntityManager | undefined>;
}

/**
 * A fetcher for each entity, under the entity's name, to pass as the `fetchers` option.
 * @example
 * const useFactory = (dataSource: DataSource) => ({ fetchers: typeormFetchers(dataSource) });
 */
export function typeormFetchers<Context = unknown>(
  dataSource: DataSource,
  options: TypeormFetchersOptions<Context> = {},
): Record<string, PolicyFetcher> {
  if (!Array.isArray((dataSource as Partial<DataSource> | undefined)?.entityMetadatas))
    throw new Error(
      `Expected typeormFetchers to get a DataSource, got ${describeKind(dataSource)}.`,
    );
  if (!dataSource.isInitialized) {
    throw new Error(
      'typeormFetchers needs an initialized DataSource, which alone knows its entities. Inject it ' +
        'into AbsinthePermissionModule.forRootAsync.',
    );
  }
  checkAdapterOptions('typeormFetchers', options, ['manager']);
  const entities = dataSource.entityMetadatas.filter(
    ({ tableType }) => !tableType.endsWith('junction'),
  );
  const names = entities.map(({ name }) => name);
  const repeated = names.find((name, index) => names.indexOf(name) !== index);
  if (repeated !== undefined)
    throw new Error(
      `Two entities are named ${quote(repeated)}, so their fetchers would share a key.`,
    );
  const getTable = createTableCache(dataSource, options.manager as Table['connectionOf']);
  return Object.fromEntries(
    entities.map((entity) => [entity.name, new EntityFetcher(entity, getTable(entity))]),
  );
}

class EntityFetcher implements PolicyFetcher<object> {
  // Neither is enumerable: Nest 10 serializes a module's options, and would walk all they refer to.
  declare readonly [TABLE]: Table;
  readonly #entity: EntityMetadata;

  constructor(entity: EntityMetadata, table: Table) {
    this.#entity = entity;
    Object.defineProperty(this, TABLE, { value: table });
  }

  async fetchMany(lookup: BatchLookup, context: unknown): Promise<object[]> {
    return this[TABLE].find(await this.forTable(lookup, context), lookup.relations ?? []);
  }

  async fetchMatching(lookup: MatchingLookup, context: unknown): Promise<object[] | undefined> {
    const [passing] = await this[TABLE].match(await this.forTable(lookup, context), [
      lookup.filter,
    ]);
    return passing;
  }

  private async forTable(lookup: BatchLookup, context: unknown): Promise<TableLookup> {
    const { key } = lookup;
    const entity = this.#entity;
    const { primaryKey } = this[TABLE];
    const column = entity.columns.find((each) => isOwn(each) && each.propertyName === key);
    const isPart = column ? column.isPrimary && !isUnique(entity, [column]) : key === 'id';
    if (primaryKey.length > 1 && isPart) {
      const cure = 'Give remoteKey a column that names one record, or write a fetcher for it';
      throw unusable(
        entity,
        key,
        `its primary key is composite (${primaryKey.join(', ')}). ${cure}`,
      );
    }
    return toTableLookup(this[TABLE], lookup, context);
  }
}
