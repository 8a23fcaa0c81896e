export type { PrismaFilterOptions } from './condition-where.js';
export { prismaFetchers, type PrismaFetcherOptions } from './fetchers.js';
export { prismaInclude, prismaWhere, type PrismaModel } from './filters.js';
