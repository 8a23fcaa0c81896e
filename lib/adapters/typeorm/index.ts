export { applyFilter, loadRelations } from './apply-filter.js';
export { typeormFetchers } from './fetchers.js';
