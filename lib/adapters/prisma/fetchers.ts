// The built-in fetchers for Prisma, and the tables through which they look up records.
import { describeKind } from '../../policy/messages.js';
import { isInColumns, type ForeignKeyPart, type Property } from '../../policy/stored-type.js';
import { isKeyed } from '../../policy/values/compare.js';
import type { Table, TableLookup } from '../../records/fetchers/fetcher.types.js';
import type { ConditionFilter, RowCondition } from '../../records/filters/row-filter.js';
import { serializeKey, inBatches } from '../shared/column-values.js';
import { checkAdapterOptions, tableFetcher, type TableFetcher } from '../shared/fetcher.js';
import { ifExpressible } from '../shared/translate.js';
import { describeColumn, comparesExactly, storedKeys, unlessAltered } from './columns.js';
import { checkExactText, conditionWhere, type PrismaFilterOptions } from './condition-where.js';
import { buildLoading } from './filters.js';
import { extendsQueries, omits, getPrimaryClient, delegateName, readSchema } from './internals.js';
import {
  isUnique,
  oppositeField,
  getProvider,
  relatedModel,
  type ParsedField,
  type ParsedModel,
} from './schema.js';
import { join, type PrismaCondition } from './value-where.js';

/**
 * The options of `prismaFetchers`.
 * @example
 * prismaFetchers<AppContext>(prisma, { client: (context) => context.transaction });
 */
export interface PrismaFetcherOptions<Context = unknown> extends PrismaFilterOptions {
  /** A request's own client, such as a transaction's or a tenant's. Undefined means the default one. */
  readonly client?: (context: Context) => object | undefined | PromiseLike<object | undefined>;
}

/**
 * A fetcher for each model of a Prisma client, by the model's name, for the `fetchers` option.
 * @example
 * AbsinthePermissionModule.forRoot({ fetchers: prismaFetchers(prisma) });
 */
export function prismaFetchers<Context = unknown>(
  client: object,
  options: PrismaFetcherOptions<Context> = {},
): Record<string, TableFetcher> {
  const schema = readSchema(client);
  getProvider(schema);
  checkAdapterOptions('prismaFetchers', options, ['client'], ['exactText']);
  checkExactText(schema, options);
  const connectionOf = options.client as Table['connectionOf'];
  const tables = createTables({ client, connectionOf, exactText: options.exactText ?? [] });
  return Object.fromEntries(tables.map((table) => [table.name, createFetcher(table)]));
}

function createFetcher(table: Table): TableFetcher {
  // A table loads an omitted key, which a fetcher must not hand to the app.
  return tableFetcher(table, (records, key) => {
    if (records.length === 0 || isInColumns(table.properties, [key])) return records;
    throw omittedKey(table.name, key);
  });
}

/** What the tables of one client share. */
interface PrismaSource {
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
function createTables(source: PrismaSource): Table[] {
  const { client, exactText } = source;
  const models = [...readSchema(client).models.values()];
  const tables = new Map(models.map((model) => [model.name, new PrismaTable(model, source)]));
  for (const { model, properties } of tables.values()) {
    for (const field of model.fields.values()) {
      const { name, type, isList } = field;
      const target = tables.get(type);
      if (target) {
        const foreignKey = findForeignKey(client, model, field, exactText);
        properties.set(name, {
          kind: 'relation',
          target,
          isList,
          joinKey: findJoinKey(field),
          foreignKey,
          writesRelated: (value) => writesRelated(model, field, value),
        });
      } else {
        const asStored = (value: unknown): unknown => unlessAltered(field, model.schema, value);
        properties.set(name, { kind: 'column', isSelected: !omits(client, model, name), asStored });
      }
    }
  }
  return [...tables.values()];
}

/** The records of one model. */
export class PrismaTable implements Table {
  readonly name: string;
  readonly primaryKey: readonly string[];
  readonly properties = new Map<string, Property>();
  readonly connectionOf: Table['connectionOf'];
  readonly prefersMatching = true;

  constructor(
    readonly model: ParsedModel,
    readonly source: PrismaSource,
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
      getPrimaryClient(this.checked(connection)),
      delegateName(model),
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
    { where, valueCount }: { where: PrismaCondition; valueCount: number },
  ): Promise<object[]> {
    const { model } = this;
    const keys = storedKeys(model, key, values);
    if (where === false || keys.length === 0) return [];
    const client = getPrimaryClient(this.checked(connection));
    const delegate = Reflect.get(client, delegateName(model)) as Delegate;
    const loading = buildLoading(model, [...key, ...paths], (of, name) => omits(client, of, name));
    const size = Math.floor((getProvider(model.schema).maxValues - valueCount) / key.length);
    const serializeRowKey = (row: Row): string => serializeKey(key.map((part) => row[part]));

    let rows: Row[] = [];
    for (const batch of inBatches(keys, size)) {
      const found = await delegate.findMany({
        ...loading,
        ...this.buildArguments(key, batch, where),
      });
      const lost = key.find((part) => found.some((row) => !(part in row)));
      if (lost !== undefined) throw omittedKey(this.name, lost);
      // The lists of two batches may both make up the same composite key.
      const known = new Set(rows.map(serializeRowKey));
      rows = rows.concat(found.filter((row) => !known.has(serializeRowKey(row))));
    }
    return rows;
  }

  private buildArguments(
    key: readonly string[],
    batch: readonly unknown[][],
    where: PrismaCondition,
  ): object {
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

  // A client is a proxy and a transaction's client has no class, so this checks for the model's
  // `findMany`.
  private checked(client: unknown): object {
    const delegates = client as Partial<Record<string, Partial<Delegate>>> | null;
    if (delegates?.[delegateName(this.model)]?.findMany) return delegates;
    throw new Error(
      `Expected the client option of prismaFetchers to give a Prisma client with the model ` +
        `${this.name}, or undefined, got ${describeKind(client)}.`,
    );
  }
}

/** The error for records that came without their key. */
function omittedKey(model: string, key: string): Error {
  return new Error(`${model}.${key} cannot be a key, as the client omits it from its results.`);
}

/** A relation's foreign key, if looking it up finds the very record that a `where` would join. */
function findForeignKey(
  client: object,
  model: ParsedModel,
  field: ParsedField,
  exactText: readonly string[],
): ForeignKeyPart[] | undefined {
  const { holders, references } = field;
  const target = relatedModel(model, field);
  if (!target || !isUnique(target, references)) return undefined;
  // An extension may hide a record from a lookup, and does not see a join.
  if (extendsQueries(getPrimaryClient(client), target)) return undefined;
  if (!holders.every((name) => isExact(model, name, exactText))) return undefined;
  if (!references.every((name) => isExact(target, name, exactText))) return undefined;
  return findJoinKey(field)?.map((part) => ({
    ...part,
    holders: part.holders.filter((holder) => !omits(client, model, holder)),
  }));
}

/** The columns by which a relation is joined, if this side has them. */
function findJoinKey({ holders, references }: ParsedField): ForeignKeyPart[] | undefined {
  if (references.length === 0) return undefined;
  return references.map((name, index) => ({
    references: name,
    holders: holders.slice(index, index + 1),
  }));
}

/** Whether a relation's value in `data` does more than set this row's key or a many-to-many link. */
function writesRelated(model: ParsedModel, field: ParsedField, value: unknown): boolean {
  if (!isKeyed(value)) return false;
  const isOwn = field.holders.length > 0 || (field.isList && oppositeField(model, field)?.isList);
  const harmless = isOwn ? ['connect', 'disconnect', 'set'] : [];
  // A handler may take `{ id }` for the related key. Prisma itself refuses that.
  const columns = relatedModel(model, field)?.fields;
  const isColumn = (name: string): boolean => !!columns?.has(name);
  return Object.keys(value).some(
    (name) => value[name] !== undefined && !harmless.includes(name) && !isColumn(name),
  );
}

/** Whether two loaded values of a key column are equal exactly when the stored values are. */
function isExact(model: ParsedModel, name: string, exactText: readonly string[]): boolean {
  const field = model.fields.get(name);
  if (field?.members) return !field.isList;
  const column = field && describeColumn(field, model.schema);
  if (!column || column.kind === 'instant' || column.isRoundedInLists) return false;
  return (
    exactText.includes(`${model.name}.${name}`) || comparesExactly(field, column, model.schema)
  );
}
