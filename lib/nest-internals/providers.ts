// How the app's own fetchers and guards are found in Nest's container, whatever their scope.
import { UseGuards, type Type } from '@nestjs/common';
import { ContextIdFactory, ModulesContainer, type ContextId, type ModuleRef } from '@nestjs/core';
import { REQUEST_CONTEXT_ID } from '@nestjs/core/router/request/request-constants.js';
import type { Maybe } from '../policy/control-flow.js';
import { quote } from '../policy/messages.js';

/** A fetcher or guard of the app, which the library calls. */
export interface Provided<T> {
  /** The class or function, to tell one provider registered twice from two providers. */
  readonly identity: { readonly name: string };
  /** The instance or, for a scoped provider, a stand-in with its methods. */
  readonly sample: Partial<T> | undefined;
  /** Its methods may be properties, which only a real instance has. */
  readonly isScoped: boolean;
  /** The classes and tokens by which an option may name it. */
  readonly tokens: readonly unknown[];
  readonly instanceFor: (context: unknown) => Maybe<T>;
}

/**
 * What a test's `overrideGuard` put in place, then the providers of every module, and then the
 * classes that only a `@UseGuards` or the like names.
 */
export function listProviders<T>(modules: ModulesContainer, moduleRef: ModuleRef): Provided<T>[] {
  const enhancers = [...modules.values()].flatMap(({ injectables }) => [...injectables.values()]);
  const wrappers = new Set([
    ...enhancers.filter(({ token, metatype }) => typeof token === 'function' && metatype !== token),
    ...[...modules.values()].flatMap(({ providers }) => [...providers.values()]),
    ...enhancers,
  ]);
  return [...wrappers]
    .filter(({ isAlias }) => !isAlias)
    .map((wrapper) => {
      const isSingleton = wrapper.isDependencyTreeStatic() && !wrapper.isTransient;
      const instance = wrapper.instance as (T & object) | null | undefined;
      // The token counts too, so that a test can override a provider with a plain value.
      const tokens = [wrapper.metatype, instance?.constructor, wrapper.token];
      const identity = tokens.find((each) => each !== Object && isClass(each)) as Type | undefined;
      const resolve = (context: unknown): Promise<T> => {
        const id = enterRequestScope(context as object, moduleRef);
        return moduleRef.resolve(wrapper.token, id, { strict: false });
      };
      return {
        identity: identity ?? { name: String(wrapper.name) },
        sample: instance ?? (identity?.prototype as T | undefined),
        isScoped: !isSingleton,
        tokens,
        instanceFor: isSingleton ? () => instance as T : resolve,
      };
    });
}

/** The provider of a class. A class that is none is created once, from the global providers. */
export async function provide<T>(
  target: Type<T>,
  providers: readonly Provided<T>[],
  moduleRef: ModuleRef,
): Promise<Provided<T>> {
  const provider = providers.find(({ tokens }) => tokens.includes(target));
  if (provider) return provider;
  const instance = await moduleRef.create(target).catch((cause: unknown) => {
    const advice = `${target.name} could not be created. List it in the providers of a module.`;
    throw new Error(`${advice} ${quote((cause as Error).message)}`);
  });
  return ready(instance, target);
}

/** An object that the app has made itself. */
export function ready<T>(instance: T, identity: Provided<T>['identity']): Provided<T> {
  return { identity, sample: instance, isScoped: false, tokens: [], instanceFor: () => instance };
}

/** Whether a value is a class, as opposed to a plain function. */
export function isClass(value: unknown): value is Type {
  // Only a class has a `prototype` that cannot be reassigned.
  return (
    typeof value === 'function' &&
    Object.getOwnPropertyDescriptor(value, 'prototype')?.writable === false
  );
}

interface Tagged {
  readonly [REQUEST_CONTEXT_ID]?: ContextId;
  readonly req?: Tagged;
  readonly raw?: Tagged;
}

const operationContexts = new WeakSet<object>();

/** Notes the context of a GraphQL operation, as opposed to one that the app made for `can`. */
export function noteOperationContext(context: object): void {
  operationContexts.add(context);
}

/** Whether a context is that of a GraphQL operation. */
export function isOperationContext(context: object): boolean {
  return operationContexts.has(context);
}

/** The id under which a context's request-scoped providers are resolved, with `REQUEST` in place. */
function enterRequestScope(context: Tagged, moduleRef: ModuleRef): ContextId {
  const routeId = context.req?.raw?.[REQUEST_CONTEXT_ID] ?? context.req?.[REQUEST_CONTEXT_ID];
  const id = context[REQUEST_CONTEXT_ID] ?? routeId ?? ContextIdFactory.getByRequest(context, []);
  // Pinned as Nest does, so that a resolver gets the same instances.
  if (!context[REQUEST_CONTEXT_ID])
    Reflect.defineProperty(context, REQUEST_CONTEXT_ID, { value: id });
  // A route has its `REQUEST` already. Only in GraphQL does Nest put the context in its place.
  if (id !== routeId || operationContexts.has(context))
    moduleRef.registerRequestByContextId(id.getParent ? id.payload : context, id);
  return id;
}

/**
 * A provider that lists guards where a test's `overrideGuard` looks for them. It does not name the
 * classes themselves: Nest would create each in our module, without its dependencies.
 */
export function overridableGuards(guards: readonly Type[]): Type {
  @UseGuards(...guards.map(placeholderFor))
  class OverridableGuards {}
  return OverridableGuards;
}

/** Nest lists only a function as a guard, and reads one with `provide` as a custom provider. */
function placeholderFor(guard: Type): Type {
  // This runs only if nothing overrode it. Left in the list, it could be what `app.get(guard)` finds.
  const withdraw = (modules: ModulesContainer | undefined): void => {
    for (const { injectables } of modules?.values() ?? []) {
      if (injectables.get(guard)?.metatype === withdraw) injectables.delete(guard);
    }
  };
  const inject = [{ token: ModulesContainer, optional: true }];
  return Object.assign(class {}, { provide: guard, inject, useFactory: withdraw });
}
