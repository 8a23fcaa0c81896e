// The guarded Mongoose model: a subclass of the app's, whose collection and connection are guarded.
import { describeKind } from '../../../policy/messages.js';
import { checkHandleOptions, unknownMethod, type HandleOptions } from '../../shared/handle.js';
import { isModel, UNGUARDED, unguarded, type MongooseModel } from '../internals.js';
import { copyBson, type Bson } from './arguments.js';
import { guardCollection, guardConnection } from './driver.js';
import { populate } from './populate.js';
import { Statement } from './statement.js';

/** These throw at once. Any other way to the same end throws at the guarded collection. */
const REFUSED = [
  '$where',
  'bulkSave',
  'bulkWrite',
  'cleanIndexes',
  'clientEncryption',
  'createCollection',
  'createIndexes',
  'createSearchIndex',
  'createSearchIndexes',
  'diffIndexes',
  'discriminator',
  'dropSearchIndex',
  'ensureIndexes',
  'estimatedDocumentCount',
  'findOneAndReplace',
  'listIndexes',
  'listSearchIndexes',
  'recompileSchema',
  'replaceOne',
  'syncIndexes',
  'updateSearchIndex',
  'useConnection',
  'watch',
] as const;

/**
 * A Mongoose model that reads and writes only what its caller may.
 * @example
 * constructor(@Inject('POSTS') private readonly posts: GuardedModel<Model<Post>>) {}
 */
export type GuardedModel<Model> = Omit<Model, (typeof REFUSED)[number]> &
  (Model extends new (...args: infer Args) => infer Document
    ? new (...args: Args) => Document
    : unknown);

/** A model as a class. */
type ModelClass = MongooseModel & Bson & (new (...args: unknown[]) => object);

/**
 * Wraps a model, so that the rules hold on each of its queries and on the documents that they give.
 * @example
 * const posts = guardedModel(this.posts, { permissions, context });
 * await posts.updateOne({ _id: id }, body);
 */
export function guardedModel<Model extends { readonly modelName: string }>(
  model: Model,
  options: HandleOptions,
): GuardedModel<Model> {
  if (!isModel(model))
    throw new Error(`Expected guardedModel to get a model, got ${describeKind(model)}.`);
  checkHandleOptions('guardedModel', options);
  const made = new Map<MongooseModel, MongooseModel>();
  const guard = (given: unknown): MongooseModel => {
    const real = unguarded(given as MongooseModel) as ModelClass;
    if (!made.has(real)) made.set(real, subclass(real, real, options, guard));
    return made.get(real) as MongooseModel;
  };
  return guard(model) as never;
}

/** `judged` is the model whose rules hold. For a discriminator that is reached through its base, it is the base. */
function subclass(
  real: ModelClass,
  judged: MongooseModel,
  options: HandleOptions,
  guard: (model: unknown) => MongooseModel,
): ModelClass {
  const kinds = Object.entries(real.discriminators ?? {}).map(
    ([name, kind]) => [name, subclass(kind as ModelClass, judged, options, guard)] as const,
  );
  function Guarded(...args: unknown[]): object {
    const document = Reflect.construct(real, args, Guarded) as object;
    // For a discriminator's key, Mongoose's constructor gives a document of that unguarded model.
    const [, kind] = kinds.find(([, each]) => unguarded(each) === document.constructor) ?? [];
    if (kind) Object.setPrototypeOf(document, kind.prototype as object);
    if (kind || document instanceof Guarded) return document;
    throw new Error(`${real.modelName} got a discriminator after guardedModel wrapped it.`);
  }
  const guarded = Object.setPrototypeOf(Guarded, real) as ModelClass;
  const prototype = Object.setPrototypeOf(Guarded.prototype, real.prototype as object) as object;

  const collection = guardCollection(judged, options);
  const db = guardConnection(real.db, guard);
  replace(guarded, real.collection, () => collection);
  replace(guarded, real.db, () => db);
  replace(prototype, real.collection, (document) => guardCollection(judged, options, document));
  replace(prototype, real.db, () => db);

  const members: Bson = {
    ...Object.fromEntries(REFUSED.map((name) => [name, unknownMethod(name)])),
    ...rebindHooked(real),
    [UNGUARDED]: real,
    discriminators: real.discriminators && Object.fromEntries(kinds),
    populate: (documents: unknown, paths: unknown) => populate(real, guard, documents, paths),
    create: (...args: unknown[]) => create(guarded, judged, options, args),
  };
  return Object.defineProperties(guarded, Object.getOwnPropertyDescriptors(members));
}

/** Overrides each inherited property that holds a value. Mongoose keeps some under private symbols. */
function replace(heir: object, value: object, get: (holder: object) => object): void {
  for (let above: unknown = heir; (above = Object.getPrototypeOf(above));)
    for (const key of Reflect.ownKeys(above)) {
      if (Object.getOwnPropertyDescriptor(above, key)?.value !== value) continue;
      Object.defineProperty(heir, key, {
        configurable: true,
        get(this: object) {
          return get(this);
        },
      });
    }
}

/** Mongoose 8 binds `insertMany`, and each static that has middleware, to the unguarded model. */
function rebindHooked({ base, schema, ...statics }: ModelClass): Bson {
  const insertMany = base.Model.$__insertMany;
  if (!insertMany) return {};
  const hooked = Object.keys(schema.statics).filter(
    (name) => statics[name] !== schema.statics[name],
  );
  const settings = { useErrorHandlers: true, numCallbackParams: 1 };
  return {
    ...Object.fromEntries(hooked.map((name) => [name, unknownMethod(name)])),
    $__insertMany: schema.s.hooks.createWrapper('insertMany', insertMany, null, settings),
  };
}

/** Mongoose saves several documents one by one, so all are checked before the first is written. */
async function create(
  guarded: ModelClass,
  judged: MongooseModel,
  options: HandleOptions,
  args: unknown[],
): Promise<unknown> {
  const [first, settings] = args;
  const given: unknown[] = Array.isArray(first) ? first : args.filter(Boolean);
  const run = unguarded(guarded).create as (...args: unknown[]) => unknown;
  if (given.length < 2) return run.apply(guarded, args);

  const documents = given.map((each) => (each instanceof guarded ? each : new guarded(each)));
  const statement = new Statement(judged, options, Array.isArray(first) ? (settings as Bson) : {});
  await statement.checkCreate(copyBson(documents) as Bson[]);
  return run.apply(guarded, Array.isArray(first) ? [documents, settings] : documents);
}
