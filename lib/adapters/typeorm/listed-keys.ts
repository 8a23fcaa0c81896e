// PostgreSQL tests each row against an EXISTS under an OR. For a list of keys, it can use an index.
import type { RowCondition } from '../../records/filters/row-filter.js';
import type { Relation } from './entity-path.js';
import { fromSql, type Join, type Scope } from './relation-sql.js';
import { joinSql } from './sql.js';

/** The alternatives of a condition, with those within one relation apart, so that each can use an index. */
export function alternativesOf(condition: RowCondition): RowCondition[] {
  if ('conditions' in condition)
    return condition.kind === 'or' ? condition.conditions.flatMap(alternativesOf) : [condition];
  if (condition.kind === 'every' || !condition.element) return [condition];
  return alternativesOf(condition.element).map((element) => ({ ...condition, element }));
}

/** The same as `existsSql`, or NULL for false. Undefined unless the row holds the key in one column. */
export function listedSql(
  row: string,
  relation: Relation,
  join: Join,
  where: string,
  escape: Scope['escape'],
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
