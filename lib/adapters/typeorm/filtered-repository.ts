// Wraps a repository so that each method applies a row filter, or throws if it cannot.
import type { EntityManager, EntityTarget, ObjectLiteral, Repository } from 'typeorm';
import type { RowFilter } from '../../records/filters/row-filter.js';
import { checkFilter } from '../shared/translate.js';
import { applyFilter, type ApplyFilterOptions, type WriteBuilder } from './apply-filter.js';
import { getDataSource } from './data-source.js';

const WRITES = ['update', 'delete', 'softDelete', 'restore'] as const;

/** A manager has each of these too, with the entity as its first parameter, and builds a query for it. */
const FILTERED = [
  ...(['find', 'findBy', 'findAndCount', 'findAndCountBy'] as const),
  ...(['findOne', 'findOneBy', 'findOneOrFail', 'findOneByOrFail'] as const),
  ...(['count', 'countBy', 'exists', 'existsBy', 'sum', 'average', 'minimum', 'maximum'] as const),
  ...WRITES,
];

/**
 * The part of a repository that can be held to a filter.
 * @example
 * const visible: FilteredRepository<Ticket> = filteredRepository(tickets, filter);
 */
export type FilteredRepository<Entity extends ObjectLiteral> = Pick<
  Repository<Entity>,
  (typeof FILTERED)[number] | 'createQueryBuilder'
>;

type Method = (...parameters: unknown[]) => unknown;

/**
 * A repository that reads and changes only the rows of a filter. The one that is given stays as it
 * is.
 * @example
 * const [rows, total] = await filteredRepository(tickets, filter).findAndCount({ take: 20 });
 */
export function filteredRepository<Entity extends ObjectLiteral>(
  repository: Repository<Entity>,
  filter: RowFilter,
  options?: ApplyFilterOptions,
): FilteredRepository<Entity> {
  checkFilter(filter);
  if (
    typeof (repository as Partial<typeof repository> | undefined)?.findAndCount !== 'function' ||
    !repository.target
  )
    throw new Error('Expected filteredRepository to get a TypeORM repository.');
  // Its manager builds no queries, so nothing would apply the filter.
  if (getDataSource(repository.manager).options.type === 'mongodb')
    throw new Error(
      'filteredRepository needs an SQL database, and cannot filter a MongoRepository.',
    );

  const declared = listMethods(repository);
  const methods: Record<string, Method> = {};
  for (const name of declared) {
    methods[name] = () => {
      throw new Error(
        `A filtered repository has no ${name}(), since it cannot be held to a filter.`,
      );
    };
  }
  for (const name of FILTERED) {
    methods[name] = (...parameters) => {
      // An override may reach the database in any way, and TypeORM's own method may do what it prevents.
      if (declared.indexOf(name) !== declared.lastIndexOf(name)) {
        throw new Error(
          `This repository overrides ${name}(), and an override cannot be held to a filter. Use ` +
            'applyFilter in it, or give filteredRepository the plain repository.',
        );
      }
      // Read for each call, since libraries for transactions make `manager` a getter.
      const manager = filteredManager(repository.manager, filter, options);
      return (manager[name] as Method).call(manager, repository.target, ...parameters);
    };
  }
  const createQueryBuilder: Repository<Entity>['createQueryBuilder'] = (...parameters) =>
    applyFilter(repository.createQueryBuilder(...parameters), filter, options);
  return { ...methods, createQueryBuilder } as FilteredRepository<Entity>;
}

function filteredManager(
  manager: EntityManager,
  filter: RowFilter,
  options: ApplyFilterOptions | undefined,
): EntityManager {
  const createQueryBuilder = (entity?: EntityTarget<ObjectLiteral>, alias = ''): unknown => {
    if (entity) return applyFilter(manager.createQueryBuilder(entity, alias), filter, options);
    // A write's builder is created without its entity, so the filter is applied when it is executed.
    const begin = (name: (typeof WRITES)[number]) => (target?: unknown) => {
      const builder = manager.createQueryBuilder();
      const write = (builder[name] as Method).call(builder, target) as WriteBuilder;
      const execute = write.execute.bind(write);
      const executeFiltered = async (): Promise<unknown> => {
        applyFilter(write, filter);
        return execute();
      };
      return Object.assign(write, { execute: executeFiltered });
    };
    return Object.fromEntries(WRITES.map((name) => [name, begin(name)]));
  };
  return Object.assign(Object.create(manager) as EntityManager, { createQueryBuilder });
}

/** The names of an object's methods, also those that it inherits. An overridden one comes twice. */
function listMethods(object: object | null): string[] {
  if (object === null || object === Object.prototype) return [];
  const own = Object.entries(Object.getOwnPropertyDescriptors(object))
    .filter(([name, { value }]) => typeof value === 'function' && name !== 'constructor')
    .map(([name]) => name);
  return [...own, ...listMethods(Object.getPrototypeOf(object) as object | null)];
}
