import { Inject, Injectable, Optional } from '@nestjs/common';
import type { CanActivate, OnApplicationBootstrap } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { endpointsOf } from '../nest-internals/container.js';
import { handlersOf } from '../nest-internals/type-metadata.js';
import { OPTIONS } from '../options.js';
import { DeclarationIndex, type AppDeclarations } from '../schema/declaration-index.js';
import { containerClasses, declarationsIn } from '../schema/misplaced.js';
import { ancestry } from './declarations.js';

/** Stops an app that serves GraphQL and has rules, but has not imported the module. */
@Injectable()
export class MissingModuleCheck implements OnApplicationBootstrap {
  constructor(
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Optional() @Inject(OPTIONS) private readonly options: unknown,
  ) {}

  onApplicationBootstrap(): void {
    if (this.options !== undefined) return;
    const classes = containerClasses(this.modules);
    const app: AppDeclarations = {
      handlers: classes.flatMap(handlersOf),
      configured: new Map(),
      placed: new Set(),
    };
    const indexes = endpointsOf(this.modules).map(
      (endpoint) => new DeclarationIndex(endpoint, app),
    );
    const rules = [
      ...declarationsIn(classes.flatMap(ancestry)),
      ...indexes.flatMap((index) => index.everything()),
    ];
    const places = new Set(
      rules.filter(({ kind }) => kind !== 'anyone').map((each) => each.declaredAt),
    );
    if (places.size === 0) return;
    throw new Error(
      'AbsinthePermissionModule is not imported with forRoot or forRootAsync, so these rules would not be enforced: ' +
        `${[...places].join('; ')}. Add AbsinthePermissionModule.forRoot() to the app's imports.`,
    );
  }
}

/** Closes a decorated REST route or message handler in an app where no start-up check runs. */
export const graphqlOnlyGuard: CanActivate = {
  canActivate(context) {
    if (context.getType<string>() === 'graphql') return true;
    throw new Error(
      `${context.getClass().name}.${context.getHandler().name} has a rule of ` +
        'AbsinthePermissionModule, which protects GraphQL fields only.',
    );
  },
};
