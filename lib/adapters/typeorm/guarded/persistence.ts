// The guarded writes that take records: `save`, `remove`, `softRemove` and `recover`. Their
// statements can carry no filter, so they lock, check and write in one transaction.
import type { ObjectLiteral, QueryRunner, SaveOptions } from 'typeorm';
import type { RecordValues } from '../../../enforcement/model-access.js';
import { isScalar } from '../../../policy/values/compare.js';
import type { RowFilter } from '../../../records/filters/row-filter.js';
import { serializeKey } from '../../shared/column-values.js';
import { unguardable, UNKNOWN } from '../../shared/handle.js';
import { ifExpressible } from '../../shared/translate.js';
import { getDataSource } from '../data-source.js';
import type { Method } from '../repository-methods.js';
import { findChanges, findStored, type Changes, type Stored } from './changes.js';
import {
  expectRecord,
  nestedWrite,
  readOwnColumns,
  toRecord,
  toValues,
  watchCopy,
} from './columns.js';
import { seal } from './results.js';
import { findKeys, isAlwaysCached, readKey, selectRows, toId, type HandleCall } from './rows.js';
import { restoredValues } from './statements.js';

type Write = () => Promise<void>;

/** A record that the app gave, with its row if it has one. */
interface Item {
  readonly record: ObjectLiteral;
  readonly stored: Stored | undefined;
}

const CASCADES = {
  remove: 'isCascadeRemove',
  softRemove: 'isCascadeSoftRemove',
  recover: 'isCascadeRecover',
} as const;

/** Each record is checked as the create or the update that it turns out to be, and written only as that. */
export function save(call: HandleCall, given: unknown, options?: unknown): Promise<unknown> {
  const { access, entity } = call;
  return persist(call, given, async (items) => {
    const seen = new Set(items.map(({ record }) => record));
    const created: RecordValues[] = [];
    const writes: Write[] = [];
    for (const item of items) {
      const changes = await findChanges(call, item.record, item.stored, seen);
      const { values, defaults } = toValues(call, changes.changed, !item.stored);
      const links = changes.links.map(({ relation }) => [
        relation.propertyPath.split('.')[0],
        UNKNOWN,
      ]);
      const written = {
        values: { ...values, ...Object.fromEntries(links) } as ObjectLiteral,
        defaults,
      };
      if (item.stored) await checkStored(call, 'update', item.stored, written);
      else created.push(written);
      writes.push(prepareSave(call, item, changes, options ?? {}));
    }
    if (created.length > 0) await access.checkCreate(entity.name, created);
    return writes;
  });
}

function prepareSave(
  { manager, entity }: HandleCall,
  { record, stored }: Item,
  { columns, changed, links }: Changes,
  options: SaveOptions,
): Write {
  // TypeORM would compare with a cached row, and might write only a part of what was checked.
  if (stored && isAlwaysCached(manager))
    throw unguardable('save() of a stored record under cache.alwaysEnabled', 'Use update.');
  // TypeORM takes a bare key for a change even where it is the stored one.
  const given = [...columns].filter(([column]) => !column.isVirtual || changed.has(column));
  const copy = toRecord(entity, record, new Map(given));
  const finish = watchCopy(entity, copy, record);
  const insert = async (): Promise<void> => {
    // `save` would update a row that has taken the key since the check.
    const statement = manager.createQueryBuilder().insert().into(entity.target).values(copy);
    statement.callListeners(options.listeners !== false).updateEntity(options.reload !== false);
    const runner = manager.queryRunner as QueryRunner;
    const { data } = runner;
    runner.data = (options.data ?? data) as ObjectLiteral;
    await statement.execute().finally(() => (runner.data = data));
    for (const column of entity.columns)
      if (column.isNullable && !column.isVirtual && column.getEntityValue(copy) === undefined)
        column.setEntityValue(copy, null);
  };
  return async () => {
    await (stored ? manager.save(entity.target, copy, options) : insert());
    for (const { relation, added, removed } of links) {
      const builder = manager.createQueryBuilder().relation(entity.target, relation.propertyPath);
      await builder.of(copy).addAndRemove(added, removed);
    }
    // A key that came through its relation must not stay behind, or the next save would restore it.
    for (const [column, value] of changed)
      if (column.relationMetadata && readOwnColumns(entity, copy).has(column))
        column.setEntityValue(record, value);
    finish();
  };
}

/** A removal, soft or not, needs the `delete` action, and `recover` needs `update`. */
export function removeOrRecover(method: keyof typeof CASCADES) {
  return (call: HandleCall, given: unknown, options?: unknown): Promise<unknown> => {
    const { manager, entity } = call;
    return persist(call, given, async (items) => {
      const writes: Write[] = [];
      for (const { record, stored } of items) {
        for (const relation of entity.relations)
          if (
            relation[CASCADES[method]] &&
            [relation.getEntityValue(record) ?? []].flat().length > 0
          )
            throw nestedWrite(relation);
        if (!stored) continue;
        if (method === 'recover') await checkStored(call, 'restore', stored, restoredValues(call));
        else await checkStored(call, 'delete', stored);
        const copy = toRecord(entity, record, readOwnColumns(entity, stored.record));
        const finish = watchCopy(entity, copy, record);
        writes.push(async () => {
          await (manager[method] as Method).call(manager, entity.target, copy, options);
          finish();
        });
      }
      return writes;
    });
  };
}

/** Locks the rows of some records, and runs the writes that `check` gives once it has passed them all. */
async function persist(
  call: HandleCall,
  given: unknown,
  check: (items: Item[]) => Promise<Write[]>,
): Promise<unknown> {
  const { access, manager, entity } = call;
  const records = [...new Set([given].flat())].map((each) => expectRecord(entity, each));
  // Finding the caller may need a connection, so it is done before this call holds one.
  await access.linkFilter(entity.name, undefined);
  const runner = manager.queryRunner as QueryRunner;
  const isOwn = !runner.isTransactionActive;
  if (isOwn) await runner.startTransaction();
  let hasWritten = false;
  try {
    const writes = await check(await lockItems(call, records));
    hasWritten = true;
    for (const write of writes) await write();
  } catch (error) {
    // On SQLite other requests share the transaction, and a refusal must not undo their writes.
    const end = isOwn && (hasWritten ? runner.rollbackTransaction() : runner.commitTransaction());
    await Promise.allSettled([end]);
    throw error;
  }
  if (isOwn) await runner.commitTransaction();
  return seal(entity, given);
}

/** Refuses the key of a row that the caller may not read. */
async function lockItems(call: HandleCall, records: ObjectLiteral[]): Promise<Item[]> {
  const { access, entity } = call;
  const keys: (unknown[] | undefined)[] = [];
  for (const key of records.map((record) => readKey(entity, record)))
    keys.push(key.length > 0 && key.every(isScalar) ? await lock(call, key) : undefined);
  const found = keys.flatMap((key) => (key ? serializeKey(key) : []));
  if (new Set(found).size < found.length)
    throw unguardable(`two records of ${entity.name} with one key`, 'Merge them first.');

  const items: Item[] = [];
  for (const [index, record] of records.entries()) {
    const key = keys[index];
    const stored = key && (await findStored(call, key, await access.readFilter(entity.name)));
    if (key && !stored) await access.refuse();
    items.push({ record, stored });
  }
  return items;
}

/** Locks the row of a key if it is among those of a filter, and gives its key as it is stored. */
async function lock(
  call: HandleCall,
  key: unknown[],
  filter?: RowFilter,
): Promise<unknown[] | undefined> {
  const { manager, entity } = call;
  const query = ifExpressible(() => selectRows(call, filter)) ?? selectRows(call);
  if (!/sqlite|sqljs/.test(getDataSource(manager).options.type)) query.setLock('pessimistic_write');
  return (await findKeys(entity, query.whereInIds(toId(entity, key))))[0];
}

async function checkStored(
  call: HandleCall,
  kind: 'update' | 'delete' | 'restore',
  { key }: Stored,
  changes?: RecordValues,
): Promise<void> {
  const { access, entity } = call;
  const { filter } = await access.checkWrite(
    entity.name,
    kind,
    () => Promise.resolve([key]),
    changes,
  );
  // In a transaction on MySQL the check reads a snapshot, and only a lock sees the row as it is now.
  if (!(await lock(call, key, filter))) await access.refuse();
}
