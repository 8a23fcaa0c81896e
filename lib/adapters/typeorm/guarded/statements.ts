// The guarded writes that are one statement: `insert`, and those that take criteria.
import type { InsertResult, ObjectLiteral, WhereExpressionBuilder } from 'typeorm';
import type { RecordValues } from '../../../enforcement/model-access.js';
import { quote } from '../../../policy/messages.js';
import { unguardable } from '../../shared/handle.js';
import { ifExpressible } from '../../shared/translate.js';
import { applyFilter, type WriteBuilder } from '../apply-filter.js';
import { getDataSource } from '../data-source.js';
import { NEVER } from '../sql/fragments.js';
import {
  expectRecord,
  mergeForeignKeys,
  nestedWrite,
  readForeignKeys,
  readOwnColumns,
  toRecord,
  toValues,
  watchCopy,
  type Columns,
} from './columns.js';
import { applyCriteria } from './criteria.js';
import {
  checkParameters,
  filterSql,
  findKeys,
  narrow,
  selectRows,
  toId,
  type HandleCall,
} from './rows.js';

function readData({ entity }: HandleCall, data: ObjectLiteral, isNew: boolean): Columns {
  for (const relation of entity.relations) {
    const value: unknown = relation.getEntityValue(data);
    const isGiven = isNew ? [value ?? []].flat().length > 0 : value !== undefined;
    if (isGiven && !relation.isWithJoinColumn) throw nestedWrite(relation);
  }
  return mergeForeignKeys(readOwnColumns(entity, data), readForeignKeys(entity, data));
}

/** Each new record needs the `create` action. */
export async function insert(call: HandleCall, given: unknown): Promise<InsertResult> {
  const { access, manager, entity } = call;
  const items = [given].flat().map((each) => {
    const record = expectRecord(entity, each);
    const columns = readData(call, record, true);
    const copy = toRecord(entity, record, columns);
    return { copy, values: toValues(call, columns, true), finish: watchCopy(entity, copy, record) };
  });
  await access.checkCreate(
    entity.name,
    items.map(({ values }) => values),
  );
  const result = await manager.insert(
    entity.target,
    items.map(({ copy }) => copy),
  );
  for (const { finish } of items) finish();
  return result;
}

/** Each readable row that matches needs the `update` action, before and after. */
export function update(
  call: HandleCall,
  criteria: unknown,
  given: unknown,
  options?: unknown,
): Promise<unknown> {
  const { manager, entity } = call;
  if (options !== undefined)
    throw unguardable('options for update()', 'Read the rows with a find.');
  const data = expectRecord(entity, given);
  const columns = readData(call, data, false);
  const copy = toRecord(entity, data, columns);
  // TypeORM would take a dotted name, or a method of the record, for a column.
  const unknown = Object.keys(copy).find((name) => !Object.hasOwn(entity.propertiesMap, name));
  if (unknown !== undefined) throw new Error(`${entity.name} has no column ${quote(unknown)}.`);
  const statement = manager.createQueryBuilder().update(entity.target).set(copy);
  return writeMatching(call, 'update', statement, criteria, toValues(call, columns, false));
}

/** An update that adds to a column, or subtracts from it. */
export function changeBy(sign: '+' | '-') {
  return (
    call: HandleCall,
    criteria: unknown,
    path: unknown,
    amount: unknown,
  ): Promise<unknown> => {
    const { manager, entity } = call;
    const column = entity.findColumnWithPropertyPathStrict(String(path));
    if (!column) throw new Error(`${entity.name} has no column ${quote(String(path))}.`);
    const text = String(amount);
    if (!/^-?\d+(\.\d+)?(e[+-]?\d+)?$/.test(text))
      throw new Error(`${quote(text)} is not a number.`);
    const sql = `${getDataSource(manager).driver.escape(column.databaseName)} ${sign} ${text}`;
    const data = {};
    column.setEntityValue(data, () => sql);
    return update(call, criteria, data);
  };
}

/** A deletion, soft or not, needs the `delete` action, and a restore needs `update`. */
export function deleteOrRestore(method: 'delete' | 'softDelete' | 'restore') {
  return (call: HandleCall, criteria: unknown): Promise<unknown> => {
    const statement = call.manager.createQueryBuilder()[method]().from(call.entity.target);
    return method === 'restore'
      ? writeMatching(call, 'restore', statement, criteria, restoredValues(call))
      : writeMatching(call, 'delete', statement, criteria);
  };
}

/** What a restore changes. */
export function restoredValues(call: HandleCall): RecordValues {
  const column = call.entity.deleteDateColumn;
  return toValues(call, new Map(column && [[column, null]]), false);
}

/** Writes only the rows that were checked, and only if they still match the criteria and the action. */
async function writeMatching(
  call: HandleCall,
  kind: 'update' | 'delete' | 'restore',
  statement: WriteBuilder & WhereExpressionBuilder,
  criteria: unknown,
  changes?: RecordValues,
): Promise<unknown> {
  const { access, entity } = call;
  const matching = selectRows(call);
  for (const builder of [matching, statement]) applyCriteria(builder, entity, criteria);
  checkParameters(call, matching);
  matching.expressionMap.withDeleted = statement.expressionMap.queryType !== 'soft-delete';
  const { keys, filter } = await access.checkWrite(
    entity.name,
    kind,
    (readable, limit) => {
      narrow(matching, filterSql(matching, entity, matching.alias, readable));
      return findKeys(entity, matching.limit(limit));
    },
    changes,
  );

  if (keys.length === 0) statement.andWhere(NEVER);
  else statement.andWhereInIds(keys.map((key) => toId(entity, key)));
  // A copy lacks the mark of `$changesOnly`, which the check has seen to.
  if (!ifExpressible(() => applyFilter(statement, { ...filter })))
    applyFilter(statement, await access.readFilter(entity.name));
  return statement.execute();
}
