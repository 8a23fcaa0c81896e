import type { ModuleRef, ModulesContainer } from '@nestjs/core';
import { ancestry } from '../decorators/declarations.js';
import { AuthGuard } from '../enforcement/caller/auth-guard.js';
import type { Settings } from '../enforcement/operation.js';
import { findDependents } from '../nest-internals/dependents.js';
import { findGraphqlModules, findProvider } from '../nest-internals/container.js';
import { optionProblems, OPTIONS, toStringSet, type Options } from '../options.js';
import { parseConfiguredRules } from '../plans/declarations/configured-rules.js';
import type { AppDeclarations } from '../plans/declarations/declaration-index.js';
import { appClasses } from '../plans/declarations/misplaced.js';
import { Problems } from '../plans/problems.js';
import { CallerPaths } from '../policy/values/caller-paths.js';
import { discoverFetchers } from '../records/fetchers/fetcher-registry.js';
import { DRIVER_HOOK, SCHEMA_PROTECTOR, secondCopy } from './driver-hook.js';

/** What is read from the options and the container, independently of any schema. */
export interface SetUp {
  readonly settings: Settings;
  readonly declarations: AppDeclarations;
  readonly knownPermissions: ReadonlySet<string> | undefined;
  /** The mistakes found while reading them, to be listed with those of the rules. */
  readonly problems: Problems;
}

/** Throws if the module is imported in a way that could leave a schema unprotected. */
export function checkContainer(modules: ModulesContainer | undefined): void {
  const graphqlModules = modules ? findGraphqlModules(modules) : [];
  if (graphqlModules.some(({ providers }) => !providers.has(DRIVER_HOOK)))
    throw secondCopy('@nestjs/graphql');

  const problems = new Problems();
  // Nest 10.0 gives a lazily loaded module no global provider, and so no container.
  if (!modules || graphqlModules.some(({ hasSchema }) => hasSchema)) {
    problems.add(
      'Imports',
      'The module was loaded after the schema was built, too late to protect it. Import it in ' +
        'the root module, not lazily.',
    );
  }
  if ([...(modules?.values() ?? [])].filter(({ providers }) => providers.has(OPTIONS)).length > 1)
    problems.add('Imports', 'Expected one forRoot() or forRootAsync(), found several.');
  problems.throwIfAny();
}

/** Reads the options and finds the app's fetchers and guards. Throws if the options are unusable. */
export async function readSetUp(modules: ModulesContainer, moduleRef: ModuleRef): Promise<SetUp> {
  const problems = new Problems();
  // The options are not injected: if they were request-scoped, Nest would never start the enforcer.
  const provider = findProvider(modules, OPTIONS);
  const options = provider?.instance as Options;
  if (provider?.isDependencyTreeStatic() && !provider.isTransient) {
    for (const problem of optionProblems(options)) problems.add('Options', problem);
  } else {
    problems.add(
      'Options',
      'They depend on a request-scoped provider, but are needed at start-up. Inject only ' +
        'singletons into forRootAsync, and reach the request through the context that ' +
        'currentUser and permissions are given.',
    );
  }
  problems.throwIfAny();

  const { fetchTimeout = 10_000, maxLookups = 10_000 } = options;
  const fetchers = await discoverFetchers(
    modules,
    moduleRef,
    options.fetchers ?? {},
    (where, message) => problems.add(where, message),
  );
  const authGuard =
    options.authGuard &&
    (await AuthGuard.create([options.authGuard].flat(), modules, moduleRef).catch(
      (error: Error) => void problems.add('authGuard', error.message),
    ));
  const app = appClasses(modules);
  return {
    settings: {
      options,
      authGuard,
      callerPaths: new CallerPaths(),
      readRelations: new Set(),
      passedRows: new WeakMap(),
      connectionSources: [
        ...new Set([...fetchers.values()].flatMap(({ table }) => table?.connectionOf ?? [])),
      ],
      warn: problems.warn.bind(problems),
      askingClasses: findDependents(modules, SCHEMA_PROTECTOR),
      askedContexts: new WeakSet(),
      fetchers,
      fetchTimeout,
      maxLookups,
    },
    declarations: {
      ...app,
      classes: [...app.classes, ...(options.types ?? []).flatMap(ancestry)],
      configured: parseConfiguredRules(options.rules ?? {}, problems),
    },
    knownPermissions: toStringSet(options.knownPermissions),
    problems,
  };
}
