export type { PrismaFilterOptions } from './condition-where.js';
export { prismaFetchers } from './fetchers.js';
export { prismaInclude, prismaWhere, type PrismaModel } from './filters.js';
