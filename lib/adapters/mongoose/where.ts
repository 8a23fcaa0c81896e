import type { ClientSession } from 'mongoose';
import { describeKind, quote } from '../../policy/messages.js';
import type { RowFilter } from '../../records/filters/row-filter.js';
import { checkFilter } from '../shared/check-filter.js';
import { checkOptionsOf } from '../shared/fetcher.js';
import { conditionQuery } from './condition-query.js';
import { isModel } from './internals.js';
import { Reader } from './reader.js';

/** The options of `mongooseWhere`. */
export interface MongooseWhereOptions {
  /** The session in which to list related documents, such as a transaction's. */
  readonly session?: ClientSession;
  /** The most documents that one step through a `ref` or a populate virtual may list. Default: 10,000. */
  readonly maxIds?: number;
  /** Vouches that neither the query nor its collections have a collation, which makes tests of text quicker. */
  readonly exactText?: boolean;
}

/** It fits the filter type of any model. */
type Where = { $and: Record<never, never>[] };

/**
 * A query filter for exactly the documents of a filter, to use as `{ $and: [mine, where] }`, in
 * `updateMany` and `deleteMany` too. Rejects, naming the rule, if MongoDB cannot say it exactly.
 */
export function mongooseWhere(
  model: { readonly modelName: string },
  filter: RowFilter,
  options: MongooseWhereOptions = {},
): Promise<Where> {
  // To Mongoose, a bare promise is an empty filter, which matches every document.
  return Object.defineProperty(whereOf(model, filter, options), '$and', {
    enumerable: true,
    get() {
      throw new Error('mongooseWhere gives a promise. Await it before you use it in a query.');
    },
  });
}

async function whereOf(
  model: unknown,
  filter: RowFilter,
  options: MongooseWhereOptions,
): Promise<Where> {
  if (!isModel(model))
    throw new Error(`Expected mongooseWhere to get a model, got ${describeKind(model)}.`);
  checkFilter(filter);
  checkOptionsOf('mongooseWhere', options, [], ['session', 'maxIds', 'exactText']);
  const collection = {
    model,
    reader: new Reader(undefined, options.session),
    maxIds: maxIdsOf(options),
    hasExactText: options.exactText === true,
  };
  const query =
    filter.kind === 'condition'
      ? await conditionQuery(filter.condition, collection)
      : filter.kind === 'everything';
  // Under `$and`, no other condition of the app's query can merge with a part of it.
  return { $and: [query === true ? {} : query || { _id: model.base.trusted({ $in: [] }) }] };
}

/** The `maxIds` of some options. Throws if it is no limit. */
export function maxIdsOf({ maxIds = 10_000 }: { readonly maxIds?: number }): number {
  if (typeof maxIds === 'number' && maxIds >= 1) return maxIds;
  throw new Error(`Expected maxIds to be a number of at least 1, got ${quote(maxIds)}.`);
}
