import { describeKind } from '../../policy/messages.js';
import type { Property } from '../../policy/stored-type.js';
import type { Table, TableLookup } from '../../records/fetchers/fetcher.types.js';
import type { ConditionFilter, RowCondition } from '../../records/filters/row-filter.js';
import { unlessFraction } from '../shared/column-values.js';
import { ifExpressible } from '../shared/inexpressible.js';
import { identityOf, inBatches } from '../shared/keys.js';
import { conditionWhere } from './condition-where.js';
import { foreignKeyOf, joinKeyOf, writesRelated } from './foreign-key.js';
import { loadingOf } from './include.js';
import { omits, primaryOf, propertyOf, schemaOf } from './internals.js';
import { storedKeys } from './keys.js';
import { join, type Where } from './logic.js';
import { providerOf } from './providers.js';
import { isUnique, type Model } from './schema.js';

/** What the tables of one client share. */
export interface Source {
  readonly client: object;
  readonly connectionOf: Table['connectionOf'];
  readonly exactText: readonly string[];
}

type Row = Record<string, unknown>;

interface Delegate {
  findMany(args: object): Promise<Row[]>;
}

/** The greatest `take` that every provider accepts. */
const MAX_TAKE = 2 ** 31 - 1;

/** A table for each model of a client. */
export function tablesOf(source: Source): Table[] {
  const { client, exactText } = source;
  const models = [...schemaOf(client).models.values()];
  const tables = new Map(models.map((model) => [model.name, new ModelTable(model, source)]));
  for (const { model, properties } of tables.values()) {
    for (const field of model.fields.values()) {
      const { name, type, isList } = field;
      const target = tables.get(type);
      if (target) {
        const foreignKey = foreignKeyOf(client, model, field, exactText);
        properties.set(name, {
          kind: 'relation',
          target,
          isList,
          joinKey: joinKeyOf(field),
          foreignKey,
          writesRelated: (value) => writesRelated(model, field, value),
        });
      } else {
        const asStored = type === 'Int' || type === 'BigInt' ? unlessFraction : undefined;
        properties.set(name, { kind: 'column', isSelected: !omits(client, model, name), asStored });
      }
    }
  }
  return [...tables.values()];
}

class ModelTable implements Table {
  readonly name: string;
  readonly primaryKey: readonly string[];
  readonly properties = new Map<string, Property>();
  readonly connectionOf: Table['connectionOf'];

  constructor(
    readonly model: Model,
    private readonly source: Source,
  ) {
    this.name = model.name;
    this.primaryKey = model.primaryKey;
    this.connectionOf = source.connectionOf;
  }

  find(lookup: TableLookup, paths: readonly string[]): Promise<object[]> {
    return this.query(lookup, paths, { where: true, valueCount: 0 });
  }

  // A query for each filter: Prisma cannot select whether a row passes a condition.
  async match(
    lookup: TableLookup,
    filters: readonly ConditionFilter[],
  ): Promise<(object[] | undefined)[]> {
    if (!isUnique(this.model, lookup.key)) return filters.map(() => undefined);
    const results: (object[] | undefined)[] = [];
    for (const { condition } of filters) {
      const found = ifExpressible(() => conditionWhere(this.model, condition, this.source));
      results.push(found && (await this.query(lookup, [], found)));
    }
    return results;
  }

  async keysWhere(
    condition: RowCondition | true,
    key: string,
    limit: number,
    connection: unknown = this.source.client,
  ): Promise<unknown[]> {
    const { model } = this;
    const where = condition === true || conditionWhere(model, condition, this.source).where;
    if (where === false) return [];
    const delegate = Reflect.get(
      primaryOf(this.checked(connection)),
      propertyOf(model),
    ) as Delegate;
    const rows = await delegate.findMany({
      where: where === true ? {} : where,
      select: { [key]: true },
      // Rows that repeat a key would use up the limit, and the list would pass for complete.
      take: isUnique(model, [key]) ? Math.min(Math.floor(limit), MAX_TAKE) : MAX_TAKE,
      orderBy: { [key]: 'asc' },
    });
    return rows.map((row) => row[key]);
  }

  /** One query, or as many as the provider's limit on values needs. */
  private async query(
    { key, values, connection = this.source.client }: TableLookup,
    paths: readonly string[],
    { where, valueCount }: { where: Where; valueCount: number },
  ): Promise<object[]> {
    const { model } = this;
    const keys = storedKeys(model, key, values);
    if (where === false || keys.length === 0) return [];
    const client = primaryOf(this.checked(connection));
    const delegate = Reflect.get(client, propertyOf(model)) as Delegate;
    const loading = loadingOf(model, [...key, ...paths], (of, name) => omits(client, of, name));
    const size = Math.floor((providerOf(model.schema).maxValues - valueCount) / key.length);
    const keyOf = (row: Row): string => identityOf(key.map((part) => row[part]));

    let rows: Row[] = [];
    for (const batch of inBatches(keys, size)) {
      const found = await delegate.findMany({ ...loading, ...this.argsOf(key, batch, where) });
      const lost = key.find((part) => found.some((row) => !(part in row)));
      if (lost !== undefined) throw omittedKey(this.name, lost);
      // The lists of two batches may both make up the same composite key.
      const known = new Set(rows.map(keyOf));
      rows = rows.concat(found.filter((row) => !known.has(keyOf(row))));
    }
    return rows;
  }

  private argsOf(key: readonly string[], batch: readonly unknown[][], where: Where): object {
    const lists = key.map((_, index) => [...new Set(batch.map((parts) => parts[index]))]);
    const byKey = Object.fromEntries(key.map((part, index) => [part, { in: lists[index] }]));
    const combinations = lists.reduce((count, list) => count * list.length, 1);
    return {
      where: join('and', [byKey, where]),
      // Without a `take`, an extension may add its own. With one, a view needs an order.
      take: isUnique(this.model, key) ? Math.min(combinations, MAX_TAKE) : MAX_TAKE,
      orderBy: key.map((part) => ({ [part]: 'asc' })),
    };
  }

  // A client is a proxy, and a transaction's is of no class, so it is known by what it has.
  private checked(client: unknown): object {
    const delegates = client as Partial<Record<string, Partial<Delegate>>> | null;
    if (delegates?.[propertyOf(this.model)]?.findMany) return delegates;
    throw new Error(
      `Expected the client option of prismaFetchers to give a Prisma client with the model ` +
        `${this.name}, or undefined, got ${describeKind(client)}.`,
    );
  }
}

/** The error for records that came without their key. */
export function omittedKey(model: string, key: string): Error {
  return new Error(`${model}.${key} cannot be a key, as the client omits it from its results.`);
}
