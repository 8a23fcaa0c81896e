// Adds the field of `@ExposeActions` to code-first types. test/enforcement/viewer-can.spec.ts covers it.
import type { Type } from '@nestjs/common';
import { ObjectType, TypeMetadataStorage } from '@nestjs/graphql';
import { decoratedClasses, findDeclarations, WHOLE_CLASS } from '../decorators/declarations.js';
import { getTypeMetadata } from './type-metadata.js';

/** The name of the field. */
export const VIEWER_CAN = 'viewerCan';

// `Symbol.for`, as the ESM and CommonJS builds may both be loaded.
const FIELD = Symbol.for('absinthe-permission:viewer-can');

/** Whether a property in Nest's metadata is the field that was added here. */
export function isAddedField(property: object): boolean {
  return 'typeFn' in property && FIELD in (property.typeFn as object);
}

/** The actions that some classes expose. */
export function listExposedActions(classes: readonly Type[]): string[] {
  const declarations = findDeclarations(classes, WHOLE_CLASS);
  return declarations.flatMap(({ kind, content }) =>
    kind === 'expose-actions' ? (content as string[]) : [],
  );
}

/**
 * Adds the field just before each schema is built. A `@Field` would also reach the input types that are
 * made from the class, which cannot have a field of an object type.
 */
export function addViewerCanFields(): void {
  const compile = TypeMetadataStorage.compile.bind(TypeMetadataStorage);
  TypeMetadataStorage.compile = (...given) => {
    const exposing = decoratedClasses().flatMap((target) => {
      const actions = listExposedActions([target]);
      const type = actions.length > 0 ? getTypeMetadata(target).output : undefined;
      return type ? { target, field: makeField(target, getAnswerType(type.name, actions)) } : [];
    });
    compile(...given);
    for (const { target, field } of exposing) {
      const type = getTypeMetadata(target).output;
      const properties = type?.properties ?? [];
      if (!properties.some(isAddedField))
        Object.assign(type ?? {}, { properties: [...properties, field] });
    }
  };
}

/** By name and actions: Nest puts the types of all fields into each schema, where names must differ. */
const answerTypes = new Map<string, Type>();

function getAnswerType(typeName: string, actions: readonly string[]): Type {
  const key = [typeName, ...actions].join();
  const known = answerTypes.get(key);
  if (known) return known;
  class ViewerCan {}
  answerTypes.set(key, ViewerCan);
  ObjectType(`${typeName}ViewerCan`)(ViewerCan);
  for (const name of actions) {
    const field = { name, schemaName: name, typeFn: (): unknown => Boolean, options: {} };
    TypeMetadataStorage.addClassFieldMetadata({ ...field, target: ViewerCan } as never);
  }
  return ViewerCan;
}

function makeField(target: Type, answerType: Type): object {
  return {
    name: VIEWER_CAN,
    schemaName: VIEWER_CAN,
    description: 'What the caller may do with this record.',
    target,
    typeFn: Object.assign(() => answerType, { [FIELD]: true }),
    options: {},
    methodArgs: [],
    directives: [],
  };
}
