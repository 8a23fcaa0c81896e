import { ClassSerializerInterceptor, type Type } from '@nestjs/common';
import { INTERCEPTORS_METADATA } from '@nestjs/common/constants.js';
import { ApplicationConfig, type ModulesContainer } from '@nestjs/core';
import { getNamedType, isObjectType, type GraphQLObjectType } from 'graphql';
import { hookSerializer, hookTransformer, type Transformer } from '../nest-internals/serializer.js';
import { handlersOf, type Handler } from '../nest-internals/type-metadata.js';
import type { PlannedEndpoint } from '../plans/plan.js';
import type { Problems } from '../plans/problems.js';
import { closure, objectTypesOf, type Slot } from '../plans/shapes.js';
import { reads } from '../policy/condition.js';
import type { Rule } from '../policy/rule.js';
import { quote } from '../policy/wording.js';

type Serializer = Type | { defaultOptions?: { transformerPackage?: { classToPlain: unknown } } };

/** Lets rules see past `ClassSerializerInterceptor`, and reports where they cannot. */
export function prepareSerializers(
  modules: ModulesContainer,
  endpoints: readonly PlannedEndpoint[],
  problems: Problems,
): void {
  // Also where none is found: a serializer that another interceptor calls must not go unnoticed.
  hookSerializer(ClassSerializerInterceptor);
  const globals = globalInterceptors(modules);
  for (const planned of endpoints) {
    const { providers, options } = planned.endpoint;
    const serializersOf = (handler: Handler): Serializer[] =>
      [...globals, ...interceptorsOf(handler)].filter(isSerializer);
    const handlers = providers
      .flatMap(handlersOf)
      .filter(({ isRoot }) => isRoot || options.fieldResolverEnhancers?.includes('interceptors'))
      .filter((handler) => serializersOf(handler).length > 0);
    if (handlers.length === 0) continue;
    let transformer: Transformer;
    try {
      transformer = hookAll(handlers.flatMap(serializersOf));
    } catch (cause) {
      problems.add(
        'ClassSerializerInterceptor',
        `Rules cannot see what a handler returned. Use one copy of class-transformer 0.5, where this package can import it. ${quote((cause as Error).message)}`,
      );
      continue;
    }
    reportTransforms(planned, handlers, transformer, problems);
  }
}

function hookAll(serializers: readonly Serializer[]): Transformer {
  const transformer = hookTransformer();
  for (const serializer of serializers) {
    hookSerializer(classOf(serializer));
    const own = 'defaultOptions' in serializer && serializer.defaultOptions?.transformerPackage;
    if (own && own.classToPlain !== transformer.classToPlain)
      throw new Error('transformerPackage is another package.');
  }
  return transformer;
}

/** Reports each `@Transform` that replaces something that a rule reads. */
function reportTransforms(
  { endpoint: { schema }, plans }: PlannedEndpoint,
  handlers: readonly Handler[],
  transformer: Transformer,
  problems: Problems,
): void {
  const classes = [...plans.values()][0]?.index.classes;
  if (!classes) return;
  const fieldsOf = (type: GraphQLObjectType): Slot[] => Object.values(type.getFields());
  const typesIn = ({ type }: Slot): readonly GraphQLObjectType[] =>
    objectTypesOf(schema, getNamedType(type));
  const typesBelow = (fields: readonly Slot[]): GraphQLObjectType[] =>
    closure(fields.flatMap(typesIn), (type) => fieldsOf(type).flatMap(typesIn));
  const isRead = (type: GraphQLObjectType, field: Slot, source: 'value' | 'parent'): boolean => {
    const plan = plans.get(`${type.name}.${field.name}`);
    const rules: Rule[] = [...(plan?.before ?? []), ...(plan?.output?.rules ?? [])];
    return rules.some(({ policy }) => reads(policy.condition, source));
  };
  const isJudged = (type: GraphQLObjectType): boolean =>
    fieldsOf(type).some((field) => isRead(type, field, 'value') || isRead(type, field, 'parent'));

  const serialized = handlers.flatMap(({ typeName, fieldName }) => {
    const type = schema.getType(typeName);
    return (isObjectType(type) && type.getFields()[fieldName]) || [];
  });
  for (const type of typesBelow(serialized)) {
    for (const field of fieldsOf(type)) {
      const property = classes.propertyName(type, field.name);
      const owner = classes.classesOf(type).find((each) => transformer.transforms(each, property));
      if (!owner || !(isRead(type, field, 'value') || typesBelow([field]).some(isJudged))) continue;
      problems.add(
        `${owner.name}.${property}`,
        'Under ClassSerializerInterceptor, its @Transform replaces a value that a rule reads. Do that work in a field resolver, or mark the @Transform toClassOnly.',
      );
    }
  }
}

function globalInterceptors(modules: ModulesContainer): unknown[] {
  const [first] = modules.values();
  const config = first?.providers.get(ApplicationConfig)?.instance as ApplicationConfig | undefined;
  // Nest 10 has none in an app without a server.
  if (!config) return [];
  const scoped = config.getGlobalRequestInterceptors().map(({ metatype }) => metatype);
  return [...config.getGlobalInterceptors(), ...scoped];
}

function interceptorsOf({ resolver, method }: Handler): unknown[] {
  const prototype = resolver.prototype as Record<string, object>;
  return [resolver, prototype[method] as object].flatMap(
    (target) => (Reflect.getMetadata(INTERCEPTORS_METADATA, target) ?? []) as unknown[],
  );
}

function isSerializer(interceptor: unknown): interceptor is Serializer {
  const sample: unknown = typeof interceptor === 'function' ? interceptor.prototype : interceptor;
  return interceptor === ClassSerializerInterceptor || sample instanceof ClassSerializerInterceptor;
}

function classOf(serializer: Serializer): Type {
  return typeof serializer === 'function' ? serializer : (serializer.constructor as Type);
}
