// Translates a row filter's condition into SQL. The files beside it write the parts.
import { randomBytes } from 'node:crypto';
import type { EntityMetadata, ObjectLiteral, QueryBuilder } from 'typeorm';
import type { PathCondition, RowCondition } from '../../../records/filters/row-filter.js';
import { Inexpressible, translate, type FilterTable } from '../../shared/translate.js';
import { getDataSource, createDialect } from '../data-source.js';
import {
  columnAt,
  firstRelation,
  resolvePath,
  resolveColumnType,
  UNTYPED,
  type ColumnMetadata,
  type RelationMetadata,
} from '../entity-path.js';
import { compareSql } from './compare-sql.js';
import { ALWAYS, isNotTrue, joinSql, NEVER, type TestedColumn } from './fragments.js';
import {
  splitAlternatives,
  anyOfSql,
  existsSql,
  isToOne,
  joinRelation,
  listedSql,
  type SqlScope,
} from './relation-sql.js';
import { treeSql, type TreeScope } from './tree-sql.js';
import { arraySql, testSql } from './value-sql.js';

/** Any query builder. */
export type Builder = QueryBuilder<ObjectLiteral>;

/** The rows that a condition is about. */
interface Rows {
  readonly entity: EntityMetadata;
  /** Their alias or table, escaped. */
  readonly name: string;
  /** No check in memory follows the query, so SQL that could give another result is refused. */
  readonly isExact: boolean;
  /** To-one relations under an OR become lists of keys, where the database has arrays. */
  readonly listsKeys?: boolean;
  /** The query picks a few rows by their keys, so a tree is best followed from each of them. */
  readonly areFew?: boolean;
}

// Builders that are merged into one query share their parameter names, and a process may hold
// several copies of this file. The names never reach the database, nor the key of a cached result.
const PARAMETER_PREFIX = `permission_${randomBytes(6).toString('hex')}_`;
let parameterCount = 0;

/** The SQL for a condition. Its values are bound on the builder. */
export function conditionSql(builder: Builder, rows: Rows, root: RowCondition): string {
  const dataSource = getDataSource(builder);
  const dialect = createDialect(dataSource);
  const { isExact } = rows;
  const trees: TreeScope['trees'] = new Map();
  let depth = 0;
  let aliasCount = 0;
  let boundCount = 0;
  const setParameter = (value: unknown, condition: PathCondition): string => {
    if (++boundCount > dialect.maxParameters) {
      const limit = `the ${dialect.maxParameters} parameters that the database takes in a statement`;
      throw new Inexpressible(condition, `needs more than ${limit}`);
    }
    const name = PARAMETER_PREFIX + parameterCount++;
    builder.setParameter(name, value);
    return name;
  };

  const createScope = (condition: PathCondition): SqlScope => ({
    escape: (name) => builder.escape(name),
    alias: () => builder.escape(`permission_related_${aliasCount++}`),
    bind: (value) => `:${setParameter(value, condition)}`,
  });

  /** `holder` has the value of `tested`: it is that column, or a foreign key to it. */
  const toTarget = (
    condition: PathCondition,
    table: string,
    holder: ColumnMetadata,
    tested = holder,
  ): TestedColumn => {
    const place = resolveColumnType(
      tested,
      `${table}.${builder.escape(holder.databaseName)}`,
      dataSource,
    );
    if (!place) throw new Inexpressible(condition, UNTYPED);
    return {
      ...place,
      // A view's columns, and those of a table that TypeORM does not manage, may say anything.
      canBeNull:
        isExact ||
        holder.isNullable ||
        holder.entityMetadata.tableType === 'view' ||
        !holder.entityMetadata.synchronize,
      condition,
      dialect,
      isExact,
      bind: (value) => `:${setParameter(value, condition)}`,
      bindEach: (values) => `:...${setParameter(values, condition)}`,
      stored: (value): unknown => dataSource.driver.preparePersistentValue(value, place.column),
    };
  };
  const columnSql = (target: TestedColumn): string =>
    target.column.isArray && dialect.hasArrays
      ? arraySql(target, createScope(target.condition).alias())
      : testSql(target.condition.test, target);

  const getTable = (
    from: EntityMetadata,
    table: string,
    { listsKeys = false, areFew = false }: Pick<Rows, 'listsKeys' | 'areFew'> = {},
  ): FilterTable<string> => ({
    test: (path, condition) =>
      columnSql(toTarget(condition, table, columnAt(from, path, condition))),
    compare: (path, other, kind, condition) =>
      compareSql(
        toTarget(condition, table, columnAt(from, path, condition)),
        kind,
        toTarget(condition, table, columnAt(from, other, condition)),
      ),
    inTree: (recursion, condition) =>
      treeSql(recursion, from, table, {
        ...createScope(condition),
        condition,
        dialect,
        toSql,
        trees,
        areFew,
      }),
    relationOn(path, condition) {
      const first = firstRelation(from, path);
      if (!first) return undefined;
      const { relation, rest } = first;
      const target = relation.inverseEntityMetadata;
      const some = (
        where: (related: FilterTable<string>) => string,
        isListed = listsKeys,
      ): string => {
        const scope = createScope(condition);
        const join = joinRelation(table, relation, scope);
        const isDeep = ++depth > dialect.freelyNested;
        const sql = where(getTable(target, join.related, { areFew: areFew && isToOne(relation) }));
        depth--;
        if (isDeep) return existsSql(join, sql, ' OFFSET 0');
        const listed = isListed ? listedSql(table, relation, join, sql, scope.escape) : undefined;
        return listed ?? existsSql(join, sql);
      };
      return {
        rest,
        some,
        every: (where) => `NOT ${some((related) => isNotTrue(where(related)), false)}`,
        testForeignKey() {
          const { relations, column } = resolvePath(target, condition, rest);
          // Under a loose collation, a foreign key may be spelt otherwise than the key it refers to.
          if (relations.length > 0 || !column || dialect.isLoose(column)) return undefined;
          const key = foreignKeyTo(column, relation);
          return key && columnSql(toTarget(condition, table, key, column));
        },
      };
    },
  });
  const logic = { always: ALWAYS, never: NEVER, join: joinSql };
  const toSql = (condition: RowCondition, entity: EntityMetadata, table: string): string =>
    translate(condition, getTable(entity, table), logic);
  const withKeys = (condition: RowCondition): string => {
    if (condition.kind === 'and') return joinSql('and', condition.conditions.map(withKeys));
    // Without an OR, the database makes a join of an EXISTS, and picks its direction.
    const conditions = splitAlternatives(condition);
    const table = getTable(rows.entity, rows.name, { listsKeys: conditions.length > 1 });
    return anyOfSql(conditions.map((each) => translate(each, table, logic)));
  };
  if (rows.listsKeys && dialect.hasArrays) return withKeys(root);
  return translate(root, getTable(rows.entity, rows.name, { areFew: rows.areFew }), logic);
}

/** The row's own column that holds a related column's value, where the related row is sure to load. */
function foreignKeyTo(
  column: ColumnMetadata,
  relation: RelationMetadata,
): ColumnMetadata | undefined {
  const holdsKey = relation.isManyToOne || relation.isOneToOneOwner;
  const alwaysLoads =
    relation.createForeignKeyConstraints && !relation.inverseEntityMetadata.deleteDateColumn;
  const [key, another] = relation.joinColumns;
  return holdsKey && alwaysLoads && !another && key?.referencedColumn === column ? key : undefined;
}
