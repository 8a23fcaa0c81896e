// What the adapter reads of Mongoose 8 and 9, much of which their declarations leave out.
import type { ClientSession, Connection } from 'mongoose';
import type { Maybe } from '../../policy/control-flow.js';

/** One path of a schema. */
export interface SchemaType {
  readonly instance: string;
  readonly options: {
    readonly ref?: unknown;
    readonly refPath?: unknown;
    readonly default?: unknown;
    readonly get?: unknown;
    readonly immutable?: unknown;
  };
  readonly selected?: boolean;
  readonly defaultValue?: unknown;
  readonly getters: readonly unknown[];
  readonly setters: readonly unknown[];
  /** Of a subdocument, or of an array of them. */
  readonly schema?: ModelSchema;
  /** An array's elements: Mongoose 9 has the first name, and 8 the second. */
  readonly embeddedSchemaType?: SchemaType;
  readonly caster?: SchemaType;
  cast(value: unknown): unknown;
  applySetters(value: unknown): unknown;
  applyGetters(value: unknown): unknown;
}

/** A schema. Nested paths have dots in their names. */
export interface ModelSchema {
  readonly paths: Readonly<Partial<Record<string, SchemaType>>>;
  readonly virtuals: Readonly<Partial<Record<string, { readonly options: VirtualOptions }>>>;
  readonly discriminators?: Readonly<Record<string, ModelSchema>>;
  readonly discriminatorMapping?: {
    readonly key: string;
    readonly value: unknown;
    readonly isRoot: boolean;
  };
  readonly nested: object;
  readonly statics: Readonly<Record<string, unknown>>;
  readonly $timestamps?: { readonly createdAt?: string; readonly updatedAt?: string };
  readonly options: {
    readonly discriminatorKey?: string;
    readonly versionKey?: string | false;
    readonly collation?: unknown;
  };
  readonly s: {
    readonly hooks: {
      readonly _posts: ReadonlyMap<string, readonly unknown[]>;
      createWrapper(name: string, method: unknown, context: null, options: object): unknown;
    };
  };
  indexes(): [fields: object, options: { unique?: unknown; partialFilterExpression?: unknown }][];
}

/** What makes a virtual one that `populate` fills. */
export interface VirtualOptions {
  readonly ref?: unknown;
  readonly refPath?: unknown;
  readonly localField?: unknown;
  readonly foreignField?: unknown;
  readonly justOne?: boolean;
  readonly count?: unknown;
  readonly match?: unknown;
  readonly limit?: unknown;
  readonly skip?: unknown;
  readonly perDocumentLimit?: unknown;
  readonly options?: { readonly limit?: unknown; readonly skip?: unknown };
}

/** A `find` query. */
export interface FindQuery extends PromiseLike<object[]> {
  _find: () => Promise<object[]>;
  populate: (paths?: unknown) => FindQuery;
  mongooseOptions(): { readonly populate?: object };
  lean(isLean: boolean): FindQuery;
  projection(select?: string | object): Record<string, unknown> | null | undefined;
  selectedInclusively(): boolean;
  setOptions(options: object): unknown;
}

/** A model. */
export interface MongooseModel {
  readonly modelName: string;
  readonly schema: ModelSchema;
  readonly db: Connection;
  readonly discriminators?: Readonly<Record<string, MongooseModel>>;
  readonly collection: {
    /** It gives a promise while the connection is not yet open. */
    find(filter: object, options: object): Maybe<{ toArray(): Promise<{ _id: unknown }[]> }>;
  };
  readonly base: {
    readonly Model: { readonly $__insertMany?: unknown };
    trusted(operators: object): object;
    readonly transactionAsyncLocalStorage?: { getStore(): { session?: ClientSession } | undefined };
  };
  find(filter: object, projection: string, options: object): FindQuery;
  hydrate(document: object): object;
  populate(documents: object[], options: object[]): Promise<object[]>;
}

/** Whether something is a model of Mongoose. */
export function isModel(value: unknown): value is MongooseModel {
  return (
    typeof value === 'function' && typeof (value as Partial<MongooseModel>).modelName === 'string'
  );
}

/** Where a guarded model has the one that it wraps. Global, as it may be of the package's other build. */
export const UNGUARDED = Symbol.for('absinthe-permission:unguarded-model');

/** The model that a guarded one wraps; any other as it is. */
export function unguarded<Model extends MongooseModel>(model: Model): Model {
  return (Reflect.get(model, UNGUARDED) as Model | undefined) ?? model;
}

/** The model that a connection has under a name. */
export function modelOn(connection: Connection, name: string): MongooseModel | undefined {
  const model: unknown = connection.models[name];
  return isModel(model) ? model : undefined;
}

/** The type of an array's elements; any other type as it is. */
export function getElementType(type: SchemaType): SchemaType {
  return type.instance === 'Array' ? (type.embeddedSchemaType ?? type.caster ?? type) : type;
}

const NO_DOCUMENT = new Proxy(
  {},
  {
    get() {
      throw new Error('There is no document.');
    },
  },
);

/** The value of an option that may be a function of the document. Throws if it reads the document. */
export function withoutDocument(option: unknown): unknown {
  const isComputed = typeof option === 'function' && !isModel(option);
  return isComputed ? option.call(NO_DOCUMENT, NO_DOCUMENT) : option;
}

/** Whether a unique index makes some paths name at most one document. */
export function isUnique({ schema }: MongooseModel, paths: readonly string[]): boolean {
  const covers = (fields: object): boolean =>
    Object.keys(fields).every((each) => paths.includes(each));
  return (
    paths.includes('_id') ||
    schema
      .indexes()
      .some(
        ([fields, options]) => options.unique && !options.partialFilterExpression && covers(fields),
      )
  );
}
