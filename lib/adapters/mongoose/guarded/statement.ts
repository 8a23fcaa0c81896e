// Holds one call of the driver to the rules. By then Mongoose has run its casts, setters and middleware.
import { isDeepStrictEqual } from 'node:util';
import type { ClientSession } from 'mongoose';
import type { ModelAccess, RecordValues } from '../../../enforcement/model-access.js';
import type { Table } from '../../../records/fetchers/fetcher.types.js';
import type { RowFilter } from '../../../records/filters/row-filter.js';
import { openAccess, unguardable, type HandleOptions } from '../../shared/handle.js';
import { ifExpressible } from '../../shared/translate.js';
import { getFields, type DocumentFields } from '../fields.js';
import { isModel, isUnique, type MongooseModel } from '../internals.js';
import { Reader } from '../reader.js';
import type { MongooseTable } from '../table.js';
import { conditionQuery } from '../where.js';
import { checkStages, copyBson, readFilter, readOptions, type Bson } from './arguments.js';
import { changedValues, listWrites, newValues, readEqualities, readUpdate } from './values.js';

const NO_DOCUMENT = { _id: { $in: [] } };

/** One statement of one caller. Each method copies its arguments before it waits. */
export class Statement {
  private readonly options: Bson;
  private readonly reader: Reader;
  private readonly access: ModelAccess;

  constructor(
    private readonly model: MongooseModel,
    handle: HandleOptions,
    options: Bson | undefined,
  ) {
    this.options = readOptions(options);
    this.reader = new Reader(model.db, this.options.session as ClientSession | undefined);
    const owns = ({ target, connectionOf }: Table & { target?: unknown }): boolean =>
      isModel(target) &&
      (target.db === model.db || (!!connectionOf && target.modelName in model.db.models));
    this.access = openAccess(handle, {
      fetchersName: 'mongooseFetchers',
      owns,
      connection: this.reader,
    });
  }

  /** A document that the caller may not read is not there. `before` are the arguments before the filter. */
  async read(method: string, given: Bson | undefined, ...before: unknown[]): Promise<unknown> {
    const filter = readFilter(given);
    const readable = await this.readable();
    this.checkPositions(Object.keys(this.options.projection ?? {}), readable);
    return this.send(method, ...before, narrow(filter, readable));
  }

  async aggregate(given: Bson[]): Promise<unknown> {
    const pipeline = copyBson(given);
    checkStages(pipeline);
    // `$text` works only in the first stage.
    const first = pipeline[0]?.$match ? (pipeline.shift()?.$match as Bson) : {};
    return this.send('aggregate', [{ $match: narrow(first, await this.readable()) }, ...pipeline]);
  }

  async insert(method: string, given: Bson | Bson[]): Promise<unknown> {
    const documents = copyBson(given);
    await this.checkCreate([documents].flat());
    return this.send(method, documents);
  }

  /** Rejects unless the caller may create each of some documents. */
  checkCreate(documents: readonly Bson[]): Promise<void> {
    const { modelName, schema } = this.model;
    for (const document of documents) this.checkKind(document);
    return this.access.checkCreate(
      modelName,
      documents.map((document) => newValues(schema, document)),
    );
  }

  async delete(method: string, given: Bson | undefined): Promise<unknown> {
    const filter = readFilter(given);
    return this.send(method, narrow(filter, await this.writable(method, filter)));
  }

  /** An upsert is checked as the update or the create that it turns out to be, and writes only as that. */
  async update(method: string, givenFilter: Bson | undefined, given: unknown): Promise<unknown> {
    const [filter, update] = [readFilter(givenFilter), readUpdate(given)];
    const { modelName, schema } = this.model;
    const paths = listWrites(update).map(([, path]) => path);
    const equalities = this.options.upsert ? readEqualities(filter) : undefined;

    if (!equalities || (await this.exists(narrow(filter, await this.readable())))) {
      const writable = await this.writable(method, filter, changedValues(schema, update));
      this.checkPositions(paths, writable);
      this.options.upsert = false;
      return this.send(method, narrow(filter, writable), update);
    }

    if (isUnique(this.model, Object.keys(equalities)) && (await this.exists(filter)))
      await this.access.refuse();
    for (const [operator, path] of listWrites(update)) {
      if (operator !== '$set' && path in equalities)
        throw unguardable(`${operator} on ${path} in an upsert whose filter gives it`);
      delete equalities[path];
    }
    const $setOnInsert = { ...equalities, ...update.$setOnInsert };
    this.checkKind({ ...$setOnInsert, ...update.$set });
    await this.access.checkCreate(modelName, [newValues(schema, $setOnInsert, update)]);
    // The filter matches nothing, so a document that has appeared since the check is not updated.
    return this.send(method, NO_DOCUMENT, { ...update, $setOnInsert });
  }

  /** Checks the documents that a write matches, and gives a filter for just those, while they still qualify. */
  private async writable(method: string, filter: Bson, changes?: RecordValues): Promise<Bson> {
    const isMany = method.endsWith('Many');
    const readable = await this.readable();
    const { keys, filter: allowed } = await this.access.checkWrite(
      this.model.modelName,
      changes ? 'update' : 'delete',
      (_, limit) => this.findKeys(narrow(filter, readable), isMany ? limit : 1),
      changes,
    );
    if (keys.length === 0) return NO_DOCUMENT;
    const ids = keys.map(([id]) => id);
    if (!isMany && this.options.collation && typeof ids[0] === 'string')
      throw unguardable('a collation in a write of one document whose _id is text');
    const byKey = { _id: this.model.base.trusted({ $in: ids }) };
    const stillAllowed = await ifExpressible(() => this.toQuery(allowed, byKey));
    return { $and: [byKey, readable, stillAllowed ?? {}] };
  }

  /** `$` stands for the index that the filter matched, which may be one in an array of the rule's. */
  private checkPositions(paths: readonly string[], rule: Bson): void {
    const positional = paths.find((path) => path.split('.').includes('$'));
    if (positional !== undefined && testsArray(getFields(this.model), rule))
      throw unguardable(
        `the $ in ${positional} where a rule reads an array`,
        'Use arrayFilters in an update, or $elemMatch in a projection.',
      );
  }

  private async readable(): Promise<Bson> {
    const rule = await this.toQuery(await this.access.readFilter(this.model.modelName));
    const kind = findKind(this.model);
    return kind ? narrow(kind, rule) : rule;
  }

  private checkKind(document: Bson): void {
    for (const [key, value] of Object.entries(findKind(this.model) ?? {}))
      if (!isDeepStrictEqual(document[key], value))
        throw unguardable(
          `a new document whose ${key} is not that of ${this.model.modelName}`,
          'Create it through its own model.',
        );
  }

  private async toQuery(filter: RowFilter, among?: Bson): Promise<Bson> {
    const { model, reader } = this;
    if (filter.kind !== 'condition') return filter.kind === 'everything' ? {} : NO_DOCUMENT;
    const { maxIds } = (this.access.table(model.modelName) as MongooseTable).source;
    const scope = among && ((): Promise<Bson> => Promise.resolve(among));
    const query = await conditionQuery(filter.condition, { model, reader, maxIds, scope });
    return query === true ? {} : query || NO_DOCUMENT;
  }

  private async exists(filter: Bson): Promise<boolean> {
    return (await this.findKeys(filter, 1)).length > 0;
  }

  private async findKeys(filter: Bson, limit: number): Promise<unknown[][]> {
    const { session, sort, collation, hint, maxTimeMS } = this.options;
    const options = { session, sort, collation, hint, maxTimeMS, readPreference: 'primary' };
    const { collection } = this.model;
    const cursor = await collection.find(filter, { ...options, limit, projection: { _id: 1 } });
    return (await cursor.toArray()).map(({ _id }) => [_id]);
  }

  private send(method: string, ...args: unknown[]): unknown {
    const { collection } = this.model;
    const run = Reflect.get(collection, method) as (...args: unknown[]) => unknown;
    return run.call(collection, ...args, this.options);
  }
}

function narrow(filter: Bson, rule: Bson): Bson {
  return { $and: [filter, rule] };
}

/** A discriminator's key and value. Its rules say nothing of the collection's other documents. */
function findKind({ schema }: MongooseModel): Bson | undefined {
  const mapping = schema.discriminatorMapping;
  return mapping && !mapping.isRoot ? { [mapping.key]: mapping.value } : undefined;
}

/** Whether a filter tests an array. The operands of `$and`, `$or` and `$nor` are filters too. */
function testsArray(fields: DocumentFields, filter: Bson): boolean {
  return Object.entries(filter).some(([key, test]) =>
    key.startsWith('$') && Array.isArray(test)
      ? (test as Bson[]).some((part) => testsArray(fields, part))
      : meetsArray(fields, key.split('.')),
  );
}

function meetsArray(fields: DocumentFields, [name = '', ...rest]: string[]): boolean {
  const found = fields.get(name);
  const field = found?.kind === 'link' ? found.local : found;
  if (field && 'type' in field && field.type.instance === 'Array') return true;
  return !!field && 'fields' in field && meetsArray(field.fields, rest);
}
