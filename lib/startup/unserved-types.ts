// Types that have rules but are in no schema: those of the `types` option, and fetchers' keys in the
// `rules` option. Rules are planned against a copy of the schema that has them, and is never served.
import type { Type } from '@nestjs/common';
import { GraphQLSchemaFactory, type BuildSchemaOptions } from '@nestjs/graphql';
import {
  GraphQLInputObjectType,
  GraphQLInterfaceType,
  GraphQLList,
  GraphQLNonNull,
  GraphQLObjectType,
  GraphQLSchema,
  GraphQLUnionType,
  isInputObjectType,
  isInterfaceType,
  isListType,
  isNonNullType,
  isObjectType,
  isUnionType,
  type GraphQLNamedType,
  type GraphQLType,
} from 'graphql';
import type { Endpoint } from '../nest-internals/container.js';
import {
  forgetBuiltTypes,
  getClassTypeName,
  getTypeMetadata,
  markWith,
} from '../nest-internals/type-metadata.js';
import { listTypes } from '../plans/shapes.js';
import type { SetUp } from './set-up.js';

/** Makes a type for each class and name that none of the app's schemas has. */
export async function buildUnservedTypes(
  { settings, declarations, problems }: SetUp,
  schemas: readonly GraphQLSchema[],
  factory: GraphQLSchemaFactory,
  options: BuildSchemaOptions | undefined,
): Promise<GraphQLNamedType[]> {
  const findServed = (name: string): GraphQLNamedType | undefined =>
    schemas.map((schema) => schema.getType(name)).find(Boolean);
  const byName = new Map<string, Type>();
  for (const target of new Set(settings.options.types)) {
    const name = getClassTypeName(target);
    const served = findServed(name);
    const isServed = served && getTypeMetadata(target).output;
    if (byName.has(name) || (served && !isServed) || !/^[_A-Za-z]\w*$/.test(name))
      problems.add(`types (${name})`, 'Expected a class with a name that no other type has.');
    else if (!isServed) byName.set(name, target);
  }

  const orphanedTypes = [...byName.values()].filter((target) => getTypeMetadata(target).output);
  if (orphanedTypes.length > 0) forgetBuiltTypes(factory);
  const built =
    orphanedTypes.length > 0 &&
    (await factory
      .create([], { ...options, orphanedTypes, skipCheck: true })
      .catch((error: Error) => void problems.add('types', error.message)));
  const objectTypes = built ? listTypes(built) : [];
  const keys = [...declarations.configured.keys()].filter(
    (name) => settings.fetchers.has(name) && !findServed(name) && /^[_A-Za-z]\w*$/.test(name),
  );
  const withoutFields = [...new Set([...byName.keys(), ...keys])]
    .filter((name) => !objectTypes.some((type) => type.name === name))
    .map(
      (name) => new GraphQLObjectType({ name, fields: {}, extensions: markWith(byName.get(name)) }),
    );
  return [...objectTypes, ...withoutFields];
}

/** A schema with more types. Where their fields name one that it has, they lead to that one. */
export function addTypes(schema: GraphQLSchema, types: readonly GraphQLNamedType[]): GraphQLSchema {
  if (types.length === 0) return schema;
  const copies = new Map<string, GraphQLNamedType>();
  const link = <Linked extends GraphQLType>(type: Linked): Linked => {
    if (isListType(type)) return new GraphQLList(link(type.ofType)) as Linked;
    if (isNonNullType(type)) return new GraphQLNonNull(link(type.ofType)) as Linked;
    const { name } = type as GraphQLNamedType;
    const linked = schema.getType(name) ?? copies.get(name) ?? copy(type as GraphQLNamedType);
    copies.set(name, linked);
    return linked as Linked;
  };
  const linkMembers = <Member extends { type: GraphQLType; args?: object }>(
    members: Record<string, Member>,
  ): Record<string, Member> =>
    Object.fromEntries(
      Object.entries(members).map(([name, member]) => {
        const args = member.args && linkMembers(member.args as Record<string, Member>);
        return [name, { ...member, type: link(member.type), args }];
      }),
    );
  const copy = (type: GraphQLNamedType): GraphQLNamedType => {
    if (isUnionType(type))
      return new GraphQLUnionType({ ...type.toConfig(), types: () => type.getTypes().map(link) });
    if (isInputObjectType(type))
      return new GraphQLInputObjectType({
        ...type.toConfig(),
        fields: () => linkMembers(type.toConfig().fields),
      });
    if (!isObjectType(type) && !isInterfaceType(type)) return type;
    const config = {
      ...type.toConfig(),
      fields: () => linkMembers(type.toConfig().fields),
      interfaces: () => type.getInterfaces().map(link),
    };
    return new (isObjectType(type) ? GraphQLObjectType : GraphQLInterfaceType)(config as never);
  };
  const config = schema.toConfig();
  return new GraphQLSchema({ ...config, types: [...config.types, ...types.map(link)] });
}

/** What stands in for the endpoint of an app that has no schema. */
export function createEmptyEndpoint(): Endpoint {
  const driver = {} as Endpoint['driver'];
  return {
    schema: new GraphQLSchema({}),
    options: { autoSchemaFile: true },
    driver,
    providers: [],
  };
}
