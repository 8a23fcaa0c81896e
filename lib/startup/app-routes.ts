import type { Type } from '@nestjs/common';
import type { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import type { Declaration } from '../decorators/declarations.js';
import { withRedaction } from '../enforcement/after/redact-route.js';
import type { Settings } from '../enforcement/operation.js';
import { createRouteCheck } from '../enforcement/request-path.js';
import { checkRoutes, listRoutes, type Route } from '../nest-internals/routes.js';
import { checkBodyRules } from '../plans/binding/body-rules.js';
import type { InputClass } from '../plans/declarations/input-classes.js';
import type { CallPlan } from '../plans/call-plan.js';
import type { PlannedEndpoint } from '../plans/plan.js';
import type { Problems } from '../plans/problems.js';
import { planRedaction, type RoutePlan } from '../plans/redaction-plan.js';
import {
  isProtected,
  planRoute,
  reportIfOpen,
  withDeclarations,
  type DeclaredRoute,
} from '../plans/route-plans.js';

/** Finds an app's routes, plans those that have rules, and has Nest run their checks. */
export class AppRoutes {
  private found: DeclaredRoute[] | undefined;
  private readonly inputClasses = new Map<Type, InputClass>();

  constructor(
    private readonly modules: ModulesContainer,
    private readonly config: ApplicationConfig | undefined,
    started: () => { settings: Settings; routes: ReadonlyMap<Route, CallPlan> },
  ) {
    let withRules: DeclaredRoute[] | undefined;
    checkRoutes(modules, (prototype, method) => {
      withRules ??= this.served.filter(isProtected);
      const route = withRules.find(
        (each) => each.controller.prototype === prototype && each.method === method,
      );
      if (!route) return undefined;
      const check = createRouteCheck(() => {
        const { settings, routes } = started();
        return { settings, plan: routes.get(route) as CallPlan };
      });
      if (!route.declarations.some(({ kind }) => kind === 'redact')) return check;
      return { ...check, addInterceptors: (theirs) => withRedaction(theirs, route.coordinate) };
    });
  }

  /** All that is declared on routes, served or not. */
  get declarations(): Declaration[] {
    return this.find().flatMap(({ declarations }) => declarations);
  }

  get haveRules(): boolean {
    return this.served.some(isProtected);
  }

  /** The plans of the routes that have rules. A route that cannot be planned is reported. */
  plan(
    endpoints: readonly PlannedEndpoint[],
    { options }: Settings,
    problems: Problems,
  ): Map<Route, RoutePlan> {
    const plans = new Map<Route, RoutePlan>();
    const isPlaced = (each: Declaration): boolean =>
      endpoints.some(({ index }) => index.placed.has(each));
    for (const route of this.served) {
      checkBodyRules(route.coordinate, route.inputs, isPlaced, problems);
      const plan = isProtected(route) ? planRoute(route, endpoints, problems) : undefined;
      if (plan) plans.set(route, { ...plan, redactsAs: planRedaction(route, endpoints, problems) });
      if (options.denyRoutesByDefault) reportIfOpen(route, plan, problems);
    }
    return plans;
  }

  /** Looked for on first use, when the controllers exist and the global prefix is set. */
  private get served(): DeclaredRoute[] {
    return (this.found ??= this.find().filter(({ isServed }) => isServed));
  }

  private find(): DeclaredRoute[] {
    return listRoutes(this.modules, this.config?.getGlobalPrefix() ?? '').map((route) =>
      withDeclarations(route, this.inputClasses),
    );
  }
}
