export { mongooseFetchers, type MongooseFetchersOptions } from './fetchers.js';
export { mongooseWhere, type MongooseWhereOptions } from './where.js';
export { guardedModel, type GuardedModel } from './guarded/model.js';
export type { HandleOptions } from '../shared/handle.js';
