// Small helpers that read the structure of a GraphQL schema.
import {
  getArgumentValues,
  getNamedType,
  getNullableType,
  isAbstractType,
  isInputObjectType,
  isInterfaceType,
  isListType,
  isObjectType,
  Kind,
  type GraphQLField,
  type GraphQLNamedType,
  type GraphQLObjectType,
  type GraphQLSchema,
  type GraphQLType,
} from 'graphql';

/** A field of an object or interface type. */
export type SchemaField = GraphQLField<unknown, unknown>;

/** What arguments, input fields and output fields have in common. */
export interface SchemaMember {
  readonly name: string;
  readonly type: GraphQLType;
}

/** What a resolver gets for an omitted argument or input field; undefined if it has no default. */
export function getDefaultValue(slot: SchemaMember): unknown {
  const declared = slot as { default?: unknown; defaultValue?: unknown };
  if (declared.default === undefined) return declared.defaultValue;
  // graphql 17 keeps a default as a client would send it, and coerces it when it is used.
  const omitting = { kind: Kind.FIELD, name: { kind: Kind.NAME, value: slot.name } } as const;
  return getArgumentValues({ args: [slot] } as unknown as SchemaField, omitting)[slot.name];
}

/** The fields of a type; undefined for a scalar, an enum or a union. */
export function listMembers(type: GraphQLNamedType): SchemaMember[] | undefined {
  return hasFields(type) ? Object.values<SchemaMember>(type.getFields()) : undefined;
}

/** Whether a type has fields. */
export function hasFields(
  type: GraphQLNamedType,
): type is Extract<GraphQLNamedType, { getFields: unknown }> {
  return isObjectType(type) || isInterfaceType(type) || isInputObjectType(type);
}

/** The schema's own types, without those of introspection. */
export function listTypes(schema: GraphQLSchema): GraphQLNamedType[] {
  return Object.values(schema.getTypeMap()).filter(({ name }) => !name.startsWith('__'));
}

/** The query, mutation and subscription types. */
export function listRootTypes(schema: GraphQLSchema): GraphQLObjectType[] {
  return [schema.getQueryType(), schema.getMutationType(), schema.getSubscriptionType()].flatMap(
    (type) => type ?? [],
  );
}

/** The object types that a value of a type can have. */
export function listObjectTypes(
  schema: GraphQLSchema,
  type: GraphQLNamedType,
): readonly GraphQLObjectType[] {
  if (isAbstractType(type)) return schema.getPossibleTypes(type);
  return isObjectType(type) ? [type] : [];
}

/** How many lists wrap a type. */
export function countListLevels(type: GraphQLType): number {
  const nullable = getNullableType(type);
  return isListType(nullable) ? 1 + countListLevels(nullable.ofType) : 0;
}

/** The type of a list's items, at any depth; any other type as it is. */
export function getItemType(type: GraphQLType): GraphQLType {
  const nullable = getNullableType(type);
  return isListType(nullable) ? getItemType(nullable.ofType) : type;
}

/** The `node` field of a Relay edge type; undefined for any other type. */
export function findNodeField(type: GraphQLNamedType): SchemaField | undefined {
  if (!isObjectType(type)) return undefined;
  const { node, cursor } = type.getFields();
  const isEdge = cursor !== undefined || type.name.endsWith('Edge');
  return isEdge && node && countListLevels(node.type) === 0 ? node : undefined;
}

/** The `edges` field of a Relay connection type; undefined for any other type. */
export function findEdgesField(type: GraphQLNamedType): SchemaField | undefined {
  const edges = isObjectType(type) ? type.getFields().edges : undefined;
  return edges && findNodeField(getNamedType(edges.type)) ? edges : undefined;
}

/** The types that a subgraph's `_entities` can be asked for. */
export function listEntityTypes(schema: GraphQLSchema): GraphQLNamedType[] {
  const field = schema.getQueryType()?.getFields()._entities;
  const objects = field ? listObjectTypes(schema, getNamedType(field.type)) : [];
  return [...new Set(objects.flatMap((type) => [type, ...type.getInterfaces()]))];
}

/** Everything that can be reached from `start`, itself included. Cycles are fine. */
export function closure<T>(start: Iterable<T>, next: (item: T) => Iterable<T>): T[] {
  const found = new Set(start);
  for (const item of found) for (const other of next(item)) found.add(other);
  return [...found];
}
