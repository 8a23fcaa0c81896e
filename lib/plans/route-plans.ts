// Plans the checks of a controller's routes.
import type { Type } from '@nestjs/common';
import { GraphQLID, GraphQLInputObjectType, GraphQLScalarType } from 'graphql';
import { ancestry, type Declaration } from '../decorators/declarations.js';
import { inputParameters, type Route } from '../nest-internals/routes.js';
import type { Rule } from '../policy/rule.js';
import { bindRules, type BindOptions } from './binding/bind-rule.js';
import { bindBodyRules, isDeclaredList } from './binding/body-rules.js';
import type { RuleLocation } from './binding/field-binding.js';
import { planCall, type CallPlan } from './call-plan.js';
import {
  findRouteInputs,
  type InputClass,
  type RouteInputs,
} from './declarations/input-classes.js';
import { findMethodDeclarations } from './declarations/misplaced.js';
import type { PlannedEndpoint } from './plan.js';
import type { Problems } from './problems.js';

/** A route with all that is declared on it and on its controller. */
export interface DeclaredRoute extends Route {
  readonly declarations: readonly Declaration[];
  readonly inputs: RouteInputs;
}

const ON_ROUTES: Declaration['kind'][] = [
  'user',
  'permission',
  'pre-op',
  'require-action',
  'fetched',
  'redact',
  'anyone',
];

/** The type of what no schema has checked, so that any path may lead into it. */
const UNCHECKED = new GraphQLScalarType({ name: 'Unchecked' });

/** Finds a route's declarations, also those that it inherits. */
export function withDeclarations(route: Route, known: Map<Type, InputClass>): DeclaredRoute {
  const family = route.classes.flatMap(ancestry);
  const declarations = new Set(findMethodDeclarations(route.controller, route.method, family));
  return { ...route, declarations: [...declarations], inputs: findRouteInputs(route, known) };
}

/** Whether a route has to be checked. */
export function isProtected({ declarations, inputs }: DeclaredRoute): boolean {
  return (
    declarations.some(({ kind }) => kind !== 'anyone') ||
    [...inputs.classes.values()].some(({ rules }) => rules.size > 0)
  );
}

/** Plans a route as a call whose arguments are `params`, `query` and `body`. */
export function planRoute(
  route: DeclaredRoute,
  endpoints: readonly PlannedEndpoint[],
  problems: Problems,
): CallPlan | undefined {
  const { coordinate, declarations } = route;
  const first = endpoints[0] as PlannedEndpoint;
  const misfit = declarations.find(({ kind }) => !ON_ROUTES.includes(kind));
  if (misfit) {
    const message =
      'A route takes only @RequireUser, @RequirePermission, @RequireAction, @PreOpPolicy, ' +
      '@Redact, @Fetched and @AllowAnyone. For the rest, call authorize and redact of AbsinthePermissionService.';
    return void problems.add(coordinate, message, misfit.declaredAt);
  }

  const args = [
    { name: 'params', type: typeOfParams(route.params) },
    { name: 'query', type: UNCHECKED },
    { name: 'body', type: UNCHECKED },
  ];
  const place: RuleLocation = {
    coordinate,
    args,
    parentType: undefined,
    valueType: UNCHECKED,
    isTypeRule: false,
    isRoute: true,
    isDeclaredSingle: (keys) => isDeclaredSingle(route, keys),
    isDeclaredList: (keys) => isDeclaredList(route.inputs, keys),
  };
  const bind = (declaration: Declaration, at: RuleLocation, options?: BindOptions): Rule[] => {
    // As with `can`, an action must hold in each endpoint that has it.
    const { action = '' } = (declaration.content ?? {}) as { action?: string };
    const withAction = endpoints.filter(({ actions }) => actions.bound.has(action));
    return (withAction.length > 0 ? withAction : [first]).flatMap(({ scope }) =>
      bindRules([declaration], { ...scope, problems }, at, options),
    );
  };
  const inputRules = bindBodyRules(route.inputs, place, bind);
  const rules = [...declarations.flatMap((each) => bind(each, place)), ...inputRules];
  return planCall(coordinate, rules, problems, {
    declarations,
    inputRules,
    takes: 'pipedArguments',
  });
}

/** The fields are named afterwards, since graphql refuses names that a path may have, such as `clé`. */
function typeOfParams(names: readonly string[]): GraphQLInputObjectType {
  const type = new GraphQLInputObjectType({ name: 'params', fields: { id: { type: GraphQLID } } });
  const { id } = type.getFields();
  const fields = Object.fromEntries(names.map((name) => [name, { ...id, name }]));
  return Object.assign(type, { getFields: () => fields });
}

/** Whether a parameter takes the value at a path for anything but an array, as far as types show. */
function isDeclaredSingle(route: Route, keys: readonly string[]): boolean {
  return inputParameters(route).some((parameter) => {
    const shared = parameter.keys.slice(0, keys.length);
    if (shared.some((key, depth) => key !== keys[depth])) return false;
    // `@Body('id')` reads a property of the body.
    if (keys.length < parameter.keys.length) return true;
    const type = keys
      .slice(shared.length)
      .reduce<unknown>(
        (holder, key) =>
          typeof holder === 'function'
            ? Reflect.getMetadata('design:type', holder.prototype as object, key)
            : undefined,
        parameter.type,
      );
    return type !== undefined && type !== Array;
  });
}

/** The `denyRoutesByDefault` check. */
export function reportIfOpen(
  { coordinate, controller, method, declarations }: DeclaredRoute,
  plan: CallPlan | undefined,
  problems: Problems,
): void {
  if (plan?.before.some((rule) => rule.checksEveryCall)) return;
  if (declarations.some(({ kind }) => kind === 'anyone')) return;
  problems.add(
    coordinate,
    'denyRoutesByDefault is on, and anyone can call this. Expected @RequirePermission, ' +
      '@RequireUser or @AllowAnyone, or a @RequireAction that is not optional.',
    `${controller.name}.${method}`,
  );
}
