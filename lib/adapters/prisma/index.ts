export type { PrismaFilterOptions } from './condition-where.js';
export { prismaFetchers, type PrismaFetcherOptions } from './fetchers.js';
export { prismaInclude, prismaWhere, type PrismaModel } from './filters.js';
export { guardedPrisma, type GuardedPrisma } from './guarded-client.js';
export type { HandleOptions } from '../shared/handle.js';
