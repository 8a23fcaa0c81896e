import type { Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import {
  ancestry,
  declarationsOf,
  declarationsOn,
  decoratedClasses,
  WHOLE_CLASS,
  type Declaration,
} from '../decorators/declarations.js';
import { metadataOf, parameterClassesOf } from '../nest-internals/type-metadata.js';
import type { AppDeclarations, DeclarationIndex } from './declaration-index.js';
import type { Problems } from './problems.js';
import { hasFields } from './shapes.js';

/** The classes of the app's providers, controllers and enhancers. */
export function containerClasses(modules: ModulesContainer, only?: 'singletons'): Type[] {
  const wrappers = [...modules.values()].flatMap((module) => [
    ...module.providers.values(),
    ...module.controllers.values(),
    ...module.injectables.values(),
  ]);
  const classes = wrappers
    .filter((each) => !only || each.isDependencyTreeStatic())
    .map(({ instance }) => (instance as object | null | undefined)?.constructor);
  return [...new Set(classes)].filter((each): each is Type => typeof each === 'function');
}

/** Everything declared on the given classes themselves. */
export function declarationsIn(classes: readonly Type[]): Declaration[] {
  return [...new Set(classes)].flatMap((each) =>
    [...(declarationsOn(each)?.values() ?? [])].flat(),
  );
}

/** Reports each declaration that stands on a class the app uses, and yet protects nothing. */
export function reportMisplaced(
  classes: readonly Type[],
  app: AppDeclarations,
  indexes: readonly DeclarationIndex[],
  problems: Problems,
): void {
  const served = new Set(indexes.flatMap((index) => index.handlers));
  const outOfReach = app.handlers
    .filter((handler) => !served.has(handler))
    .flatMap(({ resolver, method }) =>
      [WHOLE_CLASS, method].flatMap((member) => declarationsOf(ancestry(resolver), member)),
    );
  const excused = new Set(outOfReach);
  const parameterClasses = [...served].flatMap(parameterClassesOf).flatMap(ancestry);
  const used = [
    ...classes.flatMap(ancestry),
    ...parameterClasses.filter((each) => !metadataOf(each).output),
    ...indexes.flatMap((index) => [...index.classes.typeClasses(), ...namesakes(index, problems)]),
  ];

  for (const declaration of declarationsIn(used)) {
    if (app.placed.has(declaration) || excused.has(declaration)) continue;
    problems.add(
      declaration.declaredAt,
      'This decorator protects nothing: it is on no field, type or handler of a GraphQL schema. ' +
        'REST routes, service methods, whole input types and properties that are no field cannot ' +
        'have rules. For a schema-first type, use the rules option.',
    );
  }
}

/** Plain classes with rules that are named like a type of an SDL schema, and so are meant as it. */
function namesakes({ endpoint, classes }: DeclarationIndex, problems: Problems): Type[] {
  if (endpoint.options.autoSchemaFile) return [];
  return decoratedClasses().filter((each) => {
    const { output, input } = metadataOf(each);
    const type = endpoint.schema.getType((output ?? input ?? each).name);
    if (!type || !hasFields(type) || classes.classesOf(type).length > 0) return false;
    if (!output && !input) return true;
    // A code-first class may belong to another endpoint or app.
    problems.warn(
      `The rules on the class ${each.name} do not reach the schema-first type ${type.name}. ` +
        'If they should, use the rules option.',
    );
    return false;
  });
}
