// Rewrites the arguments of a Prisma query so that a row which the caller may not read is not there,
// for the query's own model and for each that it reaches through a relation.
import type { ModelAccess } from '../../enforcement/model-access.js';
import { describeKind, quote, suggest } from '../../policy/messages.js';
import { isPlainObject } from '../../policy/values/client-data.js';
import { markFiltered } from '../../policy/values/orm-values.js';
import type { RowFilter } from '../../records/filters/row-filter.js';
import { inBatches, serializeKey } from '../shared/column-values.js';
import { unguardable } from '../shared/handle.js';
import { expectArguments, toList, type Arguments } from './arguments.js';
import { conditionWhere, countValues } from './condition-where.js';
import type { PrismaTable } from './fetchers.js';
import { delegateName, omits } from './internals.js';
import { getProvider, relatedModel, type ParsedField, type ParsedModel } from './schema.js';
import { noRow } from './value-where.js';

const OPERATORS = [
  ...['equals', 'not', 'in', 'notIn', 'lt', 'lte', 'gt', 'gte'],
  ...[
    'contains',
    'startsWith',
    'endsWith',
    'mode',
    'search',
    'has',
    'hasEvery',
    'hasSome',
    'isEmpty',
  ],
  ...['path', 'string_contains', 'string_starts_with', 'string_ends_with'],
  ...['array_contains', 'array_starts_with', 'array_ends_with'],
];
export const AGGREGATES = ['_count', '_avg', '_sum', '_min', '_max'];
export const SELECTION = ['select', 'include', 'omit'];
const LOGIC = ['AND', 'OR', 'NOT'];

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
  async where(model: ParsedModel, given: unknown, operators = OPERATORS): Promise<Arguments> {
    const where: Arguments = {};
    const onRelations: Arguments[] = [];
    for (const [name, value] of Object.entries(
      expectArguments(given, `a condition on ${model.name}`),
    )) {
      const field = model.fields.get(name);
      const target = field && relatedModel(model, field);
      if (LOGIC.includes(name)) {
        const parts = [];
        for (const part of toList(value)) parts.push(await this.where(model, part, operators));
        where[name] = parts;
      } else if (target) {
        for (const each of await this.relationTests(field, target, value))
          onRelations.push({ [name]: each });
      } else if (field ? hasOperators(value, operators, field) : isCompoundKey(model, name, value))
        where[name] = value;
    }
    return and(where, ...onRelations);
  }

  private async relationTests(
    field: ParsedField,
    target: ParsedModel,
    value: unknown,
  ): Promise<Arguments[]> {
    const what = `the condition on ${field.name}`;
    const given = value === null ? { is: null } : expectArguments(value, what);
    const isShort =
      !field.isList && Object.keys(given).some((key) => key !== 'is' && key !== 'isNot');
    const tests = expectArguments(
      isShort ? { is: given } : given,
      what,
      field.isList ? ['some', 'none', 'every'] : ['is', 'isNot'],
    );
    const readable = await this.readable(target);
    const rewritten: Arguments[] = [];
    for (const [test, inner] of Object.entries(tests)) {
      const where = inner === null && !field.isList ? null : await this.where(target, inner);
      if (!readable) rewritten.push({ [test]: where });
      // A hidden record counts as none.
      else if (!where) rewritten.push({ [test === 'is' ? 'isNot' : 'is']: readable });
      else if (test !== 'every') rewritten.push({ [test]: and(where, readable) });
      // An empty `OR` matches nothing at the top of a condition, and is ignored any deeper.
      else if (where.OR && toList(where.OR).every(isEmpty)) rewritten.push({ none: readable });
      else rewritten.push({ every: isEmpty(where) ? {} : { OR: [{ NOT: readable }, where] } });
    }
    return rewritten;
  }

  /** Throws for an order that could tell of a row which the caller may not read. */
  async checkOrder(model: ParsedModel, orderBy: unknown): Promise<void> {
    const entries = toList(orderBy).flatMap((each) =>
      Object.entries(expectArguments(each, 'orderBy')),
    );
    for (const [name, value] of entries) {
      const field = model.fields.get(name);
      const target = field && relatedModel(model, field);
      if (!target) {
        if (AGGREGATES.includes(name) && typeof value === 'object')
          await this.checkOrder(model, value);
        else if (!field && name !== '_count' && name !== '_all')
          throw unguardable(`${quote(name)} in orderBy`);
        else if (typeof value !== 'string') expectArguments(value, 'orderBy', ['sort', 'nulls']);
      } else if (await this.readable(target)) {
        throw unguardable(
          `an order through ${model.name}.${name}, of which the caller may not read every row`,
          'Order by a column of the model itself.',
        );
      } else await this.checkOrder(target, value);
    }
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
        if (name === '_count') fields[name] = await this.guardCounts(model, value);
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
    await this.checkOrder(model, args.orderBy);
    const below = await this.guardSelection(model, args);
    const isFiltered = (await this.readable(model)) !== undefined;
    if (field.isList || field.isOptional || args.where) {
      if (isFiltered || args.where) args.where = await this.readableWhere(model, args.where);
      return { below, isFiltered: 'where' in args };
    }
    if (!isFiltered) return { below, isFiltered };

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
      if ((await this.countAmong(model, keys, await this.access.readFilter(model.name))) > 0)
        await this.access.refuse();
    }
  }

  /** How many of some primary keys name no row of a filter. */
  private async countAmong(
    model: ParsedModel,
    keys: readonly unknown[][],
    filter: RowFilter,
  ): Promise<number> {
    const distinct = [...new Map(keys.map((key) => [serializeKey(key), key])).values()];
    let missing = distinct.length;
    for (const where of byKeys(model, distinct, and({}, this.toCondition(model, filter))))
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
      if (isFiltered) markFiltered(row, name);
      const related = row[name] as Arguments | null;
      visitRelations(related, below);
      if (!unchecked || !related) continue;
      unchecked.keys.push(unchecked.model.primaryKey.map((part) => related[part]));
      for (const part of unchecked.added) delete related[part];
    }
  }
}

/** A `where` with further conditions. Its own keys stay at the top, where an empty `OR` matches nothing. */
export function and(where: Arguments, ...others: (Arguments | undefined)[]): Arguments {
  const added = others.filter(Boolean);
  return added.length > 0 ? { ...where, AND: [...toList(where.AND), ...added] } : where;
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

/** Whether a column's condition says anything. Throws for an operator that is not known. */
function hasOperators(value: unknown, operators: readonly string[], field: ParsedField): boolean {
  if (!isPlainObject(value)) return true;
  const given = expectArguments(value, `the condition on ${field.name}`, operators);
  // On JSON, `not` takes a value and no further condition.
  for (const key of ['not', ...AGGREGATES])
    if (field.type !== 'Json') hasOperators(given[key], operators, field);
  return Object.keys(given).length > 0;
}

/** Throws unless a name that is no field stands for the values of a unique key, such as `teamId_userId`. */
export function isCompoundKey(model: ParsedModel, name: string, value: unknown): true {
  const parts = isPlainObject(value) ? Object.keys(value) : [];
  const isIt = (key: readonly string[]): boolean =>
    key.length === parts.length && key.every((part) => parts.includes(part));
  if (name !== '__proto__' && model.uniques.some(isIt)) return true;
  throw unguardable(
    `${quote(name)}, which is no field of ${model.name}`,
    suggest(name, model.fields.keys()).trim(),
  );
}

function expectFlags(value: unknown, what: string): void {
  for (const [name, flag] of Object.entries(expectArguments(value, what)))
    if (typeof flag !== 'boolean')
      throw unguardable(`${describeKind(flag)} for ${quote(name)} in ${what}`);
}

/** Whether Prisma ignores a condition. */
function isEmpty(where: unknown): boolean {
  return Object.entries(where as Arguments).every(
    ([key, value]) => LOGIC.includes(key) && toList(value).every(isEmpty),
  );
}

/** The operators of `having`, which also tests aggregates. */
export const HAVING_OPERATORS = [...OPERATORS, ...AGGREGATES];
