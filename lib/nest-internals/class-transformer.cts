// CommonJS in both builds: a `require` of a literal, directly inside `try`, is the one form that
// bundlers follow where the package is installed, and let pass where it is not.
/* eslint-disable @typescript-eslint/no-require-imports -- as above */

/** class-transformer's entry, and the two parts of it that the entry does not export. */
interface ClassTransformer {
  readonly classToPlain: unknown;
  readonly TransformOperationExecutor: { readonly prototype: object };
  readonly defaultMetadataStorage: {
    findTransformMetadatas(...args: unknown[]): unknown[];
    addTransformMetadata(metadata: object): void;
    readonly _transformMetadatas: Map<unknown, Map<unknown, object[]>>;
    readonly _typeMetadatas: Map<unknown, Map<string, TypeDecoration>>;
  };
}

/** What `@Type` records. */
interface TypeDecoration {
  readonly propertyName: string;
  readonly reflectedType: unknown;
  readonly typeFunction?: (help: object) => unknown;
  readonly options?: { discriminator?: { subTypes: { value: unknown }[] } };
}

/** The build of class-transformer that the app runs: Node takes `cjs`, and webpack `esm5`. */
function loadClassTransformer(): ClassTransformer {
  type Part = Partial<ClassTransformer>;
  try {
    const { classToPlain } = require('class-transformer') as Part;
    if (classToPlain === (require('class-transformer/cjs/index.js') as Part).classToPlain) {
      return {
        classToPlain,
        ...require('class-transformer/cjs/TransformOperationExecutor.js'),
        ...require('class-transformer/cjs/storage.js'),
      } as ClassTransformer;
    }
    if (classToPlain === (require('class-transformer/esm5/index.js') as Part).classToPlain) {
      return {
        classToPlain,
        ...require('class-transformer/esm5/TransformOperationExecutor.js'),
        ...require('class-transformer/esm5/storage.js'),
      } as ClassTransformer;
    }
  } catch (cause) {
    throw new Error(`It could not be loaded: ${(cause as Error).message}`, { cause });
  }
  throw new Error('The app runs neither its cjs build nor its esm5 build.');
}

export = loadClassTransformer;
