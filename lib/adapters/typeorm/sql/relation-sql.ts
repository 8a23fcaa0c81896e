// Writes the subqueries that follow a relation.
import type { EntityMetadata } from 'typeorm';
import type { RowCondition } from '../../../records/filters/row-filter.js';
import type { ColumnMetadata, RelationMetadata } from '../entity-path.js';
import { joinSql } from './fragments.js';

/** What a subquery needs of the query around it. */
export interface SqlScope {
  readonly escape: (name: string) => string;
  /** A new alias, escaped. */
  readonly alias: () => string;
  /** Binds a value, and gives its placeholder. */
  readonly bind: (value: unknown) => string;
}

/** An entity's table, with its schema or database if it has one. */
export function tableName({ tablePath }: EntityMetadata, escape: SqlScope['escape']): string {
  return tablePath
    .split('.')
    .map((part) => part && escape(part))
    .join('.');
}

/** Whether a relation leads to one row at most. */
export function isToOne(relation: RelationMetadata): boolean {
  return relation.isManyToOne || relation.isOneToOne;
}

/** The tables that lead from a row to others, and what ties them together. */
export interface Join {
  readonly tables: readonly string[];
  readonly parts: readonly string[];
  /** The alias of the rows that it leads to. */
  readonly related: string;
}

/** The `FROM` and `WHERE` of a join's rows that satisfy one more condition. */
export function fromSql({ tables, parts }: Join, where: string): string {
  return `FROM ${tables.join(', ')} WHERE ${joinSql('and', [...parts, where])}`;
}

/**
 * SQL for "some related row satisfies `where`". A subquery multiplies no rows. It reads the key from
 * the row itself, and not from a second copy, so that a write that had to wait for the row sees the
 * key as it is by then.
 */
export function existsSql(join: Join, where: string, ending = ''): string {
  return `EXISTS (SELECT 1 ${fromSql(join, where)}${ending})`;
}

/** The related rows that TypeORM's join would load. */
export function joinRelation(
  row: string,
  relation: RelationMetadata,
  { escape, alias, bind }: SqlScope,
): Join {
  const at = (table: string, column: ColumnMetadata): string =>
    `${table}.${escape(column.databaseName)}`;
  const refers = (from: string, keys: readonly ColumnMetadata[], to: string): string[] => {
    // Without a key, any row would count as related.
    if (keys.length === 0) throw new Error(`The relation ${relation.propertyPath} has no key.`);
    return keys.map((key) => `${at(from, key)} = ${at(to, key.referencedColumn ?? key)}`);
  };
  const target = relation.inverseEntityMetadata;
  const related = alias();
  const tables = [`${tableName(target, escape)} ${related}`];
  const { joinColumns = [], inverseJoinColumns = [] } =
    (relation.isOwning ? relation : relation.inverseRelation) ?? {};
  const [owner, other] = relation.isOwning ? [row, related] : [related, row];

  const parts: string[] = [];
  if (relation.junctionEntityMetadata) {
    const link = alias();
    tables.unshift(`${tableName(relation.junctionEntityMetadata, escape)} ${link}`);
    parts.push(...refers(link, joinColumns, owner), ...refers(link, inverseJoinColumns, other));
  } else {
    parts.push(...refers(owner, joinColumns, other));
    // Where classes share a table and its foreign key, TypeORM joins only the relation's class.
    if (!relation.isOwning && target.tableType === 'entity-child' && target.discriminatorColumn)
      parts.push(`${at(related, target.discriminatorColumn)} = ${bind(target.discriminatorValue)}`);
  }
  if (target.deleteDateColumn) parts.push(`${at(related, target.deleteDateColumn)} IS NULL`);
  return { tables, parts, related };
}

/** The alternatives of a condition, with those within one relation apart, so that each can use an index. */
export function splitAlternatives(condition: RowCondition): RowCondition[] {
  if ('conditions' in condition)
    return condition.kind === 'or' ? condition.conditions.flatMap(splitAlternatives) : [condition];
  if (condition.kind === 'every' || !condition.element) return [condition];
  return splitAlternatives(condition.element).map((element) => ({ ...condition, element }));
}

/**
 * Like `existsSql`, but with a list of keys, for which PostgreSQL can use an index under an OR. It
 * may give NULL for false. Undefined unless the row holds the key in one column.
 */
export function listedSql(
  row: string,
  relation: RelationMetadata,
  join: Join,
  where: string,
  escape: SqlScope['escape'],
): string | undefined {
  const [key, another] = relation.isWithJoinColumn ? relation.joinColumns : [];
  if (!key?.referencedColumn || another) return undefined;
  // The first part ties the related row to this one.
  const from = fromSql({ ...join, parts: join.parts.slice(1) }, where);
  const keys = `SELECT ${join.related}.${escape(key.referencedColumn.databaseName)} ${from}`;
  return `${row}.${escape(key.databaseName)} = ANY(ARRAY(${keys}))`;
}

/** ORs pieces of SQL, with one list for each foreign key. The more lists, the more rows the planner expects. */
export function anyOfSql(parts: readonly string[]): string {
  const lists = new Map<string, string[]>();
  const others = parts.filter((part) => {
    const [, key, keys] = /^("[^"]+"\."[^"]+") = ANY\(ARRAY\((.+)\)\)$/s.exec(part) ?? [];
    if (key && keys) lists.set(key, [...(lists.get(key) ?? []), keys]);
    return !key;
  });
  const merged = [...lists].map(([key, all]) => `${key} = ANY(ARRAY(${all.join(' UNION ')}))`);
  return joinSql('or', [...others, ...merged]);
}
