// What is needed of Nest's container beyond its documented API.
// The fetchers, servers and misplaced specs cover it, on both supported majors.
import { Injectable, type Provider, type Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import {
  AbstractGraphQLDriver,
  GRAPHQL_MODULE_OPTIONS,
  GraphQLModule,
  type GqlModuleOptions,
} from '@nestjs/graphql';
import type { GraphQLFieldResolver, GraphQLSchema } from 'graphql';

/** One `GraphQLModule` of the app. */
export interface Endpoint {
  readonly schema: GraphQLSchema;
  readonly options: GqlModuleOptions & { fieldResolver?: GraphQLFieldResolver<unknown, unknown> };
  readonly driver: AbstractGraphQLDriver;
  /** The classes of the providers that the endpoint's `include` reaches. */
  readonly providers: readonly Type[];
}

type Providers = NonNullable<ReturnType<ModulesContainer['get']>>['providers'];
type ProviderWrapper = NonNullable<ReturnType<Providers['get']>>;

/** The provider of a token, in whichever module has it. */
export function findProvider(
  modules: ModulesContainer,
  token: symbol,
): ProviderWrapper | undefined {
  return [...modules.values()].find(({ providers }) => providers.has(token))?.providers.get(token);
}

/** The app's `GraphQLModule`s. Found by shape, so that those of another copy of the package count. */
export function findGraphqlModules(
  modules: ModulesContainer,
): { providers: Providers; hasSchema: boolean }[] {
  return [...modules.values()].flatMap(({ providers }) => {
    const host = providers.has(GRAPHQL_MODULE_OPTIONS) && providerWith(providers, 'schema');
    if (!host) return [];
    return { providers, hasSchema: !!(host.instance as { _schema?: unknown } | null)?._schema };
  });
}

/** The endpoint for which a driver has built a schema. */
export function findEndpoint(
  modules: ModulesContainer,
  driver: AbstractGraphQLDriver,
  schema: GraphQLSchema,
): Endpoint {
  const { providers } = [...modules.values()].find(
    (module) =>
      module.providers.get(AbstractGraphQLDriver)?.instance === driver &&
      module.providers.has(GRAPHQL_MODULE_OPTIONS),
  ) as { providers: Providers };
  const explorer = providerWith(providers, 'getAllCtors')?.instance;
  // Nest's own `mapToCtor` gives only `instance.constructor`, which a mixin may have overwritten.
  const asking = Object.create(explorer as object, { mapToCtor: { value: findClasses } }) as {
    getAllCtors(): Type[][];
  };
  const classes = asking.getAllCtors().flat();
  const options = providers.get(GRAPHQL_MODULE_OPTIONS)?.instance as Endpoint['options'];
  return { schema, options, driver, providers: [...new Set(classes)] };
}

/** Finds one of Nest's classes by a member. A bundler may change the name of the class. */
function providerWith(providers: Providers, member: string): ProviderWrapper | undefined {
  return [...providers.values()].find(
    ({ token }) => typeof token === 'function' && member in (token.prototype ?? {}),
  );
}

/** Adds a provider to every `GraphQLModule`: the only code of ours that runs without our module. */
export function addToGraphQLModule(provider: Provider): void {
  const providers = Reflect.getMetadata('providers', GraphQLModule) as Provider[];
  Reflect.defineMetadata('providers', [...providers, provider], GraphQLModule);
}

/** `@Injectable()`, but keeping the scope that another `@Injectable` gave the class. */
export function makeInjectable(target: Type): void {
  Injectable(Reflect.getMetadata('scope:options', target) as object | undefined)(target);
}

/**
 * The classes that Nest reads for an instance, the one with its methods first. They differ where a
 * decorator has put another class in its place, or a mixin has overwritten `constructor`.
 */
export function findClasses({ instance, metatype, inject }: ProviderWrapper): Type[] {
  const named = (instance as object | null | undefined)?.constructor;
  if (typeof named !== 'function') return [];
  // With `inject`, the metatype is a factory.
  const classes = [named, ...(inject || !metatype ? [] : [metatype])] as Type[];
  const own = classes.find(({ prototype }) => prototype === Object.getPrototypeOf(instance));
  return [...new Set([own ?? (named as Type), ...classes])];
}
