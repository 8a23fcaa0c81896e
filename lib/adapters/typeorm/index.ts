export { applyFilter, loadRelations, type ApplyFilterOptions } from './apply-filter.js';
export { typeormFetchers, type TypeormFetchersOptions } from './fetchers/fetchers.js';
export { filteredRepository, type FilteredRepository } from './filtered-repository.js';
