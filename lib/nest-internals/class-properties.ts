// What other packages' decorators have recorded of a class's properties. None of it is documented.
// test/enforcement/body-rules.spec.ts covers each source.
import type { Type } from '@nestjs/common';
import { ancestry } from '../decorators/declarations.js';
import { findTransformerStorage } from '../decorators/mapped-types.js';
import { listFields } from './type-metadata.js';

/** What a parameter or a property is declared to hold. */
export interface DeclaredValue {
  readonly classes: readonly Type[];
  /** `any` where TypeScript has erased the type, as of a union. */
  readonly shape: 'single' | 'list' | 'map' | 'any';
}

/** A property of a class. */
export interface ClassProperty extends DeclaredValue {
  readonly name: string;
  /** Its name in GraphQL, which the policies of an input type use. */
  readonly schemaName: string;
  readonly hasInitializer: boolean;
}

interface Validators {
  getTargetValidationMetadatas(...query: unknown[]): { propertyName: string }[];
}

/** Joins the types that decorators give for one value. An array among them declares a list. */
export function describeValue(types: readonly unknown[]): DeclaredValue {
  const classes = [...new Set(types.flat(Infinity))].filter(
    (type): type is Type =>
      typeof type === 'function' && !!type.prototype && Reflect.get(globalThis, type.name) !== type,
  );
  if (types.includes(Map)) return { classes, shape: 'map' };
  if (types.some((type) => type === Array || type === Set || Array.isArray(type)))
    return { classes, shape: 'list' };
  return { classes, shape: types[0] === undefined || types[0] === Object ? 'any' : 'single' };
}

/** The properties of a class that anything shows. `known` adds names, with the classes that have them. */
export function listProperties(
  target: Type,
  known: ReadonlyMap<string, readonly Type[]>,
): ClassProperty[] {
  const family = ancestry(target);
  const instance = attempt(() => new target() as Record<string, unknown>) ?? {};
  const fields = family.flatMap((each) => listFields(each));
  const typed = family.flatMap((each) => [
    ...(findTransformerStorage()?._typeMetadatas.get(each)?.values() ?? []),
  ]);
  const read = (key: string, name?: string, holder = target): unknown =>
    Reflect.getMetadata(key, holder.prototype as object, name as string);
  const validators = Reflect.get(globalThis, 'classValidatorMetadataStorage') as
    Validators | undefined;
  const validated = validators?.getTargetValidationMetadatas(target, null, false, false) ?? [];
  const documented = (read('swagger/apiModelPropertiesArray') ?? []) as string[];
  const generated = family.flatMap(listGenerated);
  const names = new Set([
    ...known.keys(),
    ...Object.keys(instance),
    ...[...fields, ...generated].map(({ name }) => name),
    ...[...typed, ...validated].map(({ propertyName }) => propertyName),
    ...documented.map((name) => name.slice(':'.length)),
  ]);

  return [...names].map((name) => {
    const field = fields.find((each) => each.name === name);
    const transform = typed.find(({ propertyName }) => propertyName === name);
    const api = (read('swagger/apiModelProperties', name) ?? {}) as {
      type?: unknown;
      isArray?: boolean;
    };
    const designType = [target, ...(known.get(name) ?? [])]
      .map((holder) => read('design:type', name, holder))
      .find(Boolean);
    const isLazy = typeof api.type === 'function' && api.type.name === 'type';
    const value = describeValue([
      designType ?? transform?.reflectedType,
      attempt(() => transform?.typeFunction?.({ newObject: instance, object: {}, property: name })),
      ...(transform?.options?.discriminator?.subTypes.map(({ value }) => value) ?? []),
      attempt(() => field?.typeFn()),
      ...generated.filter((each) => each.name === name).map(({ type }) => type),
      isLazy ? attempt(api.type as () => unknown) : api.type,
      (field?.options.isArray || api.isArray) && Array,
    ]);
    const hasInitializer = Object.hasOwn(instance, name) && instance[name] !== undefined;
    return { ...value, name, schemaName: field?.schemaName ?? name, hasInitializer };
  });
}

/** The properties that Nest's CLI plugins record in place of `@Field` and `@ApiProperty`. */
function listGenerated(target: Type): { name: string; type: unknown }[] {
  return ['_GRAPHQL_METADATA_FACTORY', '_OPENAPI_METADATA_FACTORY'].flatMap((key) => {
    const factory = Reflect.get(target, key) as
      (() => Record<string, { type?: () => unknown }>) | undefined;
    return Object.entries(attempt(() => factory?.()) ?? {}).map(([name, options]) => ({
      name,
      type: attempt(() => options.type?.()),
    }));
  });
}

/** The app's constructors and type functions may need arguments that only a request has. */
function attempt<T>(run: () => T): T | undefined {
  try {
    return run();
  } catch {
    return undefined;
  }
}
