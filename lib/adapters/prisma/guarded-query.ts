// Runs the queries of a guarded call, and keeps rows that the caller may not read out of what they load.
import type { ModelAccess } from '../../enforcement/model-access.js';
import { describeKind, quote } from '../../policy/messages.js';
import { markFiltered } from '../../policy/values/orm-values.js';
import type { RowFilter } from '../../records/filters/row-filter.js';
import { inBatches, serializeKey } from '../shared/column-values.js';
import { unguardable } from '../shared/handle.js';
import { expectArguments, toList, type Arguments } from './arguments.js';
import { conditionWhere, countValues } from './condition-where.js';
import type { PrismaTable } from './fetchers.js';
import { and, checkOrder, guardWhere } from './guarded-where.js';
import { computes, delegateName, omits } from './internals.js';
import { getProvider, relatedModel, type ParsedField, type ParsedModel } from './schema.js';
import { noRow } from './value-where.js';

export const SELECTION = ['select', 'include', 'omit'];

/** The relations that a query loads, by name. */
export type Loaded = Map<string, LoadedRelation>;

interface LoadedRelation {
  readonly below: Loaded;
  /** Rows may have been left out of it. */
  readonly isFiltered: boolean;
  /** For a required relation, which takes no `where`: the keys of the loaded rows, to check afterwards. */
  readonly unchecked?: {
    readonly model: ParsedModel;
    readonly keys: unknown[][];
    readonly added: readonly string[];
  };
}

/** The queries of one call of a handle. */
export class GuardedQuery {
  constructor(
    readonly access: ModelAccess,
    readonly client: object,
  ) {}

  /** Runs a method of the unguarded client. Prisma would split a query with too many values. */
  run(model: ParsedModel, method: string, args: Arguments, client = this.client): Promise<unknown> {
    const { data: _data, ...query } = args;
    const { maxValues } = getProvider(model.schema);
    if (countValues(query) > maxValues)
      throw new Error(
        `A guarded ${method} of ${model.name} has more than ${maxValues} values with its filters, the limit of ${model.schema.provider}.`,
      );
    const delegate = Reflect.get(client, delegateName(model)) as Record<
      string,
      (args: Arguments) => Promise<unknown>
    >;
    return (delegate[method] as (args: Arguments) => Promise<unknown>).call(delegate, args);
  }

  /** A filter as Prisma's condition; undefined if every row passes. */
  toCondition(model: ParsedModel, filter: RowFilter): Arguments | undefined {
    const options = (this.access.table(model.name) as PrismaTable).source;
    const where =
      filter.kind === 'condition'
        ? conditionWhere(model, filter.condition, options).where
        : filter.kind === 'everything';
    return where === true ? undefined : ((where || noRow(model)) as Arguments);
  }

  /** The condition that the caller may read a row. */
  async readable(model: ParsedModel): Promise<Arguments | undefined> {
    return this.toCondition(model, await this.access.readFilter(model.name));
  }

  /** A `where` that matches only rows that the caller may read. */
  async readableWhere(model: ParsedModel, where: unknown = {}): Promise<Arguments> {
    return and(await this.where(model, where), await this.readable(model));
  }

  /** A `where` in which relations lead only to rows that the caller may read. */
  where(model: ParsedModel, given: unknown): Promise<Arguments> {
    return guardWhere(this, model, given);
  }

  /** Rewrites `select` and `include` in place, and gives the relations that they load. */
  async guardSelection(model: ParsedModel, args: Arguments): Promise<Loaded> {
    const loaded: Loaded = new Map();
    if (args.omit) expectFlags(args.omit, 'omit');
    for (const selection of [args.select, args.include].filter(Boolean)) {
      const fields = expectArguments(selection, 'select or include');
      for (const [name, value] of Object.entries(fields)) {
        const field = model.fields.get(name);
        const target = field && relatedModel(model, field);
        if (value === false) continue;
        if (name === '_count') {
          fields[name] = await this.guardCounts(model, value);
          loaded.set(name, { below: new Map(), isFiltered: true });
        }
        // Any other name is a column, or is computed from columns by an extension.
        else if (!target) expectFlags({ [name]: value }, 'select');
        else
          loaded.set(
            name,
            await this.guardRelation(field, target, (fields[name] = value === true ? {} : value)),
          );
      }
    }
    return loaded;
  }

  private async guardRelation(
    field: ParsedField,
    model: ParsedModel,
    given: unknown,
  ): Promise<LoadedRelation> {
    const ofList = field.isList ? ['orderBy', 'take', 'skip', 'distinct'] : [];
    const args = expectArguments(given, `the arguments of ${field.name}`, [
      ...SELECTION,
      'where',
      ...ofList,
    ]);
    await checkOrder(this, model, args.orderBy);
    const below = await this.guardSelection(model, args);
    const isFiltered = (await this.readable(model)) !== undefined;
    if (field.isList || field.isOptional || args.where) {
      if (isFiltered || args.where) args.where = await this.readableWhere(model, args.where);
      return { below, isFiltered: 'where' in args };
    }
    if (!isFiltered) return { below, isFiltered };

    // Its rows are checked afterwards, by their keys, which the result must have as they are stored.
    if (model.primaryKey.some((name) => computes(this.client, model, name)))
      throw unguardable(
        `the required relation ${field.name} while an extension computes the key of ${model.name}`,
        'Read it with a second call.',
      );
    const select = args.select as Arguments | undefined;
    const isLeftOut = (name: string): boolean =>
      select
        ? !select[name]
        : ((args.omit as Arguments | undefined)?.[name] ?? omits(this.client, model, name)) ===
          true;
    const added = model.primaryKey.filter(isLeftOut);
    for (const name of added) {
      if (select) select[name] = true;
      else args.omit = { ...(args.omit as Arguments), [name]: false };
    }
    return { below, isFiltered, unchecked: { model, keys: [], added } };
  }

  private async guardCounts(model: ParsedModel, value: unknown): Promise<Arguments> {
    const lists = [...model.fields.values()].filter(
      (field) => field.isList && relatedModel(model, field),
    );
    const all = Object.fromEntries(lists.map(({ name }) => [name, true]));
    const { select = all } = value === true ? {} : expectArguments(value, '_count', ['select']);
    const counts = expectArguments(select, '_count', Object.keys(all));
    for (const field of lists.filter(
      ({ name }) => counts[name] !== undefined && counts[name] !== false,
    )) {
      const { where } =
        counts[field.name] === true ? {} : expectArguments(counts[field.name], '_count', ['where']);
      counts[field.name] = {
        where: await this.readableWhere(relatedModel(model, field) as ParsedModel, where),
      };
    }
    return { select: counts };
  }

  /** Marks the filtered relations of a result, and refuses if a required one is hidden. */
  async finish(result: unknown, loaded: Loaded): Promise<void> {
    visitRelations(result, loaded);
    for (const { model, keys } of listUnchecked(loaded)) {
      if ((await this.countHidden(model, keys)) > 0) await this.access.refuse();
    }
  }

  /** How many of some primary keys name no row that the caller may read. */
  private async countHidden(model: ParsedModel, keys: readonly unknown[][]): Promise<number> {
    const distinct = [...new Map(keys.map((key) => [serializeKey(key), key])).values()];
    let missing = distinct.length;
    for (const where of byKeys(model, distinct, and({}, await this.readable(model))))
      missing -= (await this.run(model, 'count', { where })) as number;
    return missing;
  }
}

/** The required relations among those that a query loads, at any depth, whose rows may be hidden. */
export function listUnchecked(loaded: Loaded): NonNullable<LoadedRelation['unchecked']>[] {
  return [...loaded.values()].flatMap(({ unchecked, below }) => [
    ...(unchecked ? [unchecked] : []),
    ...listUnchecked(below),
  ]);
}

function visitRelations(result: unknown, loaded: Loaded): void {
  for (const [name, { below, isFiltered, unchecked }] of loaded) {
    for (const row of toList(result ?? undefined) as Arguments[]) {
      if (isFiltered) markFiltered(row, name, name === '_count');
      const related = row[name] as Arguments | null;
      visitRelations(related, below);
      if (!unchecked || !related) continue;
      unchecked.keys.push(unchecked.model.primaryKey.map((part) => related[part]));
      for (const part of unchecked.added) delete related[part];
    }
  }
}

/** A `where` for each batch of primary keys, small enough for one query beside its other values. */
export function byKeys(
  model: ParsedModel,
  keys: readonly (readonly unknown[])[],
  where: Arguments,
): Arguments[] {
  const { primaryKey } = model;
  const room = getProvider(model.schema).maxValues - countValues(where) - model.fields.size;
  // SQLite limits the depth of an expression, which a long `OR` reaches.
  const size = Math.max(
    1,
    primaryKey.length > 1 ? Math.min(200, Math.floor(room / primaryKey.length)) : room,
  );
  const toObject = (key: readonly unknown[]): Arguments =>
    Object.fromEntries(primaryKey.map((part, index) => [part, key[index]]));
  return inBatches(keys, size).map((batch) =>
    and(
      where,
      primaryKey.length > 1
        ? { OR: batch.map(toObject) }
        : { [primaryKey[0] as string]: { in: batch.flat() } },
    ),
  );
}

function expectFlags(value: unknown, what: string): void {
  for (const [name, flag] of Object.entries(expectArguments(value, what)))
    if (typeof flag !== 'boolean')
      throw unguardable(`${describeKind(flag)} for ${quote(name)} in ${what}`);
}
