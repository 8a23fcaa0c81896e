// Prepares the records that a guarded repository returns, so that none leads to a hidden row.
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { isKeyed } from '../../../policy/values/compare.js';
import { markFiltered } from '../../../policy/values/orm-values.js';
import { inBatches, serializeKey } from '../../shared/column-values.js';
import { unguardable } from '../../shared/handle.js';
import { relatedKeyBehind, type RelationMetadata } from '../entity-path.js';
import { readFilter, selectRows, type HandleCall } from './rows.js';

/** The methods of a `BaseEntity` that use the unguarded repository. */
const ACTIVE_RECORD = ['save', 'remove', 'softRemove', 'recover', 'reload'];
const KEYS_PER_QUERY = 1000;

type Records = Map<ObjectLiteral, EntityMetadata>;

/** Some records, and all that they hold through relations, each with its entity. */
function listRecords(entity: EntityMetadata, value: unknown, found: Records = new Map()): Records {
  for (const record of [value].flat()) {
    if (!isKeyed(record) || found.has(record)) continue;
    const own = entity.childEntityMetadatas.find((each) => each.target === record.constructor);
    found.set(record, own ?? entity);
    for (const relation of (own ?? entity).relations)
      listRecords(relation.inverseEntityMetadata, relation.getEntityValue(record), found);
  }
  return found;
}

/** Makes lazy relations that are not loaded, and the methods of an active record, throw. */
export function seal<Value>(entity: EntityMetadata, value: Value): Value {
  for (const [record, { name, lazyRelations }] of listRecords(entity, value)) {
    for (const relation of lazyRelations) sealLazyRelation(record, relation);
    if (!('useDataSource' in Object(record.constructor))) continue;
    for (const method of ACTIVE_RECORD) {
      const refuse = (): never => {
        throw unguardable(
          `${name}'s own ${method}()`,
          'Give the record to the guarded repository.',
        );
      };
      Object.defineProperty(record, method, { value: refuse, configurable: true });
    }
  }
  return value;
}

function sealLazyRelation(record: ObjectLiteral, relation: RelationMetadata): void {
  const { propertyName, entityMetadata } = relation;
  const lazy =
    Object.getOwnPropertyDescriptor(record, propertyName) ??
    Object.getOwnPropertyDescriptor(entityMetadata.create() as object, propertyName);
  // A plain object that the app gave has its own value there.
  if (!lazy?.get || !(propertyName in record)) return;
  const get = (): unknown => {
    const loaded: unknown = relation.getEntityValue(record);
    if (loaded !== undefined) return Promise.resolve(loaded);
    throw unguardable(
      `the lazy relation ${entityMetadata.name}.${propertyName}`,
      'Load it with the relations option of the find.',
    );
  };
  Object.defineProperty(record, propertyName, { ...lazy, get });
}

/** Seals what a find has loaded, and notes that its relations may lack rows. */
export async function finishLoaded(call: HandleCall, loaded: unknown): Promise<void> {
  const byEntity = new Map<EntityMetadata, ObjectLiteral[]>();
  for (const [record, entity] of listRecords(call.entity, seal(call.entity, loaded))) {
    if (!byEntity.has(entity)) byEntity.set(entity, []);
    byEntity.get(entity)?.push(record);
    for (const { embeddedMetadata, propertyName, isLazy } of entity.relations) {
      const holder = readAt(record, embeddedMetadata?.parentPropertyNames ?? []);
      if (isKeyed(holder)) markFiltered(holder, isLazy ? `__${propertyName}__` : propertyName);
    }
  }
  for (const [entity, records] of byEntity) await hideRelationIds({ ...call, entity }, records);
}

/** The value at a path of properties. */
export function readAt(record: unknown, path: readonly string[]): unknown {
  return path.reduce((each, name): unknown => (each as ObjectLiteral | null)?.[name], record);
}

/** TypeORM fills a `@RelationId` whose keys are in another table with a query of its own. */
async function hideRelationIds(call: HandleCall, records: ObjectLiteral[]): Promise<void> {
  const { entity, access } = call;
  // Only TypeORM 0.3 has @RelationCount.
  const { relationCounts = [] } = entity as { relationCounts?: EntityMetadata['relationIds'] };
  for (const { propertyName, relation } of [...entity.relationIds, ...relationCounts]) {
    if (relation.isWithJoinColumn) continue;
    const target = relation.inverseEntityMetadata;
    const filter = await readFilter(access, target);
    if (filter.kind === 'everything') continue;
    const key = relatedKeyBehind(entity, propertyName)?.key;
    if (!key || key.transformer)
      throw unguardable(`${entity.name}.${propertyName}, which tells of hidden rows`);

    const ids = new Set(records.flatMap((record): unknown => record[propertyName] ?? []));
    const path = `record.${key.propertyPath}`;
    const visible = new Set<string>();
    for (const batch of inBatches([...ids], KEYS_PER_QUERY)) {
      const query = selectRows({ ...call, entity: target }, filter).callListeners(false);
      for (const row of await query.where(`${path} IN (:...batch)`, { batch }).getMany())
        visible.add(serializeKey([key.getEntityValue(row)]));
    }
    const isVisible = (id: unknown): boolean => visible.has(serializeKey([id]));
    for (const record of records) {
      const value: unknown = record[propertyName];
      if (Array.isArray(value)) record[propertyName] = value.filter(isVisible);
      // TypeORM leaves the property out where there is no related row.
      else if (value !== null && !isVisible(value)) delete record[propertyName];
      markFiltered(record, propertyName);
    }
  }
}
