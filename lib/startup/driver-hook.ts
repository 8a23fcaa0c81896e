import type { FactoryProvider } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { AbstractGraphQLDriver } from '@nestjs/graphql';
import type { GraphQLSchema } from 'graphql';
import { findEndpoint, findProvider, type Endpoint } from '../nest-internals/container.js';
import { watchDriver, type EndpointWatcher } from '../nest-internals/drivers.js';
import { DeclarationIndex } from '../plans/declarations/declaration-index.js';
import { appClasses, declarationsIn } from '../plans/declarations/misplaced.js';

// `Symbol.for`, as the ESM and CommonJS builds may both be loaded.
/** The token of `driverHook`. A `GraphQLModule` without it is out of our reach. */
export const DRIVER_HOOK = Symbol.for('absinthe-permission:driver-hook');
/** The token of the app's `SchemaProtector`. */
export const SCHEMA_PROTECTOR = Symbol.for('absinthe-permission:schema-taker');

/** What puts enforcement on a schema that has just been built. */
export interface SchemaProtector {
  protect(endpoint: Endpoint | undefined): Promise<EndpointWatcher | undefined>;
}

/** A provider of every `GraphQLModule`, so that no schema is served before we have seen it. */
export const driverHook: FactoryProvider<void> = {
  provide: DRIVER_HOOK,
  inject: [AbstractGraphQLDriver, { token: ModulesContainer, optional: true }],
  useFactory(driver: AbstractGraphQLDriver, modules: ModulesContainer | undefined) {
    if (!modules) throw secondCopy('@nestjs/core');
    watchDriver(driver, async (schema: GraphQLSchema | undefined) => {
      const endpoint = schema && findEndpoint(modules, driver, schema);
      const protector = findProvider(modules, SCHEMA_PROTECTOR)?.instance as
        SchemaProtector | undefined;
      if (protector) return protector.protect(endpoint);
      if (endpoint) expectNoRules(modules, endpoint);
      return undefined;
    });
  },
};

/** The error for a package that the app and this library do not share. */
export function secondCopy(name: string): Error {
  return new Error(
    `AbsinthePermissionModule and the app have loaded two different copies of ${name}, so no rule ` +
      `could be enforced. Install one copy for both: see "npm ls ${name}" and "npm dedupe". ` +
      'After "npm link", install a tarball from "npm pack" in its place.',
  );
}

/** Stops an app that serves GraphQL and has rules, but has not imported the module. */
function expectNoRules(modules: ModulesContainer, endpoint: Endpoint): void {
  const app = appClasses(modules);
  const rules = [
    ...declarationsIn(app.classes),
    ...new DeclarationIndex(endpoint, { ...app, configured: new Map() }).everything(),
  ];
  const places = new Set(
    rules
      .filter(({ kind }) => kind !== 'anyone' && kind !== 'stored-as')
      .map((each) => each.declaredAt),
  );
  if (places.size === 0) return;
  throw new Error(
    'AbsinthePermissionModule is not imported with forRoot or forRootAsync, so these rules would not be enforced: ' +
      `${[...places].join('; ')}. Add AbsinthePermissionModule.forRoot() to the app's imports.`,
  );
}
