// An ORM that is handed a filter in place of its own options or condition may find every row.
import type { RowFilter } from './row-filter.js';

type FilterFor<Args extends unknown[]> = (...args: Args) => Promise<RowFilter>;

/** What TypeORM and Prisma read of a query's options, and Mongoose as it merges or copies a condition. */
const READ_BY_ORMS = ['select', 'where', '$and', 'isMongooseBuffer'];

const ADVICE =
  'Write applyFilter(builder, filter) or filteredRepository(repository, filter) for TypeORM, ' +
  'prismaWhere(prisma.model, filter) for Prisma, or mongooseWhere(Model, filter) for Mongoose.';

/** Makes a method's filter, and its promise, throw when an ORM reads them as a query. */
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
      .then((filter) => withGetters({ ...filter }, false, 'A filter is no query of an ORM.'));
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
