// The row filter that `filterFor` returns: plain data, which each adapter turns into a query.
/** A value in a row filter. It is never null. */
export type RowValue = string | number | bigint | boolean | Date;

/**
 * A test of one value, true or false. Only `isNull` passes null. A value that cannot be compared
 * with the given one, as text with a number, passes neither `in` nor `notIn` nor an ordering.
 * @example
 * const isPublished: ValueTest = { kind: 'in', values: ['PUBLISHED'] };
 */
export type ValueTest =
  | { readonly kind: 'and' | 'or'; readonly tests: readonly ValueTest[] }
  | { readonly kind: 'isNull' | 'isNotNull' }
  | { readonly kind: 'in'; readonly values: readonly RowValue[] }
  | {
      readonly kind: 'notIn';
      readonly values: readonly RowValue[];
      /** The values come from an `ID` argument: text must differ in more than case or numeric spelling. */
      readonly anySpelling: boolean;
      /**
       * The exact form of this test, to use in place of the two members above: the value is none of
       * these UUIDs, in any spelling. `values` then holds their usual spellings.
       */
      readonly uuids?: readonly string[];
    }
  | { readonly kind: 'gt' | 'gte' | 'lt' | 'lte'; readonly value: RowValue };

/**
 * A test of the values at a path. A path through a list gives one value for each element. A path
 * through null or an empty list gives one null, so there is always at least one value.
 */
export interface PathCondition {
  readonly kind: 'some' | 'every';
  /** Property names, starting at the row. */
  readonly path: readonly string[];
  readonly test: ValueTest;
  /**
   * The exact form of this condition, to use in place of `test`: some, or every, element at the path
   * satisfies it. Its paths start at the element. Null is no element. `test` is then a stand-in that
   * lets no row too many through.
   */
  readonly element?: RowCondition;
  /**
   * The exact form of this condition, to use in place of `test`: the value is the key of a record in
   * a tree. `test` is then a stand-in that lets no row through.
   */
  readonly recursion?: Recursion;
  /**
   * The exact form of this condition, to use in place of `test`: the value compares so with another
   * column of the same record. `test` is then a stand-in that lets no row through.
   */
  readonly compare?: ColumnComparison;
  /** The rule that this comes from, for error messages. */
  readonly declaredAt: string;
}

/**
 * A comparison with the column that stands beside a path's last key. It is false if either is null.
 * An adapter must throw if either holds a list, which the schema does not always show.
 */
export interface ColumnComparison {
  readonly kind: 'eq' | 'neq' | 'gt' | 'gte' | 'lt' | 'lte';
  readonly column: string;
}

/**
 * The records that satisfy `start`, and each from which one of `steps` leads to one of them.
 * @example
 * const tree: Recursion = { action: 'Folder#edit', key: 'id', start, steps: [[{ path: ['parent'] }]] };
 */
export interface Recursion {
  /** Such as `Folder#edit`. */
  readonly action: string;
  /** The property that names a record. The condition's path ends in it. */
  readonly key: string;
  readonly start: RowCondition;
  readonly steps: readonly (readonly Hop[])[];
}

/**
 * A part of a step: the record satisfies `where`, and the step goes on from an element at `path`.
 * @example
 * const toParent: Hop = { path: ['parent'] };
 */
export interface Hop {
  readonly where?: RowCondition;
  /** Empty only in a last hop, which then just tests the record that the step leads to. */
  readonly path: readonly string[];
}

/**
 * What a visible row satisfies. There is no negation, and no list in it is empty.
 * @example
 * const either: RowCondition = { kind: 'or', conditions: [isOwn, isPublic] };
 */
export type RowCondition =
  PathCondition | { readonly kind: 'and' | 'or'; readonly conditions: readonly RowCondition[] };

/**
 * The rows that a caller may see.
 * @example
 * const filter: RowFilter = await permissions.filterFor(context, 'Todo');
 */
export type RowFilter = (
  | { readonly kind: 'everything' }
  | { readonly kind: 'nothing' }
  | { readonly kind: 'condition'; readonly condition: RowCondition }
) & {
  /** What a row must have loaded to be evaluated, such as `project` and `project.members`. */
  readonly relations: readonly string[];
};

/** A filter that lets some rows through, and not others. */
export type ConditionFilter = RowFilter & { readonly kind: 'condition' };

/** The path conditions within a condition, each with its whole path from the row. */
export function listPathConditions(condition: RowCondition): PathCondition[] {
  if ('conditions' in condition) return condition.conditions.flatMap(listPathConditions);
  const below = condition.element ? listPathConditions(condition.element) : [condition];
  const start = condition.element ? condition.path : [];
  return below.map((each) => ({ ...each, path: [...start, ...each.path] }));
}

/** `Symbol.for`, as an adapter may come from the package's other build. */
const LIMITED_ACTION = Symbol.for('absinthe-permission:limited-action');

/** Notes that a filter is of an action with `$changesOnly`, which the filter takes to be true. */
export function markLimitedAction(filter: RowFilter, action: string): RowFilter {
  return Object.defineProperty(filter, LIMITED_ACTION, { value: action });
}

/** The action of a filter that `markLimitedAction` has marked. */
export function findLimitedAction(filter: RowFilter): string | undefined {
  return Reflect.get(filter, LIMITED_ACTION) as string | undefined;
}

type FilterFor<Args extends unknown[]> = (...args: Args) => Promise<RowFilter>;

/** What TypeORM and Prisma read of a query's options, and Mongoose as it merges or copies a condition. */
const READ_BY_ORMS = ['select', 'where', '$and', 'isMongooseBuffer'];

const ADVICE =
  'Write applyFilter(builder, filter) or filteredRepository(repository, filter) for TypeORM, ' +
  'prismaWhere(prisma.model, filter) for Prisma, or mongooseWhere(Model, filter) for Mongoose.';

/**
 * Makes a method's filter, and its promise, throw when an ORM reads them as a query. The ORM might
 * otherwise find every row.
 */
export function FailsAsQuery<Args extends unknown[]>(
  _class: object,
  _name: string,
  descriptor: TypedPropertyDescriptor<FilterFor<Args>>,
): void {
  const method = descriptor.value as FilterFor<Args>;
  descriptor.value = function (this: unknown, ...args: Args): Promise<RowFilter> {
    // A filter is plain data, so comparing or copying it must not meet the getters. An ORM finds
    // no other key on a promise, so there they are listed, and a spread meets them too.
    const promise = method
      .apply(this, args)
      .then((filter) => withGetters(filter, false, 'A filter is no query of an ORM.'));
    return withGetters(promise, true, 'The promise of filterFor is no query. Await it first.');
  };
}

function withGetters<T extends object>(target: T, enumerable: boolean, mistake: string): T {
  const get = (): never => {
    throw new Error(`${mistake} ${ADVICE}`);
  };
  for (const key of READ_BY_ORMS) Object.defineProperty(target, key, { get, enumerable });
  return target;
}
