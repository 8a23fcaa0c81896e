import type { Type } from '@nestjs/common';
import type { ModuleRef, ModulesContainer } from '@nestjs/core';
import { contextIdOf } from '../nest-internals/container.js';
import type { Maybe } from '../policy/maybe.js';
import { quote, sortOf } from '../policy/wording.js';
import type { PolicyFetcher } from './fetcher.types.js';

/** The metadata under which `@Fetcher` keeps its key. */
export const FETCHER_KEY = 'absinthe-permission:fetcher';

/** A fetcher of any form and scope. */
export interface RegisteredFetcher {
  /** It has `fetchMany`, so its look-ups do not depend on a field's arguments. */
  readonly batches: boolean;
  instanceFor(context: unknown): Maybe<PolicyFetcher>;
}

interface Candidate {
  /** The class or function, to tell one fetcher registered twice from two fetchers. */
  readonly identity: { readonly name: string };
  /** The instance or, for a scoped provider, a stand-in with its methods. */
  readonly sample: PolicyFetcher | undefined;
  /** Its methods may be properties, which only a real instance has. */
  readonly isScoped?: boolean;
  readonly instanceFor: RegisteredFetcher['instanceFor'];
  readonly tokens: readonly unknown[];
}

/** Finds the `@Fetcher` providers of every module and the entries of the `fetchers` option. */
export async function discoverFetchers(
  modules: ModulesContainer,
  moduleRef: ModuleRef,
  configured: Record<string, unknown>,
  report: (where: string, message: string) => void,
): Promise<Map<string, RegisteredFetcher>> {
  const providers = providerCandidates(modules, moduleRef);
  const found = new Map<string, Candidate>();
  const add = (key: unknown, candidate: Candidate): void => {
    const where = `Fetcher ${quote(key)} (${candidate.identity.name || 'a function'})`;
    if (typeof key !== 'string' || key === '') return report(where, 'Expected a non-empty key.');
    const other = found.get(key)?.identity;
    if (other && other !== candidate.identity) {
      return report(where, `${other.name || 'A function'} has the same key. Each needs its own.`);
    }
    const { sample, isScoped } = candidate;
    if (!isScoped && typeof (sample?.fetchMany ?? sample?.fetch) !== 'function') {
      report(where, 'Expected a fetch or fetchMany method.');
    }
    found.set(key, candidate);
  };

  for (const provider of providers) {
    const decorated = provider.tokens.find(
      (token) => typeof token === 'function' && Reflect.hasMetadata(FETCHER_KEY, token),
    );
    if (decorated) add(Reflect.getMetadata(FETCHER_KEY, decorated), provider);
  }
  for (const [key, entry] of Object.entries(configured)) {
    try {
      add(
        key,
        providers.find(({ tokens }) => tokens.includes(entry)) ?? (await create(entry, moduleRef)),
      );
    } catch (error) {
      report(`Fetcher ${quote(key)}`, (error as Error).message);
    }
  }
  return new Map(
    [...found].map(([key, { sample, instanceFor }]) => [
      key,
      { batches: sample?.fetchMany !== undefined, instanceFor },
    ]),
  );
}

function providerCandidates(modules: ModulesContainer, moduleRef: ModuleRef): Candidate[] {
  const wrappers = [...modules.values()].flatMap(({ providers }) => [...providers.values()]);
  return wrappers
    .filter(({ isAlias }) => !isAlias)
    .map((wrapper) => {
      const isSingleton = wrapper.isDependencyTreeStatic() && !wrapper.isTransient;
      const instance = wrapper.instance as PolicyFetcher | null | undefined;
      // The token counts too, so that a test can override a fetcher with a plain value.
      const tokens = [wrapper.metatype, instance?.constructor, wrapper.token];
      const identity = tokens.find((each) => each !== Object && isClass(each)) as Type | undefined;
      const resolve = (context: unknown): Promise<PolicyFetcher> => {
        const id = contextIdOf(context as object);
        moduleRef.registerRequestByContextId(id.getParent ? id.payload : context, id);
        return moduleRef.resolve(wrapper.token, id, { strict: false });
      };
      return {
        identity: identity ?? { name: String(wrapper.name) },
        sample: instance ?? (identity?.prototype as PolicyFetcher | undefined),
        isScoped: !isSingleton,
        instanceFor: isSingleton ? () => instance as PolicyFetcher : resolve,
        tokens,
      };
    });
}

async function create(entry: unknown, moduleRef: ModuleRef): Promise<Candidate> {
  if (typeof entry !== 'function') {
    throw new Error(`Expected a function or a provider class, got ${sortOf(entry)}.`);
  }
  const sample = isClass(entry)
    ? await moduleRef.create(entry as Type<PolicyFetcher>).catch((cause: unknown) => {
        const advice = `${entry.name} could not be created. List it in the providers of a module.`;
        throw new Error(`${advice} ${quote((cause as Error).message)}`);
      })
    : ({ fetch: entry } as PolicyFetcher);
  return { identity: entry, sample, instanceFor: () => sample, tokens: [] };
}

function isClass(value: unknown): boolean {
  // Only a class has a `prototype` that cannot be reassigned.
  return (
    typeof value === 'function' &&
    Object.getOwnPropertyDescriptor(value, 'prototype')?.writable === false
  );
}
