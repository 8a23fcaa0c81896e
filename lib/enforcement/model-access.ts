// The checks of the guarded handles, in their order. An adapter only reads its ORM's arguments,
// asks here, and adds the filter that it gets.
import type { Type } from '@nestjs/common';
import { refusal } from '../errors.js';
import { getClassTypeName } from '../nest-internals/type-metadata.js';
import { findWritePlans, listTypesOfEntity, type HandleWrite } from '../plans/handle-plans.js';
import { hasRules, type PlannedEndpoint } from '../plans/plan.js';
import { quote } from '../policy/messages.js';
import type { UnknownObject } from '../policy/syntax/policy.types.js';
import { isKeyed } from '../policy/values/compare.js';
import type { Table } from '../records/fetchers/fetcher.types.js';
import { PassedRows } from '../records/filters/passed-rows.js';
import type { RowFilter } from '../records/filters/row-filter.js';
import { NoFilter } from '../records/filters/to-filter.js';
import { Call } from './call.js';
import { filterRows } from './filter-rows.js';
import { createListener } from './listeners.js';
import { Operation, type Settings } from './operation.js';

/** Where the service has the function that opens a `ModelAccess`. An adapter may be of the other build. */
export const OPEN_ACCESS = Symbol.for('absinthe-permission:open-access');

/** What a handle says about itself and its ORM. */
export interface AccessRequest {
  readonly context: object;
  readonly actions?: { create?: string; update?: string; delete?: string; afterwards?: string };
  readonly types?: Readonly<Record<string, string | Type>>;
  /** The built-in fetchers of the handle's ORM, by the function's name. */
  readonly fetchersName: string;
  /** Whether a table is one of the handle's database. */
  owns(table: Table): boolean;
  /** What those tables are read through, so that the checks see the handle's transaction. */
  readonly connection: unknown;
}

/** What a write gives a record, by property. An object stands for a value that the database computes. */
export interface RecordValues {
  readonly values: UnknownObject;
  /** What the ORM stores without being told, which `$changesOnly` does not count. */
  readonly defaults?: UnknownObject;
}

/** The rows that a write may touch. Its statement needs both the keys and the filter. */
export interface WritableRows {
  /** Each row's primary key, part by part. */
  readonly keys: readonly (readonly unknown[])[];
  /** The action's filter where it has one, and else that for reading. */
  readonly filter: RowFilter;
}

/** Finds the primary keys of at most `limit` rows that a write matches, among those of a filter. */
export type FindKeys = (readable: RowFilter, limit: number) => Promise<unknown[][]>;

/** What one caller may do with the models of one database, for one call of a handle. */
export class ModelAccess {
  private readonly operation: Operation;
  private readonly filters = new Map<string, Promise<RowFilter>>();

  constructor(
    private readonly settings: Settings,
    private readonly endpoints: readonly PlannedEndpoint[],
    private readonly request: AccessRequest,
  ) {
    this.operation = Operation.forQuestion(
      settings,
      request.context,
      createListener(settings.options, request.context),
    );
    this.operation.handle = request;
  }

  /** The rows of a model that the caller may read. Throws if the model has no rule for its rows. */
  readFilter(model: string): Promise<RowFilter> {
    const filter = this.filters.get(model) ?? this.makeReadFilter(model);
    this.filters.set(model, filter);
    return filter;
  }

  /** Runs a query that has the model's read filter, and spares its rows a second look-up on the way out. */
  async readRows<Result>(model: string, query: () => PromiseLike<Result>): Promise<Result> {
    const filter = await this.readFilter(model);
    const user = await this.findUser();
    if (!user || filter.kind !== 'condition' || filter.relations.length === 0) return query();
    const { passedRows } = this.settings;
    const passed = passedRows.get(user) ?? new PassedRows();
    passedRows.set(user, passed);

    const result = await query();
    const read = {
      entity: this.table(model),
      condition: filter.condition,
      startedAt: this.operation.freshSince,
    };
    passed.add(read, ([result] as unknown[]).flat(2).filter(isKeyed));
    return result;
  }

  /** Rejects unless the caller may create each of some records. */
  async checkCreate(model: string, records: readonly RecordValues[]): Promise<void> {
    await this.check(this.describeWrite(model, 'create'), records);
  }

  /**
   * Rejects unless each readable row that a write matches allows the action, and for an update allows
   * it with the new values too.
   */
  async checkWrite(
    model: string,
    kind: 'update' | 'delete' | 'restore',
    findKeys: FindKeys,
    // A deletion changes more than any `$changesOnly` allows.
    changes: RecordValues = { values: { 'the whole record': {} } },
  ): Promise<WritableRows> {
    const write = this.describeWrite(model, kind);
    const { maxLookups } = this.settings;
    const readable = await this.readFilter(model);
    const keys = await findKeys(readable, Math.min(Math.floor(maxLookups) + 1, 2 ** 31 - 1));
    if (keys.length > maxLookups)
      throw new Error(
        `A guarded ${kind} of ${model} matches more than ${maxLookups} rows (maxLookups). Write fewer at a time.`,
      );
    if (keys.length === 0) return { keys, filter: readable };

    await this.check(
      write,
      keys.map((key) => ({ ...changes, key: { ...key } })),
    );
    return { keys, filter: await this.actionFilter(write.action, readable) };
  }

  /**
   * For a many-to-many link: the rows that its other end must be among, or undefined if that model
   * has no rules. Throws if a rule reads the link from that end, where adding one could grant access.
   */
  async linkFilter(model: string, relation: string | undefined): Promise<RowFilter | undefined> {
    const read = this.settings.readRelations;
    if (relation !== undefined && (read.has(`${model}.${relation}`) || read.has(relation))) {
      throw new Error(
        `A rule reads ${model}.${relation}, so a link must be written from that side, as an update of ${model}.`,
      );
    }
    const type = this.findType(model);
    return type !== undefined && this.hasRowRules(type) ? this.readFilter(model) : undefined;
  }

  /** Rejects with the 401 or 403 that a client gets. */
  async refuse(): Promise<never> {
    const caller = await this.operation.caller.get();
    throw caller instanceof Error ? caller : refusal(caller.user);
  }

  /** The built-in fetcher's table of a model. */
  table(model: string): Table {
    const { fetchers } = this.settings;
    const isIt = (table: Table | undefined): boolean =>
      table?.name === model && this.request.owns(table);
    const usual = fetchers.get(model);
    const table = (
      isIt(usual?.table) ? usual : [...fetchers.values()].find((each) => isIt(each.table))
    )?.table;
    if (table) return table;
    throw new Error(
      `A guarded handle needs the fetcher of ${model}. Pass ${this.request.fetchersName}(…) as the fetchers option.`,
    );
  }

  private async makeReadFilter(model: string): Promise<RowFilter> {
    const type = this.findType(model);
    if (type !== undefined && this.hasRowRules(type))
      return filterRows(this.operation, this.endpoints, type);
    throw new Error(
      `${model} has no rule for its rows, so a guarded handle does not read it. ${describeOpening(type ?? model, 'read')}`,
    );
  }

  private hasRowRules(type: string): boolean {
    return this.endpoints.some(({ plans }) => hasRules(plans.get(type)));
  }

  private findType(model: string): string | undefined {
    const names = listTypesOfEntity(this.endpoints, this.table(model));
    const { types = {} } = this.request;
    const chosen = Object.hasOwn(types, model) ? types[model] : undefined;
    const name = typeof chosen === 'function' ? getClassTypeName(chosen) : chosen;
    if (name === undefined ? names.length <= 1 : names.includes(name)) return name ?? names[0];
    throw new Error(
      `The types with rules that are stored as ${model} are: ${names.join(', ') || 'none'}. Give the handle one of ` +
        `them, as in types: { ${model}: '${names[0] ?? model}' }.`,
    );
  }

  private describeWrite(model: string, kind: HandleWrite['kind']): HandleWrite {
    const type = this.findType(model) ?? model;
    const { actions = {} } = this.request;
    const usual = kind === 'restore' ? 'update' : kind;
    const declared = (name: string): string => {
      if (this.endpoints.some((planned) => planned.actions.bound.has(`${type}#${name}`)))
        return `${type}#${name}`;
      throw new Error(
        `${type} has no action ${quote(name)}, which a guarded ${kind} needs. ${describeOpening(type, name)} ` +
          `To use another action, give the handle actions: { ${usual}: 'its name' }.`,
      );
    };
    if (this.table(model).primaryKey.length === 0)
      throw new Error(`${model} has no primary key, so a guarded handle does not write it.`);
    const afterwards =
      usual === 'update' && actions.afterwards ? declared(actions.afterwards) : undefined;
    return { kind, action: declared(actions[usual] ?? usual), afterwards };
  }

  private async check(
    write: HandleWrite,
    records: readonly (RecordValues & { key?: object })[],
  ): Promise<void> {
    if (records.length === 0) return;
    const items = records.map((record) => ({ ...record, defaults: record.defaults ?? {} }));
    for (const plan of findWritePlans(this.endpoints, write)) {
      const call = new Call(plan, this.operation, undefined, { items }, undefined);
      call.throwUnlessAllowed(await call.check());
    }
    const user = await this.findUser();
    if (user) this.settings.passedRows.delete(user);
  }

  private async findUser(): Promise<object | undefined> {
    const caller = await this.operation.caller.get();
    return caller instanceof Error || !isKeyed(caller.user) ? undefined : caller.user;
  }

  private actionFilter(action: string, readable: RowFilter): Promise<RowFilter> {
    const filter =
      this.filters.get(action) ??
      filterRows(this.operation, this.endpoints, action).catch((error: unknown) => {
        if (error instanceof NoFilter) return readable;
        throw error;
      });
    this.filters.set(action, filter);
    return filter;
  }
}

function describeOpening(type: string, action: string): string {
  return (
    `Declare @Actions({ ${action}: [grant, …] }) on ${type}, and list it in the types option if no field returns it, ` +
    `or write rules: { ${type}: { actions } }. The grant {} allows anyone, as in ${action}: [{}].`
  );
}
