// Finds the handlers that run under `ClassSerializerInterceptor`, and hooks their serializers.
import { ClassSerializerInterceptor, type Type } from '@nestjs/common';
import { INTERCEPTORS_METADATA } from '@nestjs/common/constants.js';
import { ApplicationConfig, type ModulesContainer } from '@nestjs/core';
import { getNamedType, isObjectType, type GraphQLObjectType } from 'graphql';
import { hookSerializer, hookTransformer, type Transformer } from '../nest-internals/serializer.js';
import { listHandlers, type Handler } from '../nest-internals/type-metadata.js';
import type { PlannedEndpoint } from '../plans/plan.js';
import type { Problems } from '../plans/problems.js';
import { closure, listObjectTypes, type SchemaMember } from '../plans/shapes.js';
import { reads } from '../policy/condition.js';
import { quote } from '../policy/messages.js';
import type { Rule } from '../policy/rule.js';

type Serializer = Type | { defaultOptions?: { transformerPackage?: { classToPlain: unknown } } };

/** Lets rules read the originals of serialized objects, and reports where they cannot. */
export function prepareSerializers(
  modules: ModulesContainer,
  endpoints: readonly PlannedEndpoint[],
  problems: Problems,
): void {
  // The base class is always hooked, because another interceptor may call a serializer itself.
  hookSerializer(ClassSerializerInterceptor);
  const globals = globalInterceptors(modules);
  for (const planned of endpoints) {
    const { providers, options } = planned.endpoint;
    const listSerializers = (handler: Handler): Serializer[] =>
      [...globals, ...listInterceptors(handler)].filter(isSerializer);
    const handlers = providers
      .flatMap(listHandlers)
      .filter(({ isRoot }) => isRoot || options.fieldResolverEnhancers?.includes('interceptors'))
      .filter((handler) => listSerializers(handler).length > 0);
    if (handlers.length === 0) continue;
    let transformer: Transformer;
    try {
      transformer = hookAll(handlers.flatMap(listSerializers));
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
    hookSerializer(getSerializerClass(serializer));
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
  const listFields = (type: GraphQLObjectType): SchemaMember[] => Object.values(type.getFields());
  const typesIn = ({ type }: SchemaMember): readonly GraphQLObjectType[] =>
    listObjectTypes(schema, getNamedType(type));
  const typesBelow = (fields: readonly SchemaMember[]): GraphQLObjectType[] =>
    closure(fields.flatMap(typesIn), (type) => listFields(type).flatMap(typesIn));
  const isRead = (
    type: GraphQLObjectType,
    field: SchemaMember,
    source: 'value' | 'parent',
  ): boolean => {
    const plan = plans.get(`${type.name}.${field.name}`);
    const rules: Rule[] = [...(plan?.before ?? []), ...(plan?.output?.rules ?? [])];
    return rules.some(({ policy }) => reads(policy.condition, source));
  };
  const isEvaluated = (type: GraphQLObjectType): boolean =>
    listFields(type).some((field) => isRead(type, field, 'value') || isRead(type, field, 'parent'));

  const serialized = handlers.flatMap(({ typeName, fieldName }) => {
    const type = schema.getType(typeName);
    return (isObjectType(type) && type.getFields()[fieldName]) || [];
  });
  for (const type of typesBelow(serialized)) {
    for (const field of listFields(type)) {
      const property = classes.propertyName(type, field.name);
      const owner = classes
        .findClasses(type)
        .find((each) => transformer.transforms(each, property));
      if (!owner || !(isRead(type, field, 'value') || typesBelow([field]).some(isEvaluated)))
        continue;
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

function listInterceptors({ resolver, method }: Handler): unknown[] {
  const prototype = resolver.prototype as Record<string, object>;
  return [resolver, prototype[method] as object].flatMap(
    (target) => (Reflect.getMetadata(INTERCEPTORS_METADATA, target) ?? []) as unknown[],
  );
}

function isSerializer(interceptor: unknown): interceptor is Serializer {
  const sample: unknown = typeof interceptor === 'function' ? interceptor.prototype : interceptor;
  return interceptor === ClassSerializerInterceptor || sample instanceof ClassSerializerInterceptor;
}

function getSerializerClass(serializer: Serializer): Type {
  return typeof serializer === 'function' ? serializer : (serializer.constructor as Type);
}
