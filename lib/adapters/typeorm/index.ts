export { applyFilter, loadRelations, type ApplyFilterOptions } from './apply-filter.js';
export { typeormFetchers, type TypeormFetchersOptions } from './fetchers.js';
