// Wraps a repository so that each method applies a row filter, or throws if it cannot.
import type { EntityManager, EntityTarget, ObjectLiteral, Repository } from 'typeorm';
import type { RowFilter } from '../../records/filters/row-filter.js';
import { checkFilter } from '../shared/translate.js';
import { applyFilter, type ApplyFilterOptions, type WriteBuilder } from './apply-filter.js';
import {
  checkNotOverridden,
  checkRepository,
  listMethods,
  READS,
  type Method,
} from './repository-methods.js';

const WRITES = ['update', 'delete', 'softDelete', 'restore'] as const;

const FILTERED = [...READS, ...WRITES];

/**
 * The part of a repository that can be held to a filter.
 * @example
 * const visible: FilteredRepository<Ticket> = filteredRepository(tickets, filter);
 */
export type FilteredRepository<Entity extends ObjectLiteral> = Pick<
  Repository<Entity>,
  (typeof FILTERED)[number] | 'createQueryBuilder'
>;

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
  checkRepository('filteredRepository', repository);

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
      checkNotOverridden('filteredRepository', declared, name);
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
