// How the app's own fetchers and guards are found in Nest's container, whatever their scope.
import type { Type } from '@nestjs/common';
import type { ModuleRef, ModulesContainer } from '@nestjs/core';
import type { Maybe } from '../policy/maybe.js';
import { quote } from '../policy/wording.js';
import { enterRequestScope } from './request-scope.js';

/** An object of the app's that we call. */
export interface Provided<T> {
  /** The class or function, to tell one provider registered twice from two providers. */
  readonly identity: { readonly name: string };
  /** The instance or, for a scoped provider, a stand-in with its methods. */
  readonly sample: Partial<T> | undefined;
  /** Its methods may be properties, which only a real instance has. */
  readonly isScoped: boolean;
  /** What an option may call it by. */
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
