export { applyFilter, loadRelations, type ApplyFilterOptions } from './apply-filter.js';
export { typeormFetchers, type TypeormFetchersOptions } from './fetchers/fetchers.js';
export { filteredRepository, type FilteredRepository } from './filtered-repository.js';
export { guardedRepository, type GuardedRepository } from './guarded/guarded-repository.js';
export type { HandleOptions } from '../shared/handle.js';
