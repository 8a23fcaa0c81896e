import type { Type } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import type { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
import { findClasses } from './container.js';

/** The classes of the providers that inject a token, directly or through any number of others. */
export function findDependents(modules: ModulesContainer, token: unknown): Set<Type> {
  const injectedBy = new Map<InstanceWrapper, InstanceWrapper[]>();
  const all = [...modules.values()].flatMap(({ providers }) => [...providers.values()]);
  for (const wrapper of all) {
    const properties = (wrapper.getPropertiesMetadata() ?? []).map((each) => each.wrapper);
    for (const dependency of [...(wrapper.getCtorMetadata() ?? []), ...properties])
      injectedBy.set(dependency, [...(injectedBy.get(dependency) ?? []), wrapper]);
  }
  const found = new Set(all.filter((wrapper) => wrapper.token === token));
  for (const each of found)
    for (const dependent of injectedBy.get(each) ?? []) found.add(dependent);
  return new Set([...found].flatMap(findClasses));
}
