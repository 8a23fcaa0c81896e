// What the filtered and the guarded repository ask of the repository that they wrap.
import type { ObjectLiteral, Repository } from 'typeorm';
import { getDataSource } from './data-source.js';

/** Any method of a repository or a manager. */
export type Method = (...parameters: unknown[]) => unknown;

/** A manager has each of these too, with the entity as its first parameter, and builds a query for it. */
export const READS = [
  ...(['find', 'findBy', 'findAndCount', 'findAndCountBy'] as const),
  ...(['findOne', 'findOneBy', 'findOneOrFail', 'findOneByOrFail'] as const),
  ...(['count', 'countBy', 'exists', 'existsBy', 'sum', 'average', 'minimum', 'maximum'] as const),
];

/** Throws unless `owner` got a repository of an SQL database. */
export function checkRepository(owner: string, repository: Repository<ObjectLiteral>): void {
  if (
    typeof (repository as Partial<typeof repository> | undefined)?.findAndCount !== 'function' ||
    !repository.target
  )
    throw new Error(`Expected ${owner} to get a TypeORM repository.`);
  // Its manager builds no queries, so nothing would apply the filter.
  if (getDataSource(repository.manager).options.type === 'mongodb')
    throw new Error(`${owner} needs an SQL database, and cannot filter a MongoRepository.`);
}

/** An override may reach the database in any way, and TypeORM's own method may do what it prevents. */
export function checkNotOverridden(owner: string, declared: readonly string[], name: string): void {
  if (declared.indexOf(name) === declared.lastIndexOf(name)) return;
  throw new Error(
    `This repository overrides ${name}(), and an override cannot be held to a filter. Use ` +
      `applyFilter in it, or give ${owner} the plain repository.`,
  );
}

/** The names of an object's methods, also those that it inherits. An overridden one comes twice. */
export function listMethods(object: object | null): string[] {
  if (object === null || object === Object.prototype) return [];
  const own = Object.entries(Object.getOwnPropertyDescriptors(object))
    .filter(([name, { value }]) => typeof value === 'function' && name !== 'constructor')
    .map(([name]) => name);
  return [...own, ...listMethods(Object.getPrototypeOf(object) as object | null)];
}
