// The writes of the guarded Prisma client: each is checked first, and then touches only the checked rows.
import type { FindKeys, WritableRows } from '../../enforcement/model-access.js';
import { isPlainObject } from '../../policy/values/client-data.js';
import { unguardable } from '../shared/handle.js';
import { ifExpressible } from '../shared/translate.js';
import { toList, type Arguments } from './arguments.js';
import { readData, readUniqueKey } from './guarded-data.js';
import { byKeys, GuardedQuery, listUnchecked, type Loaded } from './guarded-query.js';
import { and } from './guarded-where.js';
import { computes, getPrimaryClient, isTransaction } from './internals.js';
import { relatedModel, type ParsedModel } from './schema.js';
import { noRow } from './value-where.js';

/** Each new record needs the `create` action. */
export async function create(
  query: GuardedQuery,
  model: ParsedModel,
  method: string,
  args: Arguments,
): Promise<unknown> {
  const loaded = await query.guardSelection(model, args);
  const records = [];
  for (const each of method === 'create' ? [args.data] : toList(args.data))
    records.push(await readData(query, model, each, true));
  await query.access.checkCreate(model.name, records);
  const data = method === 'create' ? records[0]?.data : records.map((each) => each.data);
  return runWrite(query, loaded, (inner) => inner.run(model, method, { ...args, data }));
}

/** An update or a deletion writes only the rows that were checked, and only if they still match. */
export async function write(
  query: GuardedQuery,
  model: ParsedModel,
  method: string,
  args: Arguments,
): Promise<unknown> {
  const isMany = method.includes('Many');
  const where = await query.where(model, args.where ?? {});
  const loaded = await query.guardSelection(model, args);
  const changes = method.startsWith('update')
    ? await readData(query, model, args.data, false)
    : undefined;
  const findKeys: FindKeys = (readable, limit) => {
    const take = typeof args.limit === 'number' ? Math.max(0, Math.min(args.limit, limit)) : limit;
    return findRowKeys(
      query,
      model,
      and(where, query.toCondition(model, readable)),
      isMany ? take : undefined,
    );
  };
  const { keys, filter } = await query.access.checkWrite(
    model.name,
    changes ? 'update' : 'delete',
    findKeys,
    changes,
  );

  const readable = await query.readable(model);
  const allowed = and(where, ifExpressible(() => query.toCondition(model, filter)) ?? readable);
  // MySQL refuses a condition that reads the table being written, or tests it on half-written rows.
  // So such a condition is tested by a query before the statement.
  const isMySql = model.schema.provider === 'mysql';
  const parts = toList(allowed.AND);
  const carried = parts.filter((part) => !isMySql || !leadsTo(model, model, part));
  const isSplit = carried.length < parts.length;

  const run = async (inner: GuardedQuery): Promise<unknown> => {
    const matching = isSplit ? await keepMatching(inner, model, keys, allowed, isMany) : keys;
    const condition = { ...allowed, AND: carried };
    // Without a row, Prisma still gives its own answer, such as "not found".
    const wheres =
      matching.length > 0
        ? byKeys(model, matching, condition)
        : [and(condition, noRow(model) as Arguments)];
    const results = [];
    for (const each of wheres)
      results.push(
        await inner.run(model, method, {
          ...args,
          where: each,
          ...(changes && { data: changes.data }),
        }),
      );
    return joinResults(results);
  };
  // In these cases the condition is tested apart from the writing, and the row could change in between.
  if (isSplit || model.schema.emulatesRelations || (isMySql && changes?.hasLinks))
    return runWrite(query, loaded, run, { isolationLevel: 'Serializable' });
  return runWrite(query, loaded, run, byKeys(model, keys, allowed).length > 1 ? {} : undefined);
}

/** Whether a condition on the rows of `model` reaches those of `target` through a relation. */
function leadsTo(target: ParsedModel, model: ParsedModel, where: unknown): boolean {
  if (Array.isArray(where)) return where.some((each) => leadsTo(target, model, each));
  if (!isPlainObject(where)) return false;
  return Object.entries(where).some(([name, inner]) => {
    const field = model.fields.get(name);
    // A name that is no field is an operator, such as `OR` or `some`.
    if (!field) return leadsTo(target, model, inner);
    const related = relatedModel(model, field);
    return related !== undefined && (related === target || leadsTo(target, related, inner));
  });
}

/** Those of some primary keys whose rows match a `where`. */
async function keepMatching(
  query: GuardedQuery,
  model: ParsedModel,
  keys: WritableRows['keys'],
  where: Arguments,
  isMany: boolean,
): Promise<unknown[][]> {
  const batches = [];
  for (const each of byKeys(model, keys, where))
    batches.push(await findRowKeys(query, model, each, isMany ? keys.length : undefined));
  return batches.flat();
}

/** The result of a write, from those of its statements: one record, lists of records, or counts. */
function joinResults(results: unknown[]): unknown {
  if (results.length === 1) return results[0];
  if (Array.isArray(results[0])) return results.flat();
  return { count: (results as { count: number }[]).reduce((sum, { count }) => sum + count, 0) };
}

/** It is checked as the update or the create that it turns out to be, and writes only as that. */
export async function upsert(
  query: GuardedQuery,
  model: ParsedModel,
  _method: string,
  args: Arguments,
): Promise<unknown> {
  const { where, create: created, update: changed, ...result } = args;
  const key = readUniqueKey(model, where);
  const count = async (filter?: Arguments): Promise<unknown> =>
    query.run(model, 'count', { where: and(key, filter) }, getPrimaryClient(query.client));
  if (await count(await query.readable(model)))
    return write(query, model, 'update', { ...result, where, data: changed });
  if (await count()) await query.access.refuse();
  return create(query, model, 'create', { ...result, data: created });
}

/** The primary keys of at most `take` rows, or of the one that a unique `where` names. */
async function findRowKeys(
  query: GuardedQuery,
  model: ParsedModel,
  where: Arguments,
  take: number | undefined,
): Promise<unknown[][]> {
  if (model.primaryKey.some((name) => computes(query.client, model, name)))
    throw unguardable(
      `a write of ${model.name} while an extension computes its key`,
      'Wrap a client without that extension.',
    );
  const select = Object.fromEntries(model.primaryKey.map((name) => [name, true]));
  const [method, args] =
    take === undefined ? ['findUnique', { where, select }] : ['findMany', { where, select, take }];
  const found = await query.run(model, method, args, getPrimaryClient(query.client));
  return (toList(found ?? undefined) as Arguments[]).map((row) =>
    model.primaryKey.map((name) => row[name]),
  );
}

/**
 * Runs a write, and undoes it if its result may not be shown. With `settings`, it needs a transaction
 * in any case. Within the caller's transaction, the caller's settings hold.
 */
async function runWrite(
  query: GuardedQuery,
  loaded: Loaded,
  work: (inner: GuardedQuery) => Promise<unknown>,
  settings?: object,
): Promise<unknown> {
  const run = async (client: object): Promise<unknown> => {
    const inner = new GuardedQuery(query.access, client);
    const result = await work(inner);
    await inner.finish(result, loaded);
    return result;
  };
  const [required] = listUnchecked(loaded);
  if (!isTransaction(query.client))
    return required || settings ? inTransaction(query.client, run, settings) : run(query.client);
  if (!required) return run(query.client);
  // Only after the write is it known whether that row is hidden, and then it could not be undone.
  throw unguardable(
    `a required ${required.model.name} in the result of a write within a transaction`,
    'Read it with a second call.',
  );
}

/** Runs some work in a new transaction of a client. */
export function inTransaction(
  client: object,
  work: (inner: object) => unknown,
  settings?: object,
): Promise<unknown> {
  const { $transaction } = client as {
    $transaction?: (work: unknown, settings?: object) => Promise<unknown>;
  };
  if (!$transaction)
    throw new Error("This version of Prisma has no $transaction on a transaction's client.");
  return $transaction.call(client, work, settings);
}
