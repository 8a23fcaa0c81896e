// How classes relate to schema types, which Nest records but does not document.
// test/plans/inheritance.spec.ts covers each use, on both supported majors.
import type { Type } from '@nestjs/common';
import { MetadataScanner } from '@nestjs/core';
import {
  FIELD_TYPENAME,
  GraphQLModule,
  PARAM_ARGS_METADATA,
  RESOLVER_NAME_METADATA,
  RESOLVER_PROPERTY_METADATA,
  RESOLVER_REFERENCE_KEY,
  RESOLVER_REFERENCE_METADATA,
  RESOLVER_TYPE_METADATA,
  TypeMetadataStorage,
  type GraphQLSchemaFactory,
} from '@nestjs/graphql';

type Extensions = Readonly<Record<string, unknown>>;

/** What Nest knows of a class that is a GraphQL type. */
export interface TypeMetadata {
  readonly name: string;
  readonly target: Type;
  readonly interfaces?: unknown;
  readonly properties?: {
    name: string;
    schemaName: string;
    extensions?: Extensions;
    middleware?: unknown[];
  }[];
  extensions?: Extensions;
}

/** What `@Field` records. `isArray` is set once `typeFn` has been called. */
interface FieldMetadata {
  readonly name: string;
  readonly schemaName: string;
  readonly typeFn: () => unknown;
  readonly options: { isArray?: boolean };
}

interface Storage {
  compileClassMetadata(items: TypeMetadata[], ...rest: unknown[]): void;
  metadataByTargetCollection: {
    get(target: Type): Partial<
      Record<'objectType' | 'interface' | 'inputType' | 'argumentType', TypeMetadata>
    > & {
      fields: { getAll(): FieldMetadata[] };
      resolver?: { typeFn?: () => unknown };
      params: { getByName(method: string): { kind: string; typeFn: () => unknown }[] };
    };
    all: {
      objectType: TypeMetadata[];
      inputType: TypeMetadata[];
      interface: { values(): Iterable<TypeMetadata> };
    };
  };
}

/** A method that Nest binds to a field. */
export interface Handler {
  readonly resolver: Type;
  readonly method: string;
  readonly typeName: string;
  readonly fieldName: string;
  readonly isRoot: boolean;
}

const storage = TypeMetadataStorage as unknown as Storage;
const MARK = 'absinthePermission:';
const ROOT_TYPES = ['Query', 'Mutation', 'Subscription'];

/**
 * Makes Nest write a class into the extensions of its type and fields. A type's name can belong to
 * several classes, and extensions are all that a mapped type keeps of the class it was made from.
 * `@Extensions` on the rule itself would be lost where a subclass redeclares the field.
 */
export function markTypesWithClasses(): void {
  const compile = storage.compileClassMetadata.bind(storage);
  const marks = new WeakMap<Type, Extensions>();
  let count = 0;
  storage.compileClassMetadata = (items, ...rest) => {
    compile(items, ...rest);
    for (const item of items) {
      const mark = marks.get(item.target) ?? { [`${MARK}${count++}`]: item.target };
      marks.set(item.target, mark);
      item.extensions = { ...item.extensions, ...mark };
      for (const field of item.properties ?? [])
        field.extensions = { ...field.extensions, ...mark };
    }
  };
  // Mapped types that were made before this import copy their fields again, now with the marks.
  // Each must come after the type that it is made from, and versions list them in either order.
  const { metadataLoader } = Reflect.construct(GraphQLModule, []) as { metadataLoader: object };
  const hooks = Reflect.get(metadataLoader.constructor, 'refreshHooks') as (() => void)[];
  for (const refresh of [...hooks, ...hooks.toReversed()]) refresh();
}

/** The classes that `markTypesWithClasses` wrote into some extensions. */
export function markedClasses(extensions: Extensions | undefined): Type[] {
  const classes: Type[] = [];
  for (const key in extensions) {
    const value = extensions[key];
    if (key.startsWith(MARK) && typeof value === 'function') classes.push(value as Type);
  }
  return classes;
}

/** A class's registrations as an object or interface type, and as an input type or args class. */
export function getTypeMetadata(target: Type): { output?: TypeMetadata; input?: TypeMetadata } {
  const entry = storage.metadataByTargetCollection.get(target);
  return {
    output: entry.objectType ?? entry.interface,
    input: entry.inputType ?? entry.argumentType,
  };
}

/** Runs what Nest's decorators have queued under a key until a schema is built. Each runs once. */
function runQueued(isWanted: (key: unknown) => boolean): void {
  const queue = Reflect.get(globalThis, 'GqlLazyMetadataStorageHost') as {
    lazyMetadataByTarget: Map<unknown, (() => void)[]>;
  };
  for (const [key, records] of queue.lazyMetadataByTarget) {
    for (const record of isWanted(key) ? records : []) {
      try {
        record();
      } catch {
        // It stays queued, and Nest reports it if the app builds a schema from its classes.
      }
    }
  }
}

/** A class's own `@Field`s, also before a schema is built. */
export function listFields(target: Type): FieldMetadata[] {
  runQueued((key) => key === target);
  return storage.metadataByTargetCollection.get(target).fields.getAll();
}

/** Whether a class is an object or interface type and no input, also before a schema is built. */
export function isOutputOnly(target: Type): boolean {
  if (!getTypeMetadata(target).output) return false;
  // `@ObjectType` is recorded at once, but `@InputType` is queued, and not under its class.
  runQueued((key) => typeof key === 'symbol' && key.description === 'NO_TARGET_METADATA');
  return !getTypeMetadata(target).input;
}

/** Every class in the process that is registered under a type name. */
export function classesNamed(name: string): Type[] {
  const { all } = storage.metadataByTargetCollection;
  return [...all.objectType, ...all.interface.values(), ...all.inputType]
    .filter((item) => item.name === name)
    .map((item) => item.target);
}

/** The classes of the interfaces that a class says it implements. */
export function listInterfaces(target: Type): Type[] {
  const listed = getTypeMetadata(target).output?.interfaces ?? [];
  const isThunk = typeof listed === 'function' && !getTypeMetadata(listed as Type).output;
  return [isThunk ? (listed as () => unknown)() : listed].flat() as Type[];
}

/** The `@ArgsType` classes of a method. On v13, arguments carry no extensions. */
export function findArgsClasses(target: Type, method: string): Type[] {
  const params = storage.metadataByTargetCollection.get(target).params.getByName(method);
  return params.filter(({ kind }) => kind === 'args').map(({ typeFn }) => typeFn() as Type);
}

/** `GqlParamtype.ARGS`, which is not exported. */
export const ARGS_PARAMETER = 3;

/** The TypeScript types of a handler's `@Args` parameters: all that a schema-first app has. */
export function listParameterClasses({ resolver, method }: Handler): Type[] {
  const types = Reflect.getMetadata('design:paramtypes', resolver.prototype as object, method) as
    unknown[] | undefined;
  const parameters = (Reflect.getMetadata(PARAM_ARGS_METADATA, resolver, method) ?? {}) as object;
  return (types ?? []).filter(
    (type, index): type is Type =>
      typeof type === 'function' && `${ARGS_PARAMETER}:${index}` in parameters,
  );
}

/** The class in `@Resolver(() => Class)`, once a code-first schema is built. */
export function findResolverModel(resolver: Type): unknown {
  return storage.metadataByTargetCollection.get(resolver).resolver?.typeFn?.();
}

/** The handlers of a provider's class, by the rule that Nest's resolver explorer follows. */
export function listHandlers(resolver: Type): Handler[] {
  const prototype = resolver.prototype as Record<string, object> | undefined;
  return new MetadataScanner().getAllMethodNames(prototype ?? null).flatMap((method) => {
    const read = (key: string): unknown => Reflect.getMetadata(key, prototype?.[method] ?? {});
    const typeName: unknown =
      read(RESOLVER_TYPE_METADATA) ?? Reflect.getMetadata(RESOLVER_TYPE_METADATA, resolver);
    if (typeof typeName !== 'string') return [];
    const isRoot = ROOT_TYPES.includes(typeName);
    const isReference = read(RESOLVER_REFERENCE_METADATA) === true;
    if (!isRoot && !isReference && !read(RESOLVER_PROPERTY_METADATA)) return [];
    const name = (read(RESOLVER_NAME_METADATA) as string | undefined) ?? method;
    const fieldName = isReference ? RESOLVER_REFERENCE_KEY : name;
    return fieldName === FIELD_TYPENAME ? [] : [{ resolver, method, typeName, fieldName, isRoot }];
  });
}

/** The extensions by which `markedClasses` finds a class behind a type that Nest did not build. */
export function markWith(target: Type | undefined): Extensions {
  return target ? { [MARK]: target } : {};
}

/** The name of a class's GraphQL type, or else of the class. */
export function getClassTypeName(target: Type): string {
  return getTypeMetadata(target).output?.name ?? target.name;
}

/**
 * Lets a factory build a further schema. @nestjs/graphql 12 and 13.2 would link its fields to the
 * types of the first, and then find two types of one name.
 */
export function forgetBuiltTypes(factory: GraphQLSchemaFactory): void {
  const { typeDefinitionsGenerator: generator } = factory as unknown as {
    typeDefinitionsGenerator?: { typeDefinitionsStorage?: object };
  };
  Object.assign(generator?.typeDefinitionsStorage ?? {}, {
    inputTypeDefinitionsLinks: undefined,
    outputTypeDefinitionsLinks: undefined,
  });
}
