// Where Nest keeps an app's routes, and where their pipeline is hooked. The routes spec covers it.
import { RequestMethod, type HttpServer, type NestInterceptor, type Type } from '@nestjs/common';
import { MetadataScanner, type ModulesContainer } from '@nestjs/core';
import { RouterExecutionContext } from '@nestjs/core/router/router-execution-context.js';
import { RoutesResolver } from '@nestjs/core/router/routes-resolver.js';
import { isHandlerGuard } from '../decorators/handler-guard.js';
import { findClasses } from './container.js';
import { parameterName } from './handlers.js';

/** A controller's method that answers over HTTP. */
export interface Route {
  readonly controller: Type;
  /** The controller's class, and those that Nest takes for it. */
  readonly classes: readonly Type[];
  readonly method: string;
  /** False in a lazy module that was loaded after Nest had registered the routes. */
  readonly isServed: boolean;
  /** Such as `GET /tickets/:id`, without the global prefix. */
  readonly coordinate: string;
  /** The names of the parameters in its paths. */
  readonly params: readonly string[];
}

/** A `@Param`, `@Query` or `@Body` after its pipes. `name` is undefined where it takes the whole. */
export interface PipedInput {
  readonly source: 'params' | 'query' | 'body';
  readonly name: string | undefined;
  readonly value: unknown;
}

/** The three points at which a route's rules are checked. Each rejects to refuse. */
export interface RouteCheck {
  afterGuards(req: object, res: object): Promise<void>;
  afterPipes(req: object, inputs: readonly PipedInput[], values: unknown[]): Promise<void>;
  /** Stands outside all of the app's interceptors. */
  readonly interceptor: NestInterceptor;
  /** Adds to the app's interceptors, which are listed from the outermost in. */
  addInterceptors?(theirs: NestInterceptor[]): NestInterceptor[];
}

/** Gives the check of a route that has rules. */
type CheckFinder = (prototype: unknown, method: string) => RouteCheck | undefined;

/** By `RouteParamtypes`, which is not exported. */
const SOURCES: Record<string, PipedInput['source']> = { 3: 'body', 4: 'query', 5: 'params' };

/** Of each app, the modules whose routes Nest has registered, and with which server. */
const registered = new WeakMap<ModulesContainer, { served: Set<unknown>; server?: HttpServer }>();

/** The routes of all controllers. */
export function listRoutes(modules: ModulesContainer, globalPrefix: string): Route[] {
  const readPaths = (key: string, target: object): string[] =>
    [(Reflect.getMetadata(key, target) ?? '') as string | string[]].flat();
  const { served, server } = registered.get(modules) ?? {};
  return [...modules.values()].flatMap((module) =>
    [...module.controllers.values()].flatMap((wrapper) => {
      const classes = findClasses(wrapper);
      const [controller] = classes;
      if (!controller) return [];
      const isServed = served?.has(module) ?? true;
      const prototype = controller.prototype as Record<string, object>;
      return new MetadataScanner().getAllMethodNames(prototype).flatMap((method) => {
        const handler = prototype[method] as object;
        const verb = Reflect.getMetadata('method', handler) as RequestMethod | undefined;
        if (verb === undefined) return [];
        const parts = [
          readPaths(`__module_path__${modules.applicationId}`, module.metatype),
          readPaths('path', wrapper.metatype ?? controller),
          readPaths('path', handler),
        ];
        const steps = parts.flatMap((paths) => paths.join('|').split('/')).filter(Boolean);
        const params = [globalPrefix, ...parts.flat()].flatMap((path) => paramsIn(path, server));
        const coordinate = `${RequestMethod[verb]} /${steps.join('/')}`;
        return { controller, classes, method, isServed, coordinate, params };
      });
    }),
  );
}

/** The names under which a server puts the parts of a path in `params`. */
function paramsIn(path: string, server: HttpServer | undefined): string[] {
  const names = path.match(/(?<=[:*])[$\p{ID_Continue}]+|(?<=[:*]")[^"]+/gu) ?? [];
  if (!/(\*|\(\.\*\)|\/\+)\/?$/.test(path)) return names;
  // A last wildcard has no name. Express numbers it, until Nest 11 names it.
  if (!server) return [...names, '*', 'path', '0'];
  if (server.getType() === 'fastify') return [...names, '*'];
  return [...names, 'normalizePath' in server ? 'path' : '0'];
}

/** The `@Param`, `@Query` and `@Body` of a route: where each reads, and its declared type. */
export function inputParameters({
  controller,
  classes,
  method,
}: Route): { keys: string[]; type: unknown; pipeTypes: unknown[] }[] {
  const types = Reflect.getMetadata('design:paramtypes', controller.prototype as object, method) as
    unknown[] | undefined;
  // `ParseArrayPipe` and `ValidationPipe` can be told the type that TypeScript has erased.
  type Pipe = { options?: { items?: unknown }; expectedType?: unknown } | undefined;
  type Parameters = Record<string, { index: number; data?: string; pipes?: Pipe[] }>;
  const parameters = classes.flatMap((each) =>
    Object.entries((Reflect.getMetadata('__routeArguments__', each, method) ?? {}) as Parameters),
  );
  return parameters.flatMap(([key, { index, data, pipes = [] }]) => {
    const source = SOURCES[key.split(':')[0] as string];
    const pipeTypes = pipes
      .flatMap((pipe): unknown[] =>
        pipe?.options?.items ? [[pipe.options.items]] : [pipe?.expectedType],
      )
      .filter(Boolean);
    return source
      ? { keys: data ? [source, data] : [source], type: types?.[index], pipeTypes }
      : [];
  });
}

/** Whether a route answers with anything but its result: by `@Res()`, `@Next()` or as `@Sse()`. */
export function sendsOwnResponse({ controller, classes, method }: Route): boolean {
  if (Reflect.getMetadata('__sse__', Reflect.get(controller.prototype as object, method) as object))
    return true;
  return classes.some((each) => {
    const parameters = (Reflect.getMetadata('__routeArguments__', each, method) ?? {}) as object;
    // 1 and 2 are RESPONSE and NEXT of `RouteParamtypes`.
    const takesResponse = Object.keys(parameters).some((key) => /^[12]:/.test(key));
    return takesResponse && !Reflect.getMetadata('__responsePassthrough__', each, method);
  });
}

const finders = new WeakMap<ModulesContainer, CheckFinder>();

/** Has an app's routes run their checks. */
export function checkRoutes(modules: ModulesContainer, find: CheckFinder): void {
  finders.set(modules, find);
  // These stand for an app that has no HTTP server, such as a worker.
  registered.set(modules, { served: new Set(modules.values()) });
}

function modulesOf(holder: object): ModulesContainer {
  return (Reflect.get(holder, 'container') as { getModules(): ModulesContainer }).getModules();
}

/** Nest lets no provider reach the objects that build routes, so their classes are hooked. */
export function hookRoutes(): void {
  const resolve = Reflect.get(RoutesResolver.prototype, 'resolve');
  RoutesResolver.prototype.resolve = function (server, ...rest) {
    const modules = modulesOf(this);
    registered.set(modules, { served: new Set(modules.values()), server });
    resolve.call(this, server, ...rest);
  };
  const create = Reflect.get(RouterExecutionContext.prototype, 'create');
  RouterExecutionContext.prototype.create = function (instance, callback, method, ...rest) {
    const modules = modulesOf(Reflect.get(this, 'guardsContextCreator') as object);
    const check = finders.get(modules)?.(Object.getPrototypeOf(instance), method);
    return create.call(check ? withCheck(this, check) : this, instance, callback, method, ...rest);
  };
}

/** A builder like Nest's own, whose routes run a check. */
function withCheck(builder: RouterExecutionContext, check: RouteCheck): RouterExecutionContext {
  const checking = Object.create(builder) as RouterExecutionContext;
  checking.createGuardsFn = (guards, ...rest) => {
    const theirs = builder.createGuardsFn(
      guards.filter((each) => !isHandlerGuard(each)),
      ...rest,
    );
    return async (args: object[]) => {
      await (theirs?.(args) as unknown);
      await check.afterGuards(args[0] as object, args[1] as object);
    };
  };
  checking.createPipesFn = (pipes, parameters) => {
    const apply = builder.createPipesFn(pipes, parameters);
    return async (values: unknown[], req: unknown, res: unknown, next) => {
      await apply?.(values, req, res, next);
      const inputs = parameters.flatMap(({ type, data, index }) => {
        const source = SOURCES[type];
        return source ? { source, name: parameterName(data), value: values[index] } : [];
      });
      await check.afterPipes(req as object, inputs, values);
    };
  };
  const interceptors = Reflect.get(builder, 'interceptorsContextCreator') as {
    create(...place: unknown[]): NestInterceptor[];
  };
  const create = (...place: unknown[]): NestInterceptor[] => {
    const theirs = interceptors.create(...place);
    const all = check.addInterceptors?.(theirs) ?? theirs;
    return theirs.length > 0 ? [check.interceptor, ...all] : all;
  };
  return Object.assign(checking, { interceptorsContextCreator: { create } });
}
