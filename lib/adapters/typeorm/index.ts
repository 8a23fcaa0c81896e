export { applyFilter, loadRelations } from './apply-filter.js';
export { typeormFetchers, type TypeormFetchersOptions } from './fetchers.js';
