// The registry in which decorators record what they declare, for start-up to read.
import type { Type } from '@nestjs/common';

/** What a decorator, or an entry of the `rules` option, says. It is checked at start-up. */
export interface Declaration {
  readonly kind:
    | 'permission'
    | 'user'
    | 'pre-op'
    | 'post-op'
    | 'actions'
    | 'require-action'
    | 'stored-as'
    | 'expose-actions'
    | 'anyone'
    | 'redact'
    | 'fetched';
  /** The permission, the policy, the actions or the fetcher's key, as the user wrote it. */
  readonly content: unknown;
  /** Such as `TicketResolver.updateTicket, policy 1`. */
  declaredAt: string;
  /** The decorated class; undefined for the `rules` option. */
  readonly owner: Type | undefined;
}

/** The member name under which a class's own decorators are kept. */
export const WHOLE_CLASS = '';

type Members = Map<string, Declaration[]>;

/** By prototype, which a class shares with a `Proxy` or a function that stands in for it. */
type Registry = Map<unknown, { owner: Type; members: Members }>;

// Global, so that a shared library's CommonJS copy of the decorators reaches an ESM app's module.
const registry: Registry = ((globalThis as Record<symbol, Registry | undefined>)[
  Symbol.for('absinthe-permission:declarations')
] ??= new Map() as Registry);

/** Records what one decorator says about a class or one of its members. */
export function declare(
  owner: Type,
  member: string,
  kind: Declaration['kind'],
  contents: readonly unknown[],
): Declaration[] {
  const entry = registry.get(owner.prototype) ?? { owner, members: new Map() as Members };
  const place = member === WHOLE_CLASS ? owner.name : `${owner.name}.${member}`;
  const declarations = contents.map((content) => ({ kind, content, owner, declaredAt: place }));
  // Decorators run from the bottom up, and policies are numbered from the top down.
  const all = [...declarations, ...(entry.members.get(member) ?? [])];
  numberPolicies(all, place);
  entry.members.set(member, all);
  registry.set(owner.prototype, entry);
  return declarations;
}

/** Gives each policy of one place its number. */
export function numberPolicies(declarations: readonly Declaration[], place: string): void {
  let number = 0;
  for (const each of declarations) {
    if (each.kind === 'pre-op' || each.kind === 'post-op') {
      each.declaredAt = `${place}, policy ${++number}`;
    }
  }
}

/** The declarations of a class by member, without inherited ones. */
export function declarationsOn(
  owner: Type,
): ReadonlyMap<string, readonly Declaration[]> | undefined {
  return registry.get(owner.prototype)?.members;
}

/** Every class in the process that has a declaration, used or not. */
export function decoratedClasses(): Type[] {
  return [...registry.values()].map(({ owner }) => owner);
}

/** A class and the classes that it extends. */
export function ancestry(start: Type): Type[] {
  const classes: Type[] = [];
  for (let each: unknown = start; typeof each === 'function' && each.prototype;) {
    classes.push(each as Type);
    each = Object.getPrototypeOf(each);
  }
  // A function can inherit a class's methods without extending it.
  for (let each: unknown = start.prototype; each; each = Object.getPrototypeOf(each)) {
    const owner = registry.get(each)?.owner;
    if (owner && !classes.some(({ prototype }) => prototype === each)) classes.push(owner);
  }
  return classes;
}

/** The declarations on a member in any of the given classes. */
export function findDeclarations(classes: readonly Type[], member: string): Declaration[] {
  return classes.flatMap((each) => declarationsOn(each)?.get(member) ?? []);
}
