import { ConfigurableModuleBuilder, Module } from '@nestjs/common';
import type { ConfigurableModuleAsyncOptions, DynamicModule } from '@nestjs/common';
import { AbsinthePermissionService } from './absinthe-permission.service.js';
import { Enforcer } from './enforcer.js';
import { OPTIONS, type AbsinthePermissionOptions } from './options.js';

/** What `forRootAsync` takes: `useFactory`, `useClass` or `useExisting`, as elsewhere in Nest. */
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

/** Enforces the rules of every GraphQL endpoint of the app. Import it once. */
@Module({})
export class AbsinthePermissionModule {
  static forRoot(options: AbsinthePermissionOptions = {}): DynamicModule {
    return complete(builder.register(options));
  }

  static forRootAsync(options: AbsinthePermissionAsyncOptions): DynamicModule {
    return complete(builder.registerAsync(options));
  }
}

function complete({ imports = [], providers = [] }: DynamicModule): DynamicModule {
  return {
    module: AbsinthePermissionModule,
    global: true,
    imports,
    providers: [...providers, Enforcer, AbsinthePermissionService],
    exports: [OPTIONS, AbsinthePermissionService],
  };
}
