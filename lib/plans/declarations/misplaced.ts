// Finds the declarations on an app's classes, and reports those that protect nothing.
import type { Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import {
  ancestry,
  declarationsOn,
  decoratedClasses,
  findDeclarations,
  WHOLE_CLASS,
  type Declaration,
} from '../../decorators/declarations.js';
import { carriedBy } from '../../decorators/handler-guard.js';
import { findClasses } from '../../nest-internals/container.js';
import {
  getTypeMetadata,
  listHandlers,
  listParameterClasses,
} from '../../nest-internals/type-metadata.js';
import type { Problems } from '../problems.js';
import { hasFields } from '../shapes.js';
import type { AppDeclarations, DeclarationIndex } from './declaration-index.js';

/** The classes of the app's providers, controllers and enhancers, and their handlers. */
export function appClasses(modules: ModulesContainer): Omit<AppDeclarations, 'configured'> {
  const wrappers = [...modules.values()].flatMap((module) => [
    ...module.providers.values(),
    ...module.controllers.values(),
    ...module.injectables.values(),
  ]);
  const families = new Map<Type, Type[]>();
  const singletons: Type[] = [];
  const mixins = new Map<Type, Type>();
  for (const wrapper of wrappers) {
    const classes = findClasses(wrapper);
    const [own] = classes;
    if (!own) continue;
    // Nest reads the metadata of a mixin's handlers from the `constructor` that came with them.
    const named = (wrapper.instance as object).constructor as Type;
    if (named !== own) mixins.set(own, named);
    for (const each of [own, named])
      families.set(each, [
        ...new Set([...(families.get(each) ?? []), ...classes.flatMap(ancestry)]),
      ]);
    if (wrapper.isDependencyTreeStatic()) singletons.push(own);
  }
  return {
    classes: [...families.values()].flat(),
    singletons,
    handlers: [...families].flatMap(([own, family]) =>
      listHandlers(own)
        .filter(({ method }) => !isFrom(mixins.get(own), own, method))
        .map((handler) => ({
          ...handler,
          declarations: findMethodDeclarations(own, handler.method, family),
        })),
    ),
  };
}

function isFrom(mixin: Type | undefined, own: Type, method: string): boolean {
  const readMethod = ({ prototype }: Type): unknown => Reflect.get(prototype as object, method);
  return mixin !== undefined && readMethod(mixin) === readMethod(own);
}

/** The declarations on a method and its class, including inherited ones and those on their guards. */
export function findMethodDeclarations(
  own: Type,
  method: string,
  family: readonly Type[],
): Declaration[] {
  const handler = Reflect.get(own.prototype as object, method) as object;
  return [
    ...[WHOLE_CLASS, method].flatMap((member) => findDeclarations(family, member)),
    ...[own, handler].flatMap(carriedBy),
  ];
}

/** Everything declared on the given classes themselves. */
export function declarationsIn(classes: readonly Type[]): Declaration[] {
  return [...new Set(classes)].flatMap((each) =>
    [...(declarationsOn(each)?.values() ?? [])].flat(),
  );
}

/** Reports each declaration that stands on a class the app uses, and yet protects nothing. */
export function reportMisplaced(
  app: AppDeclarations,
  indexes: readonly DeclarationIndex[],
  onRoutes: readonly Declaration[],
  problems: Problems,
): void {
  const served = new Set(indexes.flatMap((index) => index.handlers));
  const outOfReach = app.handlers
    .filter((handler) => !served.has(handler))
    .flatMap(({ declarations }) => declarations);
  const accountedFor = new Set([
    ...outOfReach,
    ...onRoutes,
    ...indexes.flatMap(({ placed }) => [...placed]),
  ]);
  const parameterClasses = [...served].flatMap(listParameterClasses).flatMap(ancestry);
  const used = [
    ...app.classes,
    ...parameterClasses.filter((each) => !getTypeMetadata(each).output),
    ...indexes.flatMap((index) => [
      ...index.classes.typeClasses(),
      ...findClassesNamedLikeTypes(index, problems),
    ]),
  ];

  const merged = indexes.flatMap(({ classes }) => classes.mergedIntoRoots.flatMap(ancestry));
  for (const declaration of declarationsIn(merged).filter((each) => !accountedFor.has(each))) {
    problems.add(
      declaration.declaredAt,
      'This type is named like a root type, and was merged with the operations of that name, so ' +
        "its rules cannot hold. Give it another name, as in @ObjectType('Plan').",
    );
  }
  for (const declaration of declarationsIn(used)) {
    if (accountedFor.has(declaration)) continue;
    problems.add(
      declaration.declaredAt,
      'This decorator protects nothing: it is on no route, and on no field, type or handler of a ' +
        'GraphQL schema. A property that is no field cannot have rules, and a whole input type only ' +
        'pre-op policies. For a schema-first type, use the rules option. In a gateway, a message ' +
        'handler or a service, call authorize and redact of AbsinthePermissionService.',
    );
  }
}

/** Plain classes with rules that are named like a type of an SDL schema, and so are meant as it. */
function findClassesNamedLikeTypes(
  { endpoint, classes }: DeclarationIndex,
  problems: Problems,
): Type[] {
  if (endpoint.options.autoSchemaFile) return [];
  return decoratedClasses().filter((each) => {
    const { output, input } = getTypeMetadata(each);
    const type = endpoint.schema.getType((output ?? input ?? each).name);
    if (!type || !hasFields(type) || classes.findClasses(type).length > 0) return false;
    if (!output && !input) return true;
    // A code-first class may belong to another endpoint or app.
    problems.warn(
      'a-rule-has-no-effect',
      `The rules on the class ${each.name} do not reach the schema-first type ${type.name}. ` +
        'If they should, use the rules option.',
    );
    return false;
  });
}
