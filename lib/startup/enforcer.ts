// Runs start-up: plans and protects each schema, checks the declarations, then admits requests.
import { Inject, Injectable, Optional, type OnApplicationBootstrap } from '@nestjs/common';
import {
  ApplicationConfig,
  ExternalContextCreator,
  ModuleRef,
  ModulesContainer,
} from '@nestjs/core';
import { GraphQLSchemaFactory } from '@nestjs/graphql';
import { GraphQLSchema, isEnumType, type GraphQLNamedType } from 'graphql';
import { interceptFields } from '../enforcement/field.interceptor.js';
import { ProtectedHandlers, StartupGate } from '../enforcement/gate.js';
import type { Settings } from '../enforcement/operation.js';
import {
  checkAfterPipes,
  chooseContext,
  createPreOpGuard,
  runGuards,
} from '../enforcement/request-path.js';
import { findGraphqlModules, type Endpoint } from '../nest-internals/container.js';
import { hookHandlers } from '../nest-internals/handlers.js';
import type { Route } from '../nest-internals/routes.js';
import type { CallPlan } from '../plans/call-plan.js';
import { reportUnknownCoordinates } from '../plans/declarations/configured-rules.js';
import { DeclarationIndex } from '../plans/declarations/declaration-index.js';
import { reportMisplaced } from '../plans/declarations/misplaced.js';
import {
  reportOpenOperations,
  reportSharedContext,
  warnOfOpenMappedTypes,
  warnOfUncheckedWrites,
} from '../plans/endpoint-checks.js';
import type { PlannedEndpoint } from '../plans/plan.js';
import { Planner } from '../plans/planner.js';
import { listTypes } from '../plans/shapes.js';
import { AppRoutes } from './app-routes.js';
import { writeAuditFile } from './audit/audit-file.js';
import { buildAudit } from './audit/audit.js';
import { secondCopy, type SchemaProtector } from './driver-hook.js';
import { prepareSerializers } from './serializers.js';
import { ServedEndpoint } from './served-endpoint.js';
import { checkContainer, readSetUp, type SetUp } from './set-up.js';
import { addTypes, buildUnservedTypes, createEmptyEndpoint } from './unserved-types.js';

/** The result of a successful start-up, which the service and the routes read. */
interface Started {
  readonly settings: Settings;
  readonly endpoints: readonly PlannedEndpoint[];
  /** The plans of the routes that have rules. */
  readonly routes: ReadonlyMap<Route, CallPlan>;
}

const NOT_READY = 'The rules are not ready before the app is initialized. Call app.init() first.';

/** It injects none of the app's providers, so that it cannot become request-scoped. */
@Injectable()
export class Enforcer implements SchemaProtector, OnApplicationBootstrap {
  private setUp: SetUp | undefined;
  /** By driver, since one that is initialized again builds its schema again. */
  private readonly endpoints = new Map<Endpoint['driver'], ServedEndpoint>();
  private pendingSchemas: number;
  /** The types with rules that no schema has. They are known once the last schema is. */
  private unservedTypes: readonly GraphQLNamedType[] = [];
  /** The cached result of `checkAllDeclarations`. It is cleared when a schema changes. */
  private startupResult: Started | Error | undefined = new Error(NOT_READY);
  private readonly gate = new StartupGate(() => {
    const startupResult = this.currentResult();
    return startupResult instanceof Error ? startupResult : undefined;
  });
  private readonly handlers = new ProtectedHandlers(this.gate);
  private readonly hooksWereUsed: () => boolean;
  private readonly routes: AppRoutes;

  constructor(
    @Optional() @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Optional() @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
    @Optional() @Inject(ExternalContextCreator) creator: ExternalContextCreator,
    @Optional() @Inject(ApplicationConfig) config: ApplicationConfig | undefined,
    @Inject(GraphQLSchemaFactory) private readonly schemaFactory: GraphQLSchemaFactory,
  ) {
    // Nest provides this to every module, but under the class of its own copy.
    if (!moduleRef) throw secondCopy('@nestjs/core');
    checkContainer(modules);
    this.pendingSchemas = findGraphqlModules(modules).length;
    // This cannot wait for `onModuleInit`, in which schemas are built in an order that the app decides.
    this.hooksWereUsed = hookHandlers(
      creator,
      runGuards,
      createPreOpGuard(this.handlers),
      checkAfterPipes,
      chooseContext,
    );
    this.routes = new AppRoutes(modules, config, () => this.started);
  }

  get started(): Started {
    const startupResult = this.currentResult();
    if (startupResult instanceof Error) throw startupResult;
    return startupResult;
  }

  async protect(endpoint: Endpoint | undefined): Promise<ServedEndpoint | undefined> {
    const setUp = (this.setUp ??= await readSetUp(this.modules, this.moduleRef));
    if (this.pendingSchemas === 1) await this.findUnservedTypes(setUp, endpoint);
    const served = endpoint && (await this.serve(endpoint, setUp));
    if (served) this.endpoints.set(endpoint.driver, served);
    if (this.pendingSchemas > 1) this.pendingSchemas--;
    else this.afterLastSchema(setUp);
    return served;
  }

  /** Only now does a problem stop the app, since its modules may still have been adding fields. */
  async onApplicationBootstrap(): Promise<void> {
    const setUp = (this.setUp ??= await readSetUp(this.modules, this.moduleRef));
    if (this.pendingSchemas > 0 || this.endpoints.size === 0) {
      await this.findUnservedTypes(setUp);
      if (this.unservedTypes.length > 0)
        for (const each of this.endpoints.values()) each.planAgain();
      this.afterLastSchema(setUp);
    }
    for (const endpoint of this.endpoints.values()) endpoint.serve();
    this.invalidateResult();
    const { settings, endpoints, routes } = this.started;
    // A worker that shares the app's options serves nothing, and must not empty the audit.
    if (settings.options.auditFile && this.endpoints.size + routes.size > 0)
      await writeAuditFile(settings.options.auditFile, buildAudit(endpoints, [...routes.values()]));
  }

  private async findUnservedTypes(setUp: SetUp, last?: Endpoint): Promise<void> {
    const all = [...this.endpoints.values()]
      .map(({ planned }) => planned.endpoint)
      .concat(last ?? []);
    const schemas = all.map(({ schema }) => schema);
    const options = all[0]?.options.buildSchemaOptions;
    this.unservedTypes = await buildUnservedTypes(setUp, schemas, this.schemaFactory, options);
  }

  private async serve(endpoint: Endpoint, setUp: SetUp): Promise<ServedEndpoint> {
    if (!((endpoint.schema as object) instanceof GraphQLSchema)) throw secondCopy('graphql');
    await reportSharedContext(endpoint, setUp.problems);
    return new ServedEndpoint(endpoint.schema, {
      plan: (schema) => this.plan({ ...endpoint, schema }, setUp),
      intercept: (schema, planned, protectCopy) =>
        interceptFields(schema, planned, setUp.settings, this.gate, protectCopy),
      onChange: () => this.invalidateResult(),
      dependsOnCaller: (context) => setUp.settings.askedContexts.has(context),
    });
  }

  private afterLastSchema({ problems }: SetUp): void {
    const endpoints = [...this.endpoints.values()];
    // Nest links a resolver to its model only while it builds a schema that has the resolver.
    for (const endpoint of endpoints.slice(0, -1)) endpoint.planAgain();
    const planned = endpoints.map((each) => each.planned);
    prepareSerializers(this.modules, planned, problems);
    this.pendingSchemas = 0;
    this.invalidateResult();
  }

  private plan(served: Endpoint, setUp: SetUp): PlannedEndpoint {
    const endpoint = { ...served, schema: addTypes(served.schema, this.unservedTypes) };
    const { settings, declarations, knownPermissions } = setUp;
    const problems = setUp.problems.branch();
    const index = new DeclarationIndex(endpoint, declarations);
    const enums = listTypes(endpoint.schema).filter(isEnumType);
    const { plans, actions, stored, scope } = new Planner({
      index,
      problems,
      knownPermissions,
      fetchers: settings.fetchers,
      enums,
      callerPaths: settings.callerPaths,
      readRelations: settings.readRelations,
    });
    if (settings.options.denyByDefault) reportOpenOperations(plans.values(), problems);
    this.handlers.expectCalls(plans.values());
    const unserved = listTypes(endpoint.schema).filter(({ name }) => !served.schema.getType(name));
    const planned = { endpoint, unserved, index, plans, actions, stored, scope, problems };
    if (!problems.has() && !settings.options.guardedWrites) warnOfUncheckedWrites(planned);
    warnOfOpenMappedTypes(planned);
    problems.logGathered();
    return planned;
  }

  private planWithoutSchema(setUp: SetUp): PlannedEndpoint[] {
    if (this.unservedTypes.length === 0 && !this.routes.haveRules) return [];
    const planned = this.plan(createEmptyEndpoint(), setUp);
    const error = this.expectsTypes(setUp) ? undefined : planned.problems.toError();
    if (!error) return [planned];
    setUp.settings.warn(
      'a-rule-has-no-effect',
      `This app has no schema, so its rules cannot be asked. ${error.message}`,
    );
    return [];
  }

  /** Otherwise the app may be a worker that only shares the options of an app with a schema. */
  private expectsTypes({ settings }: SetUp): boolean {
    return settings.options.types !== undefined || this.routes.haveRules;
  }

  private invalidateResult(): void {
    if (this.pendingSchemas === 0) this.startupResult = undefined;
  }

  private currentResult(): Started | Error {
    return (this.startupResult ??= this.checkAllDeclarations(this.setUp as SetUp));
  }

  /** Fails unless each declaration is bound to a coordinate or belongs to no served schema. */
  private checkAllDeclarations(setUp: SetUp): Started | Error {
    const { settings, declarations, problems: earlier } = setUp;
    const served = [...this.endpoints.values()].map(({ planned }) => planned);
    const endpoints = served.length > 0 ? served : this.planWithoutSchema(setUp);
    const indexes = endpoints.map(({ index }) => index);
    const problems = earlier.branch(earlier, ...endpoints.map((each) => each.problems));
    // An app without a schema may share the options of one that has operations.
    const configured = [...declarations.configured.keys()].filter(
      (name) =>
        served.length > 0 ||
        (this.expectsTypes(setUp) && !/^(Query|Mutation|Subscription)\b/.test(name)),
    );
    reportUnknownCoordinates(configured, indexes, problems);
    const routes = this.routes.plan(endpoints, settings, problems);
    reportMisplaced(declarations, indexes, this.routes.declarations, problems);
    problems.logGathered();

    // Nest prepares a singleton's handlers while it builds the schema, and others on each request.
    const prepared = indexes.some(({ handlers }) =>
      handlers.some((each) => each.isRoot && declarations.singletons.includes(each.resolver)),
    );
    if (prepared && !this.hooksWereUsed()) {
      problems.add(
        '@nestjs/core',
        'This version builds handlers in a way that leaves no place for the guard.',
      );
    }
    return problems.toError() ?? { settings, endpoints, routes };
  }
}
