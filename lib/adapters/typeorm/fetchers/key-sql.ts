// Finds the column of a lookup's key, and prepares the key's values for SQL.
import type { DataSource, EntityMetadata } from 'typeorm';
import { quote, suggest } from '../../../policy/messages.js';
import { integerRange, keysFor } from '../../shared/column-values.js';
import { createDialect } from '../data-source.js';
import {
  getEnumMembers,
  joinColumnBehind,
  resolveColumnType,
  UNTYPED,
  type ColumnMetadata,
} from '../entity-path.js';

const INTEGER_BITS: Record<string, number | undefined> = { smallint: 16, integer: 32, bigint: 64 };

/** Whether a column is a property of the record itself. */
export function isOwn(column: ColumnMetadata): boolean {
  return !column.isVirtual && !column.isVirtualProperty && !column.embeddedMetadata;
}

/** The column for one part of a key. It throws unless a record that is found has that property. */
export function keyColumn(entity: EntityMetadata, key: string): ColumnMetadata {
  const own = entity.columns.filter(isOwn);
  const column = own.find((each) => each.propertyName === key) ?? joinColumnBehind(entity, key);
  if (column) return column;
  const names = own.map(({ propertyName }) => propertyName);
  throw new Error(
    `${entity.name} has no column ${quote(key)} to be looked up by.${suggest(key, names)}`,
  );
}

/** Whether some columns include all those of the primary key, or of a whole unique index. */
export function isUnique(entity: EntityMetadata, key: readonly ColumnMetadata[]): boolean {
  const whole = entity.indices.filter((index) => index.isUnique && !index.where);
  return [entity.primaryColumns, ...[...entity.uniques, ...whole].map((each) => each.columns)].some(
    (columns) => columns.length > 0 && columns.every((column) => key.includes(column)),
  );
}

/** The error for a key that cannot be used. */
export function unusable(entity: EntityMetadata, key: string, reason: string): Error {
  return new Error(`${entity.name} cannot be looked up by ${quote(key)}: ${reason}.`);
}

/**
 * One part of a key as SQL, with those of some values that it can hold. Keys are compared as the
 * database does it, so that a record is found wherever a handler finds it.
 */
export function keySql(
  dataSource: DataSource,
  entity: EntityMetadata,
  declared: ColumnMetadata,
  values: readonly unknown[],
): { expression: string; keys: unknown[] } {
  const { driver } = dataSource;
  const name = `${driver.escape('record')}.${driver.escape(declared.databaseName)}`;
  const { column = declared, expression = name } =
    resolveColumnType(declared, name, dataSource) ?? {};
  const stored = (keys: readonly unknown[]): ReturnType<typeof keySql> => ({
    expression,
    keys: keys.map((key): unknown => driver.preparePersistentValue(key, column)),
  });
  if (column.transformer) return stored([...new Set(values)]);
  const members = getEnumMembers(column);
  if (members) return stored(members.filter((member) => values.includes(member)));
  const kind = createDialect(dataSource).getKind(column);
  if (!kind) {
    const reason = column.type ? 'its type is no text, number, UUID or date' : `it ${UNTYPED}`;
    throw unusable(entity, column.propertyPath, reason);
  }
  // PostgreSQL alone fails on a number that does not fit the column.
  const bits = driver.options.type === 'postgres' && INTEGER_BITS[driver.normalizeType(column)];
  const keys = keysFor({ kind, range: bits ? integerRange(bits) : undefined }, values);
  // SQLite does not read text as a number for a column that a view computes.
  const isGuessed = column !== declared && kind === 'number';
  return stored(isGuessed ? keys.map(Number).filter(Number.isFinite) : keys);
}
