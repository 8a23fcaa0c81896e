// All that is read of Prisma beyond its public API.
import { describeKind } from '../../policy/messages.js';
import { parseSchema, type ParsedModel, type ParsedSchema } from './schema.js';

interface Client {
  readonly _engineConfig?: { readonly inlineSchema?: unknown; readonly activeProvider?: unknown };
  readonly _globalOmit?: Partial<Record<string, Partial<Record<string, unknown>>>>;
  readonly _extensions?: {
    getAllQueryCallbacks?(model: string, operation: string): unknown[];
    getAllComputedFields?(model: string): object | undefined;
  };
}

/** Parsed schemas, cached by their text, since each transaction and extension has its own client object. */
const schemas = new Map<string, ParsedSchema>();

/** The schema that a Prisma client was generated from. */
export function readSchema(client: unknown): ParsedSchema {
  const { inlineSchema: text, activeProvider: provider } =
    (client as Client | undefined)?._engineConfig ?? {};
  if (typeof text === 'string' && typeof provider === 'string') {
    const schema = schemas.get(text) ?? parseSchema(text, provider);
    schemas.set(text, schema);
    if (schema.models.size > 0) return schema;
  }
  throw new Error(
    `Expected a client of Prisma 6 or 7, got ${describeKind(client)} without a schema in ` +
      '_engineConfig.inlineSchema. If it is a Prisma client, its version is not supported.',
  );
}

/** The name under which a client has a model: `ticket` for `Ticket`. */
export function delegateName({ name }: ParsedModel): string {
  return name.charAt(0).toLowerCase() + name.slice(1);
}

/** What stands for a column in a condition on another column of its row. */
export function getFieldReference(client: object, model: ParsedModel, column: string): unknown {
  const { fields } = Reflect.get(client, delegateName(model)) as {
    fields: Record<string, unknown>;
  };
  // Prisma would drop a condition on undefined, and find every row.
  if (fields[column]) return fields[column];
  throw new Error(`This Prisma client has no field reference for ${model.name}.${column}.`);
}

/** Whether a client's global `omit` leaves a column out of its results. */
export function omits(client: object, model: ParsedModel, column: string): boolean {
  return (client as Client)._globalOmit?.[delegateName(model)]?.[column] === true;
}

/** Whether a result extension gives a field of a model another value than the stored one. */
export function computes(client: object, model: ParsedModel, field: string): boolean {
  return field in ((client as Client)._extensions?.getAllComputedFields?.(model.name) ?? {});
}

/** Whether a query extension may change which rows a model's `findMany` gives. */
export function extendsQueries(client: object, model: ParsedModel): boolean {
  const { _extensions: extensions } = client as Client;
  return extensions?.getAllQueryCallbacks?.(delegateName(model), 'findMany').length !== 0;
}

/** The client that reads the primary database, where the extension for read replicas is in use. */
export function getPrimaryClient(client: object): object {
  const extended = client as { $primary?: () => object; $extends?: unknown };
  // A transaction's client has no `$extends`, and is on the primary. `$primary()` may leave the
  // transaction: it knows one by its lack of `$transaction`, which Prisma 7.10 has there too.
  return extended.$extends && extended.$primary ? extended.$primary() : client;
}

/** Whether a client is a transaction's. */
export function isTransaction(client: object): boolean {
  return !(client as { $extends?: unknown }).$extends;
}

/** The model of a delegate such as `prisma.ticket`. */
export function readModel(delegate: unknown): ParsedModel {
  const { $name, $parent } = (delegate ?? {}) as { $name?: unknown; $parent?: unknown };
  const model = typeof $name === 'string' && readSchema($parent).models.get($name);
  if (model) return model;
  throw new Error(
    `Expected a model of a Prisma 6 or 7 client, such as prisma.ticket, got ${describeKind(delegate)} ` +
      'whose $name names none.',
  );
}
