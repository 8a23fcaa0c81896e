import { operandOf } from '../shared/column-values.js';
import { ifExpressible } from '../shared/inexpressible.js';
import { inBatches, keysFor } from '../shared/keys.js';
import type {
  BatchLookup,
  MatchingLookup,
  PolicyFetcher,
} from '../../records/fetchers/fetcher.types.js';
import { quote, suggest } from '../../policy/wording.js';
import { columnOf } from './columns.js';
import { checkOptions, conditionWhere, type PrismaFilterOptions } from './condition-where.js';
import { includeOf } from './include.js';
import { schemaOf } from './internals.js';
import { join, type Where } from './logic.js';
import { providerOf } from './providers.js';
import type { Model } from './schema.js';

interface Delegate {
  findMany(args: object): Promise<object[]>;
}

/** A fetcher for each model of a Prisma client, by the model's name, for the `fetchers` option. */
export function prismaFetchers(
  client: object,
  options: PrismaFilterOptions = {},
): Record<string, Required<Pick<PolicyFetcher<object>, 'fetchMany' | 'fetchMatching'>>> {
  const schema = schemaOf(client);
  providerOf(schema);
  checkOptions(schema, options);
  return Object.fromEntries(
    [...schema.models.values()].map((model) => [
      model.name,
      new ModelFetcher(client, model, options),
    ]),
  );
}

class ModelFetcher implements PolicyFetcher<object> {
  // Not a property: Nest 10 serializes a module's options, with all that they lead to.
  readonly #client: object;

  constructor(
    client: object,
    private readonly model: Model,
    private readonly options: PrismaFilterOptions,
  ) {
    this.#client = client;
  }

  fetchMany({ key, values, relations = [] }: BatchLookup): Promise<object[]> {
    const include = includeOf(this.model, relations);
    const args = Object.keys(include).length > 0 ? { include } : {};
    return this.find(key, values, { where: true, valueCount: 0 }, args);
  }

  async fetchMatching({ key, values, filter }: MatchingLookup): Promise<object[] | undefined> {
    if (!this.model.fields.get(key)?.isUnique) return undefined;
    const found = ifExpressible(() => conditionWhere(this.model, filter.condition, this.options));
    return found && this.find(key, values, found);
  }

  /** One query, or as many as the provider's limit on values needs. */
  private async find(
    key: string,
    values: readonly unknown[],
    { where, valueCount }: { where: Where; valueCount: number },
    args: object = {},
  ): Promise<object[]> {
    const { name, schema } = this.model;
    const keys = this.keysOf(key, values);
    if (where === false) return [];
    const property = name.charAt(0).toLowerCase() + name.slice(1);
    const delegate = Reflect.get(this.#client, property) as Delegate;
    const batches: object[][] = [];
    for (const batch of inBatches(keys, providerOf(schema).maxValues - valueCount)) {
      const byKey = { [key]: { in: batch } };
      batches.push(await delegate.findMany({ ...args, where: join('and', [byKey, where]) }));
    }
    const records = batches.flat();
    if (records.every((record) => key in record)) return records;
    throw new Error(`${name}.${key} cannot be a key, as the client omits it from its results.`);
  }

  /** Those of the values that the key's column can hold, as Prisma takes them. */
  private keysOf(key: string, values: readonly unknown[]): unknown[] {
    const { name, fields, schema } = this.model;
    const field = fields.get(key);
    if (!field) {
      throw new Error(
        `${name} has no column ${quote(key)}. A key is one column, so a composite key needs a ` +
          `fetcher of your own.${suggest(key, fields.keys())}`,
      );
    }
    if (field.members && !field.isList)
      return field.members.filter((each) => values.includes(each));
    const column = columnOf(field, schema);
    if (!column) {
      const type = `${field.nativeType ?? field.type}${field.isList ? '[]' : ''}`;
      throw new Error(`${name}.${key} cannot be a key, as its type is ${type}.`);
    }
    return keysFor(column, values).flatMap((value) => {
      const operand = operandOf(value, column, false);
      const nearest = typeof operand === 'string' ? undefined : column.nearest(operand);
      return nearest?.drift === 0 ? [nearest.value] : [];
    });
  }
}
