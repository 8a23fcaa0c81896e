// Checks the filters, pipelines and options that Mongoose hands to the driver, by lists of what is safe.
import { types } from 'node:util';
import { isPlainObject } from '../../../policy/values/client-data.js';
import { unguardable } from '../../shared/handle.js';

/** A document, a filter, an update or options, as the driver takes them. */
export type Bson = Record<string, unknown>;

const words = (text: string): ReadonlySet<string> => new Set(text.split(/\s+/));

/** MongoDB may evaluate these on a hidden document, so none may fail with its values in the message. */
const COMPARISONS = '$and $or $not $eq $ne $gt $gte $lt $lte';
const EXPRESSION_OPERATORS = words(`${COMPARISONS} $literal`);
const FILTER_OPERATORS = words(`${COMPARISONS} $nor $in $nin $exists $type $regex $options $mod $all
  $size $elemMatch $bitsAllClear $bitsAllSet $bitsAnyClear $bitsAnySet $comment $expr $text $search
  $language $caseSensitive $diacriticSensitive $geoWithin $geoIntersects $geometry $box $center
  $centerSphere $polygon $near $nearSphere $minDistance $maxDistance`);

const STAGES =
  words(`$match $project $addFields $set $unset $group $sort $skip $limit $count $unwind
  $facet $bucket $bucketAuto $sortByCount $replaceRoot $replaceWith $sample $setWindowFields`);

const OPTIONS = words(`session projection sort skip limit collation hint comment maxTimeMS timeoutMS
  batchSize allowDiskUse noCursorTimeout cursor readPreference readConcern writeConcern w j wtimeout
  signal upsert arrayFilters returnDocument includeResultMetadata ordered useBigInt64`);

/** A copy as the driver would send it, so that nothing changes between the check and the query. */
export function copyBson<Value>(value: Value): Value {
  const { toBSON } = Object(value) as { toBSON?: unknown };
  const sent: unknown = typeof toBSON === 'function' ? toBSON.call(value) : value;
  if (Array.isArray(sent)) return Array.from(sent, copyBson) as Value;
  if (types.isDate(sent)) return new Date(sent) as Value;
  if (!types.isMap(sent) && !isPlainObject(sent)) return sent as Value;
  const entries = types.isMap(sent) ? [...sent] : Object.entries(sent);
  return Object.fromEntries(entries.map(([key, each]) => [key, copyBson(each)])) as Value;
}

/** A copy of a filter. Throws for an operator that could betray a hidden document. */
export function readFilter(given: Bson = {}): Bson {
  const filter = copyBson(given);
  checkOperators(filter, FILTER_OPERATORS);
  return filter;
}

function checkOperators(value: unknown, allowed: ReadonlySet<string>): void {
  if (!Array.isArray(value) && !isPlainObject(value)) return;
  for (const [key, each] of Object.entries(value)) {
    if (key.startsWith('$') && !allowed.has(key)) throw unguardable(`${key} in a filter`);
    checkOperators(each, key === '$expr' ? EXPRESSION_OPERATORS : allowed);
  }
}

/** Throws for a stage that may read or write anything but the documents that flow into it. */
export function checkStages(pipeline: readonly Bson[]): void {
  for (const [name, value] of pipeline.flatMap(Object.entries<unknown>)) {
    if (!STAGES.has(name)) throw unguardable(`the stage ${name}`);
    if (name === '$match') checkOperators(value, FILTER_OPERATORS);
    if (name === '$facet') Object.values(value as Record<string, Bson[]>).forEach(checkStages);
  }
}

/** The options for the driver. Mongoose also passes on its own and its plugins', which are left out. */
export function readOptions(given: Bson = {}): Bson {
  const refused = ['explain', 'out', 'tailable'].find((name) => given[name]);
  if (refused) throw unguardable(`the option ${refused}`);
  return Object.fromEntries(Object.entries(given).filter(([name]) => OPTIONS.has(name)));
}
