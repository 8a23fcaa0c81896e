// Looks up a model's documents for the built-in fetchers, and describes its properties.
import { quote, suggest } from '../../policy/messages.js';
import type { Properties, Property } from '../../policy/stored-type.js';
import { readProperty } from '../../policy/values/orm-values.js';
import type { Table, TableLookup } from '../../records/fetchers/fetcher.types.js';
import type { ConditionFilter, RowCondition } from '../../records/filters/row-filter.js';
import { serializeKey, inBatches } from '../shared/column-values.js';
import { ifExpressible } from '../shared/translate.js';
import {
  asStoredAt,
  getFields,
  valueIn,
  type DocumentField,
  type DocumentFields,
  type LinkField,
  type ValueField,
} from './fields.js';
import { getElementType, isUnique, type MongooseModel } from './internals.js';
import { join, type MongoFilter } from './path-query.js';
import { Reader, storedKeys } from './reader.js';
import { findWith, KEYS_PER_QUERY } from './related.js';
import { conditionQuery } from './where.js';

/** What the tables of one connection share. Their `connectionOf` gives a `Reader`. */
export interface MongooseSource {
  readonly connectionOf: Table['connectionOf'];
  readonly maxIds: number;
  getTable(model: MongooseModel): MongooseTable;
}

/** The documents of one model. */
export class MongooseTable implements Table {
  readonly name: string;
  readonly primaryKey = ['_id'];
  readonly connectionOf: Table['connectionOf'];
  private readonly converted = new Map<DocumentFields, Properties>();

  constructor(
    readonly target: MongooseModel,
    readonly source: MongooseSource,
  ) {
    this.name = target.modelName;
    this.connectionOf = source.connectionOf;
  }

  get properties(): Properties {
    return this.describeProperties(getFields(this.target));
  }

  get idStandsFor(): string | undefined {
    return valueIn(getFields(this.target), ['id'])?.isText ? '_id' : undefined;
  }

  async find(lookup: TableLookup, paths: readonly string[]): Promise<object[]> {
    return this.query(lookup, paths, () => true);
  }

  async match(
    lookup: TableLookup,
    filters: readonly ConditionFilter[],
  ): Promise<(object[] | undefined)[]> {
    const key = lookup.key.map((part) => this.keyField(part).name);
    if (!isUnique(this.target, key)) return filters.map(() => undefined);
    const answer = ({ condition }: ConditionFilter): Promise<object[] | undefined> =>
      ifExpressible(() =>
        this.query(lookup, [], (byKey) => this.where(condition, lookup.connection, byKey)),
      );
    return Promise.all(filters.map(answer));
  }

  async keysWhere(
    condition: RowCondition | true,
    key: string,
    limit: number,
    connection: unknown,
  ): Promise<unknown[]> {
    const query = condition === true || (await this.where(condition, connection));
    const documents = await getReader(connection).find(this.target, query, { only: key, limit });
    return documents.map((document): unknown => Reflect.get(document, key));
  }

  private where(
    condition: RowCondition,
    connection: unknown,
    among?: MongoFilter,
  ): Promise<MongoFilter> {
    const scope =
      among === undefined ? undefined : (): Promise<MongoFilter> => Promise.resolve(among);
    const { maxIds } = this.source;
    return conditionQuery(condition, {
      model: this.target,
      reader: getReader(connection),
      maxIds,
      scope,
    });
  }

  /** One query, or one for each batch of a very long list. */
  private async query(
    { key, values, connection }: TableLookup,
    paths: readonly string[],
    where: (byKey: MongoFilter) => MongoFilter | Promise<MongoFilter>,
  ): Promise<object[]> {
    const fields = key.map((part) => this.keyField(part));
    const read = [...key, ...paths].map((path) => path.split('.'));
    const isByKey = isUnique(
      this.target,
      fields.map(({ name }) => name),
    );
    const found = new Map<string, object>();
    for (const batch of inBatches(values, KEYS_PER_QUERY)) {
      const parts = fields.map((field, index): MongoFilter => {
        const $in = storedKeys(
          field,
          batch.map((each) => each[index]),
        );
        return $in.length > 0 && { [field.name]: this.target.base.trusted({ $in }) };
      });
      const byKey = join('and', parts);
      const query = byKey && join('and', [byKey, await where(byKey)]);
      // Two batches may find the same document.
      for (const record of await findWith(getReader(connection), this.target, query, read, isByKey))
        found.set(serializeKey([readProperty(record, '_id')]), record);
    }
    return [...found.values()];
  }

  private keyField(name: string): ValueField {
    const fields = getFields(this.target);
    const field = valueIn(fields, [name]);
    if (field && field.type.instance !== 'Array') return field;
    throw new Error(
      `${this.name} has no path ${quote(name)} that can be a key. Name the key with @StoredAs.${suggest(name, fields.keys())}`,
    );
  }

  private describeProperties(fields: DocumentFields): Properties {
    const found = this.converted.get(fields);
    if (found) return found;
    const properties = new Map<string, Property>();
    this.converted.set(fields, properties);
    for (const [name, field] of fields) properties.set(name, this.asProperty(name, field));
    return properties;
  }

  /**
   * Marks as not selected, and so to be read from the store, whatever a query may omit or
   * `populate` may narrow.
   */
  private asProperty(name: string, field: DocumentField): Property {
    if (field.kind === 'link') return this.describeRelation(name, field);
    if (field.kind === 'refused' || (field.kind === 'embedded' && field.type.selected === false))
      return { kind: 'column', isSelected: false };
    if (field.kind !== 'value')
      return { kind: 'embedded', properties: this.describeProperties(field.fields) };

    const { type } = field;
    const element = getElementType(type);
    const isRef =
      [type, element].some(({ options }) => options.ref ?? options.refPath) && !field.isAlwaysSet;
    return {
      kind: 'column',
      isSelected: type.selected !== false && !isRef,
      ignoredBy: type.options.immutable && !field.isAlwaysSet ? ['changes'] : undefined,
      asStored: asStoredAt(field),
    };
  }

  private describeRelation(
    name: string,
    { local, target, foreign, holdsKey, isList }: LinkField,
  ): Property {
    const holders = local.name === name ? [] : [local.name];
    // No write changes `_id`.
    const joinKey = local.isAlwaysSet ? undefined : [{ references: foreign, holders }];
    const isShown =
      holders.length === 0 || (local.type.selected !== false && !local.type.options.ref);
    return {
      kind: 'relation',
      target: this.source.getTable(target),
      isList,
      comparesAsKey: holdsKey,
      asStored: asStoredAt(local),
      joinKey,
      foreignKey: holdsKey && !isList && isShown && !foreign.includes('.') ? joinKey : undefined,
    };
  }
}

/** The reader that a table's `connectionOf` gave, or the default one. */
export function getReader(connection: unknown): Reader {
  return (connection as Reader | undefined) ?? new Reader();
}
