// All that is read of Prisma beyond its public API.
import { sortOf } from '../../policy/wording.js';
import { parseSchema, type Model, type Schema } from './schema.js';

interface Client {
  readonly _engineConfig?: { readonly inlineSchema?: unknown; readonly activeProvider?: unknown };
}

/** By their text, since each transaction and extension has a client object of its own. */
const schemas = new Map<string, Schema>();

/** The schema that a Prisma client was generated from. */
export function schemaOf(client: unknown): Schema {
  const { inlineSchema: text, activeProvider: provider } =
    (client as Client | undefined)?._engineConfig ?? {};
  if (typeof text === 'string' && typeof provider === 'string') {
    const schema = schemas.get(text) ?? parseSchema(text, provider);
    schemas.set(text, schema);
    if (schema.models.size > 0) return schema;
  }
  throw new Error(
    `Expected a client of Prisma 6 or 7, got ${sortOf(client)} without a schema in ` +
      '_engineConfig.inlineSchema. If it is a Prisma client, its version is not supported.',
  );
}

/** The model of a delegate such as `prisma.ticket`. */
export function modelOf(delegate: unknown): Model {
  const { $name, $parent } = (delegate ?? {}) as { $name?: unknown; $parent?: unknown };
  const model = typeof $name === 'string' && schemaOf($parent).models.get($name);
  if (model) return model;
  throw new Error(
    `Expected a model of a Prisma 6 or 7 client, such as prisma.ticket, got ${sortOf(delegate)} ` +
      'whose $name names none.',
  );
}
