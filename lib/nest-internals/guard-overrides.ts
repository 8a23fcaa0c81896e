// How a test's `overrideGuard` reaches a guard that no `@UseGuards` names. The testing-modules spec covers it.
import { UseGuards, type Type } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';

/**
 * A provider that lists guards where `overrideGuard` looks for them. It does not name the classes
 * themselves: Nest would create each in our module, where its dependencies may be out of reach.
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
