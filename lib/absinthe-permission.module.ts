import {
  ConfigurableModuleBuilder,
  Module,
  type ConfigurableModuleAsyncOptions,
  type DynamicModule,
  type Provider,
} from '@nestjs/common';
import { GraphQLSchemaBuilderModule } from '@nestjs/graphql';
import { AbsinthePermissionService } from './absinthe-permission.service.js';
import { addToGraphQLModule } from './nest-internals/container.js';
import { overridableGuards } from './nest-internals/providers.js';
import { hookRoutes } from './nest-internals/routes.js';
import { markTypesWithClasses } from './nest-internals/type-metadata.js';
import { addViewerCanFields } from './nest-internals/viewer-can-field.js';
import { OPTIONS, type AbsinthePermissionOptions } from './options.js';
import { driverHook, SCHEMA_PROTECTOR } from './startup/driver-hook.js';
import { Enforcer } from './startup/enforcer.js';

// These hooks are installed on import, so that an app with rules but no module fails to start.
markTypesWithClasses();
addViewerCanFields();
addToGraphQLModule(driverHook);
hookRoutes();

/**
 * The options of `forRootAsync`: `useFactory`, `useClass` or `useExisting`, as elsewhere in Nest.
 * @example const options: AbsinthePermissionAsyncOptions = { useClass: PermissionConfig };
 */
export type AbsinthePermissionAsyncOptions = ConfigurableModuleAsyncOptions<
  AbsinthePermissionOptions,
  'createAbsinthePermissionOptions'
>;

const { ConfigurableModuleClass: builder } =
  new ConfigurableModuleBuilder<AbsinthePermissionOptions>({
    optionsInjectionToken: OPTIONS,
  })
    .setFactoryMethodName('createAbsinthePermissionOptions')
    .build();

/**
 * Enforces the rules of every GraphQL endpoint and route of the app. Import it once.
 * @example imports: [GraphQLModule.forRoot(graphqlOptions), AbsinthePermissionModule.forRoot()]
 */
@Module({})
export class AbsinthePermissionModule {
  /**
   * Registers the module with fixed options.
   * @example AbsinthePermissionModule.forRoot({ authGuard: JwtGuard })
   */
  static forRoot(options: AbsinthePermissionOptions = {}): DynamicModule {
    // The options are checked at start-up, so here they may be anything.
    const guards = [options?.authGuard].flat().filter((guard) => typeof guard === 'function');
    return complete(
      builder.register(options),
      guards.length > 0 ? [overridableGuards(guards)] : [],
    );
  }

  /**
   * Registers the module with options that come from other providers.
   * @example AbsinthePermissionModule.forRootAsync({ useClass: PermissionConfig })
   */
  static forRootAsync(options: AbsinthePermissionAsyncOptions): DynamicModule {
    return complete(builder.registerAsync(options));
  }
}

function complete(
  { imports = [], providers = [] }: DynamicModule,
  more: Provider[] = [],
): DynamicModule {
  return {
    module: AbsinthePermissionModule,
    global: true,
    imports: [...imports, GraphQLSchemaBuilderModule],
    providers: [
      ...providers,
      ...more,
      { provide: SCHEMA_PROTECTOR, useClass: Enforcer },
      AbsinthePermissionService,
    ],
    exports: [OPTIONS, AbsinthePermissionService],
  };
}
