export { mongooseFetchers, type MongooseFetchersOptions } from './fetchers.js';
export { mongooseWhere, type MongooseWhereOptions } from './where.js';
