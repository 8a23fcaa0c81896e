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
import {
  fromSql,
  isToOne,
  joinRelation,
  splitAlternatives,
  tableName,
  type Join,
  type SqlScope,
} from './relation-sql.js';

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
  /** The query asks about a few rows only. */
  readonly areFew: boolean;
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
  const walksUp = scope.areFew && dialect.recursesFromRow;
  if (walksUp && recursion.steps.every((hops) => leadsUp(hops, entity)))
    return walkUpSql(recursion, entity, row, column, scope);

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

/** Whether some hops lead to one row of the same entity. Through a list, a walk may cover the table. */
function leadsUp(hops: readonly Hop[], start: EntityMetadata): boolean {
  let entity = start;
  for (let rest: readonly string[] = hops.flatMap(({ path }) => path); rest.length > 0;) {
    const first = firstRelation(entity, rest);
    if (!first || !isToOne(first.relation)) return false;
    [entity, rest] = [first.relation.inverseEntityMetadata, first.rest];
  }
  return entity === start;
}

/** A condition as the hops that lead to a record of a tree; undefined if it is not of that form. */
function findWayToTree(condition: RowCondition): { hops: Hop[]; tree: Recursion } | undefined {
  if ('conditions' in condition) {
    const last = condition.kind === 'and' && condition.conditions.find(findWayToTree);
    const way = last ? findWayToTree(last) : undefined;
    const others = condition.conditions.filter((each) => each !== last);
    return way && { ...way, hops: [...others.map((where) => ({ where, path: [] })), ...way.hops] };
  }
  const { kind, path, element, recursion } = condition;
  if (kind !== 'some') return undefined;
  if (!element) return recursion && { hops: [{ path: path.slice(0, -1) }], tree: recursion };
  const way = findWayToTree(element);
  return way && { ...way, hops: [{ path }, ...way.hops] };
}

/**
 * SQL for "the row or one of its ancestors is granted the action", whose cost follows the depth. A
 * tree within a grant joins the same walk, as a walk from each ancestor would square the depth. So
 * each key on the chain comes with the number of the tree whose grants count there.
 */
function walkUpSql(
  root: Recursion,
  entity: EntityMetadata,
  row: string,
  column: string,
  scope: TreeScope,
): string {
  const { escape, alias, toSql } = scope;
  const table = tableName(entity, escape);
  const [chain, number, source, ancestor] = [alias(), alias(), alias(), alias()];
  const trees = [root];
  const moves: { from: number; to: number; join: Join }[] = [];
  const grants: string[] = [];
  for (const [from, { start, steps }] of trees.entries()) {
    const addMove = (hops: readonly Hop[], tree: number): void =>
      void moves.push({ from, to: tree, join: joinHops(hops, entity, source, scope) });
    for (const hops of steps) addMove(hops, from);
    for (const grant of splitAlternatives(start)) {
      const way = findWayToTree(grant);
      const isSameKey = way?.tree.key === root.key;
      if (isSameKey && [way.hops, ...way.tree.steps].every((hops) => leadsUp(hops, entity))) {
        if (!trees.includes(way.tree)) trees.push(way.tree);
        addMove(way.hops, trees.indexOf(way.tree));
      } else {
        grants.push(
          joinSql('and', [`${chain}.${number} = ${from}`, toSql(grant, entity, ancestor)]),
        );
      }
    }
  }

  const stepsFrom = (found: string): string[] =>
    moves.map(({ from, to, join }) => {
      const tables = [found, `${table} ${source}`, ...join.tables];
      const leaves = `${found}.${number} = ${from} AND ${source}.${column} = ${found}.${column}`;
      return `SELECT ${join.related}.${column}, ${to} ${fromSql({ ...join, tables }, leaves)}`;
    });
  const first = `SELECT ${row}.${column} AS ${column}, 0 AS ${number}`;
  const definition = recursiveSql(chain, first, stepsFrom, scope);
  const isAncestor = `${ancestor}.${column} = ${chain}.${column}`;
  const isGranted = joinSql('and', [isAncestor, joinSql('or', grants)]);
  // As a join, the database might begin with all the rows that are granted.
  const granted = `SELECT 1 FROM ${table} ${ancestor} WHERE ${isGranted} LIMIT 1`;
  return `EXISTS (WITH RECURSIVE ${definition} SELECT 1 FROM ${chain} WHERE (${granted}) = 1)`;
}

/** The definition of the keys that `first` gives, and of all that steps lead to from those. */
function recursiveSql(
  name: string,
  first: string,
  stepsFrom: (found: string) => string[],
  { dialect, alias }: TreeScope,
): string {
  let next = stepsFrom(name);
  if (dialect.recursesOnce && next.length > 1) {
    const level = alias();
    const steps = stepsFrom(level).join(' UNION ALL ');
    next = [`(WITH ${level} AS (SELECT * FROM ${name}) ${steps})`];
  }
  // UNION drops what was found before, which ends cycles and walks a diamond once.
  return `${name} AS (${[first, ...next].join(' UNION ')})`;
}

/** A recursive query under a name, and the query for one more step from its result. */
function define(
  tree: string,
  { start, steps }: Recursion,
  entity: EntityMetadata,
  column: string,
  scope: TreeScope,
): { definition: string; step: () => string } {
  const { escape, alias, toSql } = scope;
  const table = tableName(entity, escape);
  const [first, source] = [alias(), alias()];

  // Only the rows that a step leads to must be live: the row itself may be one to restore.
  const joins = steps.map((hops) => joinHops(hops, entity, source, scope));
  const stepsTo = (found: string): string[] =>
    joins.map((join) => {
      const tables = [found, `${table} ${source}`, ...join.tables];
      const arrives = `${join.related}.${column} = ${found}.${column}`;
      return `SELECT ${source}.${column} ${fromSql({ ...join, tables }, arrives)}`;
    });
  const starts = `SELECT ${first}.${column} FROM ${table} ${first} WHERE ${toSql(start, entity, first)}`;
  const definition = recursiveSql(tree, starts, stepsTo, scope);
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
