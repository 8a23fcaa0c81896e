// Finds the app's fetchers at start-up, and gives them all one form.
import { SetMetadata, type Type } from '@nestjs/common';
import type { ModuleRef, ModulesContainer } from '@nestjs/core';
import { makeInjectable } from '../../nest-internals/container.js';
import {
  isClass,
  listProviders,
  provide,
  ready,
  type Provided,
} from '../../nest-internals/providers.js';
import type { Maybe } from '../../policy/control-flow.js';
import { describeKind, quote } from '../../policy/messages.js';
import { isKeyed } from '../../policy/values/compare.js';
import { TABLE, type PolicyFetcher, type Table } from './fetcher.types.js';

/**
 * Makes a class injectable and registers it as the fetcher for a key.
 * @example
 * // Put `@Fetcher('todo')` on the class, and list it among a module's providers.
 * class TodoFetcher { fetch({ key, value }: Lookup) { return todos.findOneBy({ [key]: value }); } }
 */
export function Fetcher(key: string): ClassDecorator {
  return (target) => {
    SetMetadata(FETCHER_KEY, key)(target);
    makeInjectable(target as unknown as Type);
  };
}

/** The metadata under which `@Fetcher` keeps its key. */
const FETCHER_KEY = 'absinthe-permission:fetcher';

/** A fetcher of any form and scope. */
export interface RegisteredFetcher {
  /** It has `fetchMany`, so its look-ups do not depend on a field's arguments. */
  readonly batches: boolean;
  /** It has `fetchMatching`. */
  readonly matches: boolean;
  /** A built-in fetcher is asked through this, in place of its methods. */
  readonly table?: Table;
  instanceFor(context: unknown): Maybe<PolicyFetcher>;
}

/** The fetcher of a table, which a relation may lead to whether or not the app registered it. */
export function wrapTable(table: Table): RegisteredFetcher {
  return { batches: true, matches: true, table, instanceFor: () => ({}) };
}

/** Finds the `@Fetcher` providers of every module and the entries of the `fetchers` option. */
export async function discoverFetchers(
  modules: ModulesContainer,
  moduleRef: ModuleRef,
  configured: Record<string, unknown>,
  report: (where: string, message: string) => void,
): Promise<Map<string, RegisteredFetcher>> {
  const providers = listProviders<PolicyFetcher>(modules, moduleRef);
  const found = new Map<string, Provided<PolicyFetcher>>();
  const add = (key: unknown, candidate: Provided<PolicyFetcher>): void => {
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
      add(key, await fromOption(entry, providers, moduleRef));
    } catch (error) {
      report(`Fetcher ${quote(key)}`, (error as Error).message);
    }
  }
  return new Map(
    [...found].map(([key, { sample, instanceFor }]) => [
      key,
      {
        batches: sample?.fetchMany !== undefined,
        matches: sample?.fetchMatching !== undefined,
        table: (sample as { [TABLE]?: Table } | undefined)?.[TABLE],
        instanceFor,
      },
    ]),
  );
}

async function fromOption(
  entry: unknown,
  providers: readonly Provided<PolicyFetcher>[],
  moduleRef: ModuleRef,
): Promise<Provided<PolicyFetcher>> {
  if (isClass(entry)) return provide(entry as Type<PolicyFetcher>, providers, moduleRef);
  if (typeof entry === 'function') return ready({ fetch: entry } as PolicyFetcher, entry);
  if (isKeyed(entry)) return ready(entry as PolicyFetcher, entry.constructor ?? Object);
  throw new Error(
    `Expected a function or a provider class, or an object with fetch or fetchMany, got ${describeKind(entry)}.`,
  );
}
