import type { Type } from '@nestjs/common';

/** What Nest keeps of a provider or a controller. */
interface Wrapper {
  readonly instance: unknown;
  readonly metatype: unknown;
  readonly inject?: unknown;
}

/**
 * The classes that Nest reads for an instance, the one with its methods first. They differ where a
 * decorator has put another class in its place, or a mixin has overwritten `constructor`.
 */
export function findClasses({ instance, metatype, inject }: Wrapper): Type[] {
  const named = (instance as object | null | undefined)?.constructor;
  if (typeof named !== 'function') return [];
  // With `inject`, the metatype is a factory.
  const classes = [named, ...(inject || !metatype ? [] : [metatype])] as Type[];
  const own = classes.find(({ prototype }) => prototype === Object.getPrototypeOf(instance));
  return [...new Set([own ?? (named as Type), ...classes])];
}
