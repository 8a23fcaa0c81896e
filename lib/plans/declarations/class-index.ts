// Maps schema types and fields back to classes, through inheritance and mapped types.
import type { Type } from '@nestjs/common';
import { getNamedType, isInputObjectType, isObjectType } from 'graphql';
import type { GraphQLNamedType, GraphQLObjectType, GraphQLSchema } from 'graphql';
import { ancestry, findDeclarations, type Declaration } from '../../decorators/declarations.js';
import type { Endpoint } from '../../nest-internals/container.js';
import {
  findArgsClasses,
  classesNamed,
  listInterfaces,
  markedClasses,
  getTypeMetadata,
  type TypeMetadata,
} from '../../nest-internals/type-metadata.js';
import { closure, hasFields, listObjectTypes, listRootTypes, listTypes } from '../shapes.js';

/** The property behind a field, with every class whose rules on that property apply. */
interface ClassProperty {
  readonly name: string;
  readonly owners: readonly Type[];
}

/** The properties behind each field, by the field's name in the schema. */
type FieldProperties = ReadonlyMap<string, readonly ClassProperty[]>;

/** The classes and properties behind one code-first schema. */
export class ClassIndex {
  /** The names of the types whose fields are operations. */
  readonly rootNames: readonly string[];
  /** Object types that became part of a root type because of their name. */
  readonly mergedIntoRoots: readonly Type[];
  private readonly lineages = new Map<GraphQLNamedType, Type[]>();
  private readonly properties = new Map<GraphQLNamedType, FieldProperties>();

  constructor({ schema, options }: Endpoint) {
    const isCodeFirst = Boolean(options.autoSchemaFile);
    const roots = listRootTypes(schema).filter((type) => !isOrdinary(type, schema, isCodeFirst));
    this.rootNames = roots.map(({ name }) => name);
    const types = listTypes(schema).filter(
      (type) => hasFields(type) && !this.rootNames.includes(type.name),
    );
    for (const type of types) this.lineages.set(type, lineage(markedClasses(type.extensions)));
    this.mergedIntoRoots = isCodeFirst ? roots.flatMap(classesWithin) : [];
    if (!isCodeFirst) return;

    // Federation and some schema transforms drop a type's extensions. Its name is then the best lead.
    const inUse = new Set([...this.lineages.values()].flat());
    for (const type of types.filter((each) => this.findClasses(each).length === 0)) {
      const named = classesNamed(type.name);
      const used = named.filter((each) => inUse.has(each));
      this.lineages.set(type, lineage(used.length > 0 ? used : named));
    }
  }

  /** A type's class, with the classes that it extends and implements. */
  findClasses(type: GraphQLNamedType): readonly Type[] {
    return this.lineages.get(type) ?? [];
  }

  getProperties(type: GraphQLNamedType): FieldProperties {
    let properties = this.properties.get(type);
    if (!properties) this.properties.set(type, (properties = propertiesIn(this.findClasses(type))));
    return properties;
  }

  /** A type's classes, with those that it was mapped from. */
  originsOf(type: GraphQLNamedType): Type[] {
    const properties = [...this.getProperties(type).values()].flat();
    return [...new Set(properties.flatMap(({ owners }) => owners))];
  }

  /** The name of the property behind a field. */
  propertyName(type: GraphQLNamedType, field: string): string {
    return this.getProperties(type).get(field)?.[0]?.name ?? field;
  }

  /** The name of the field that a property stands behind. */
  fieldName(type: GraphQLNamedType, property: string): string {
    return (
      this.findClasses(type)
        .flatMap(fieldsIn)
        .find(({ name }) => name === property)?.schemaName ?? property
    );
  }

  /** Whether a field has middleware of its own. */
  hasMiddleware(type: GraphQLNamedType, field: string): boolean {
    return this.findClasses(type)
      .flatMap(fieldsIn)
      .some(({ schemaName, middleware }) => schemaName === field && !!middleware?.length);
  }

  /** The classes that the schema's types are made of. An input takes nothing from an output class. */
  typeClasses(): Type[] {
    return [...this.lineages].flatMap(([type, classes]) =>
      isInputObjectType(type) ? classes.filter((each) => !getTypeMetadata(each).output) : classes,
    );
  }
}

/** What is declared on any of the properties. */
export function findPropertyDeclarations(properties: readonly ClassProperty[] = []): Declaration[] {
  return properties.flatMap(({ name, owners }) => findDeclarations(owners, name));
}

/** The properties behind the arguments that a method takes through args classes. */
export function argumentProperties(owners: readonly Type[], method: string): FieldProperties {
  return propertiesIn(lineage(owners.flatMap((owner) => findArgsClasses(owner, method))));
}

/** Whether a root type is only a data type: SDL makes a root of any `Subscription` or `Mutation`. */
function isOrdinary(type: GraphQLObjectType, schema: GraphQLSchema, isCodeFirst: boolean): boolean {
  const fields = Object.values(type.getFields());
  const isAllOfAClass = (each: Type): boolean => fieldsIn(each).length === fields.length;
  const hasNoOperation =
    type === schema.getSubscriptionType()
      ? fields.every(({ subscribe }) => !subscribe)
      : type === schema.getMutationType() && isCodeFirst && classesWithin(type).some(isAllOfAClass);
  return (
    hasNoOperation &&
    listTypes(schema)
      .filter(isObjectType)
      .flatMap((each) => Object.values(each.getFields()))
      .some((field) => listObjectTypes(schema, getNamedType(field.type)).includes(type))
  );
}

/** The classes that are named like a type, and whose fields it has. */
function classesWithin(type: GraphQLObjectType): Type[] {
  return classesNamed(type.name).filter(
    (each) =>
      fieldsIn(each).length > 0 &&
      fieldsIn(each).every(({ schemaName }) => schemaName in type.getFields()),
  );
}

function lineage(classes: readonly Type[]): Type[] {
  return closure(classes, (each) => [...ancestry(each), ...listInterfaces(each)]);
}

function fieldsIn(target: Type): NonNullable<TypeMetadata['properties']> {
  const { output, input } = getTypeMetadata(target);
  return (output ?? input)?.properties ?? [];
}

function propertiesIn(classes: readonly Type[]): FieldProperties {
  const properties = new Map<string, ClassProperty[]>();
  const isMapped = classes.some((each) =>
    fieldsIn(each).some(({ extensions }) =>
      markedClasses(extensions).some((mark) => mark !== each),
    ),
  );
  for (const { name, schemaName } of classes.flatMap(fieldsIn)) {
    const known = properties.get(schemaName) ?? [];
    if (known.some((each) => each.name === name)) continue;
    const owners = isMapped ? withMappedOrigins(classes, name) : classes;
    properties.set(schemaName, [...known, { name, owners }]);
  }
  return properties;
}

/** Adds the classes that mapped types took a property from, however many mappings ago. */
function withMappedOrigins(classes: readonly Type[], name: string): Type[] {
  return closure(classes, (each) => {
    const field = fieldsIn(each).find((candidate) => candidate.name === name);
    return lineage(markedClasses(field?.extensions));
  });
}
