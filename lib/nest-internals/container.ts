// What is needed of Nest's container beyond its documented API.
// The fetchers, servers and misplaced specs cover it, on both supported majors.
import { Injectable, type Provider, type Type } from '@nestjs/common';
import { ContextIdFactory } from '@nestjs/core';
import type { ContextId, ModulesContainer } from '@nestjs/core';
import { REQUEST_CONTEXT_ID } from '@nestjs/core/router/request/request-constants.js';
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
type Wrapper = NonNullable<ReturnType<Providers['get']>>;

/** The provider of a token, in whichever module has it. */
export function providerOf(modules: ModulesContainer, token: symbol): Wrapper | undefined {
  return [...modules.values()].find(({ providers }) => providers.has(token))?.providers.get(token);
}

/** The app's `GraphQLModule`s. Found by name, so that those of another copy of the package count. */
export function graphqlModulesOf(
  modules: ModulesContainer,
): { providers: Providers; hasSchema: boolean }[] {
  return [...modules.values()].flatMap(({ providers }) => {
    const host = named(providers, 'GraphQLSchemaHost');
    if (!host || !providers.has(GRAPHQL_MODULE_OPTIONS)) return [];
    return { providers, hasSchema: !!(host.instance as { _schema?: unknown } | null)?._schema };
  });
}

/** The endpoint for which a driver has built a schema. */
export function endpointOf(
  modules: ModulesContainer,
  driver: AbstractGraphQLDriver,
  schema: GraphQLSchema,
): Endpoint {
  const { providers } = [...modules.values()].find(
    (module) =>
      module.providers.get(AbstractGraphQLDriver)?.instance === driver &&
      module.providers.has(GRAPHQL_MODULE_OPTIONS),
  ) as { providers: Providers };
  const explorer = named(providers, 'ResolversExplorerService')?.instance;
  const classes = (explorer as { getAllCtors(): Type[] }).getAllCtors();
  const options = providers.get(GRAPHQL_MODULE_OPTIONS)?.instance as Endpoint['options'];
  return { schema, options, driver, providers: [...new Set(classes)] };
}

function named(providers: Providers, name: string): Wrapper | undefined {
  return [...providers.values()].find((each) => each.name === name);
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

/** The request's id, pinned to the context as Nest does, so both share request-scoped providers. */
export function contextIdOf(context: object): ContextId {
  type Tagged = { [REQUEST_CONTEXT_ID]?: ContextId };
  const tagged = context as Tagged & { req?: { raw?: Tagged } };
  const id =
    tagged[REQUEST_CONTEXT_ID] ??
    tagged.req?.raw?.[REQUEST_CONTEXT_ID] ??
    ContextIdFactory.getByRequest(context, ['req']);
  if (!tagged[REQUEST_CONTEXT_ID])
    Reflect.defineProperty(context, REQUEST_CONTEXT_ID, { value: id });
  return id;
}
