export { applyFilter, loadRelations } from './apply-filter.js';
