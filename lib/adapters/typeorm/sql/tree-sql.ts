// Writes the recursive queries for rules that follow a tree, such as a folder's ancestors.
import type { EntityMetadata } from 'typeorm';
import type {
  Hop,
  PathCondition,
  Recursion,
  RowCondition,
} from '../../../records/filters/row-filter.js';
import { Inexpressible } from '../../shared/translate.js';
import type { Dialect } from '../dialects/dialect.types.js';
import { columnAt, firstRelation } from '../entity-path.js';
import { joinSql } from './fragments.js';
import { fromSql, joinRelation, tableName, type Join, type SqlScope } from './relation-sql.js';

/** What a recursive query needs of the query around it. */
export interface TreeScope extends SqlScope {
  readonly condition: PathCondition;
  readonly dialect: Dialect;
  readonly toSql: (condition: RowCondition, entity: EntityMetadata, row: string) => string;
  /**
   * The trees of the WITH that is being written. One that another needs is defined beside it, once,
   * since PostgreSQL plans a subquery twice for each EXISTS around it.
   */
  readonly trees: Map<Recursion, { readonly name: string; definition: string }>;
}

/** SQL for "the row is among the records of a recursion". */
export function treeSql(
  recursion: Recursion,
  entity: EntityMetadata,
  row: string,
  scope: TreeScope,
): string {
  const { condition, dialect, escape, alias, trees } = scope;
  if (!dialect.isKnown)
    throw new Inexpressible(
      condition,
      `needs a recursive query for ${recursion.action}, untested on this database`,
    );
  const column = escape(columnAt(entity, [recursion.key], condition).databaseName);
  const tree = trees.get(recursion) ?? { name: alias(), definition: '' };
  // With DISTINCT, PostgreSQL expects few keys and hashes them. Else it may scan them for each row.
  const keys = `SELECT DISTINCT ${column} FROM ${tree.name}`;

  if (dialect.failIfMissed) {
    const { definition, step } = define(tree.name, recursion, entity, column, scope);
    const [withTree, found] = [`WITH RECURSIVE ${definition}`, alias()];
    // MariaDB indexes a derived table. For an IN within a subquery, it may scan the keys for each row.
    const isFound = `EXISTS (SELECT 1 FROM (${withTree} SELECT ${column} FROM ${tree.name}) ${found} WHERE ${found}.${column} = ${row}.${column})`;
    // The result is complete if one more step finds nothing new.
    const missed = `(${step()}) ${found} WHERE ${found}.${column} NOT IN (${keys})`;
    const guard = `(${withTree} SELECT ${dialect.failIfMissed('COUNT(*)')} FROM ${missed})`;
    return joinSql('or', [isFound, guard]);
  }

  const [isOutermost, isNew] = [trees.size === 0, !trees.has(recursion)];
  trees.set(recursion, tree);
  tree.definition ||= define(tree.name, recursion, entity, column, scope).definition;
  // MySQL knows only the trees that are defined earlier, so each goes behind those that it needs.
  if (isNew) trees.delete(recursion);
  trees.set(recursion, tree);
  const definitions = [...trees.values()].map(({ definition }) => definition);
  const withTrees = isOutermost ? `WITH RECURSIVE ${definitions.join(', ')} ` : '';
  if (isOutermost) trees.clear();
  // Without IS TRUE it may become a join, which goes through the keys again for each outer row.
  return `(${row}.${column} IN (${withTrees}${keys})) IS TRUE`;
}

/** A recursive query under a name, and the query for one more step from its result. */
function define(
  tree: string,
  { start, steps }: Recursion,
  entity: EntityMetadata,
  column: string,
  scope: TreeScope,
): { definition: string; step: () => string } {
  const { dialect, escape, alias, toSql } = scope;
  const table = tableName(entity, escape);
  const [level, first, source] = [alias(), alias(), alias()];

  // Only the rows that a step leads to must be live: the row itself may be one to restore.
  const joins = steps.map((hops) => joinHops(hops, entity, source, scope));
  const stepsTo = (found: string): string[] =>
    joins.map((join) => {
      const tables = [found, `${table} ${source}`, ...join.tables];
      const arrives = `${join.related}.${column} = ${found}.${column}`;
      return `SELECT ${source}.${column} ${fromSql({ ...join, tables }, arrives)}`;
    });
  const next =
    dialect.recursesOnce && joins.length > 1
      ? [`(WITH ${level} AS (SELECT ${column} FROM ${tree}) ${stepsTo(level).join(' UNION ALL ')})`]
      : stepsTo(tree);
  const starts = `SELECT ${first}.${column} FROM ${table} ${first} WHERE ${toSql(start, entity, first)}`;
  // UNION drops what was found before, which ends cycles and walks a diamond once.
  const definition = `${tree} AS (${[starts, ...next].join(' UNION ')})`;
  return { definition, step: () => stepsTo(tree).join(' UNION ALL ') };
}

/** The join from a row through a step's hops. */
function joinHops(
  hops: readonly Hop[],
  start: EntityMetadata,
  row: string,
  scope: TreeScope,
): Join {
  const refusal = (): Error =>
    new Inexpressible(
      scope.condition,
      `is in a tree whose steps are not relations back to ${start.name}`,
    );
  const tables: string[] = [];
  const parts: string[] = [];
  let [entity, related] = [start, row];
  for (const { where, path } of hops) {
    if (where) parts.push(scope.toSql(where, entity, related));
    for (let rest = path; rest.length > 0;) {
      const first = firstRelation(entity, rest);
      if (!first) throw refusal();
      const join = joinRelation(related, first.relation, scope);
      tables.push(...join.tables);
      parts.push(...join.parts);
      [entity, related, rest] = [first.relation.inverseEntityMetadata, join.related, first.rest];
    }
  }
  if (entity.tablePath !== start.tablePath) throw refusal();
  return { tables, parts, related };
}
