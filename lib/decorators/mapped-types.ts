// Carries declarations into `PartialType` and the like. A mapped type does not extend its origin,
// but those of all of Nest's packages copy class-transformer's transforms.
import type { Type } from '@nestjs/common';
import loadClassTransformer from '../nest-internals/class-transformer.cjs';
import type { Declaration } from './declarations.js';

type TransformerStorage = ReturnType<typeof loadClassTransformer>['defaultMetadataStorage'];

interface Carried {
  readonly member: string;
  readonly declarations: readonly Declaration[];
}

const CARRIED = Symbol.for('absinthe-permission:carried');

/** No app asks for this group, so the transform never runs. */
const INERT = { toClassOnly: true, groups: ['absinthe-permission'] };

let loaded: { storage?: TransformerStorage } | undefined;

/** class-transformer's metadata; undefined if the app does not have the package. */
export function findTransformerStorage(): TransformerStorage | undefined {
  try {
    loaded ??= { storage: loadClassTransformer().defaultMetadataStorage };
  } catch {
    // Start-up reports this, where a route needs the package.
    loaded = {};
  }
  return loaded.storage;
}

/** Leaves a member's declarations where mapped types copy them from. */
export function carryIntoMappedTypes(target: Type, carried: Carried): void {
  const transformFn = ({ value }: { value: unknown }): unknown => value;
  const transform = { target, transformFn, options: INERT, [CARRIED]: carried };
  // `PickType` copies by name. Of two properties with one name, `IntersectionType` keeps the
  // transforms of only one, so there is a second copy under a name that no other class has.
  for (const propertyName of [carried.member, Symbol(carried.member)])
    findTransformerStorage()?.addTransformMetadata({ ...transform, propertyName });
}

/** What a class was left with, by its own decorators or as a mapped type. */
export function listCarried(target: Type): Carried[] {
  const transforms = findTransformerStorage()?._transformMetadatas.get(target);
  return [...(transforms?.values() ?? [])]
    .flat()
    .flatMap((transform) => (transform as { [CARRIED]?: Carried })[CARRIED] ?? [])
    .filter(({ member }) => transforms?.has(member));
}

/** Whether one of Nest's packages made a class. They leave no mark but their constructor. */
export function isMappedType(target: Type): boolean {
  return Function.prototype.toString.call(target).includes('inheritPropertyInitializers');
}
