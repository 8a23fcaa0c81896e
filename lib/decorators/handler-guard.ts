import { InternalServerErrorException, Logger } from '@nestjs/common';
import type { CanActivate, ExecutionContext } from '@nestjs/common';
import type { Declaration } from './declarations.js';

/**
 * Where the field interceptor leaves its call on `info`. A property and no WeakMap, so that the call
 * is still found on a copy of `info`.
 */
export const CALL = Symbol.for('absinthe-permission:call');

/** The call that the field interceptor left, from a resolver's arguments. */
export function callIn<Call>(resolverArguments: readonly unknown[]): Call | undefined {
  // `info` is the last of a resolver's four arguments, and of a reference resolver's three.
  return ((resolverArguments[3] ?? resolverArguments[2]) as { [CALL]?: Call } | undefined)?.[CALL];
}

/** Why a handler with rules is not run when there is no call. */
export const NOT_INTERCEPTED =
  'its handler was not called by the field interceptor, so its rules cannot be judged. A schema ' +
  'transform must pass `info` on, and cannot delegate to another schema. The app must import ' +
  'AbsinthePermissionModule, and serve the schema that its GraphQLModule built';

const DECLARED = Symbol.for('absinthe-permission:declared');

/**
 * Guards each decorated class and method, and refuses a call that bypassed enforcement. It carries
 * the declarations, so they follow a handler wherever Nest's own guards do.
 */
export class HandlerGuard implements CanActivate {
  readonly [DECLARED]: readonly Declaration[];

  constructor(declarations: readonly Declaration[]) {
    this[DECLARED] = declarations;
  }

  canActivate(context: ExecutionContext): boolean {
    if (context.getType<string>() === 'graphql' && callIn(context.getArgs())) return true;
    const handler = `${context.getClass().name}.${context.getHandler().name}`;
    if (context.getType<string>() !== 'graphql') {
      throw new Error(
        `${handler} has a rule of AbsinthePermissionModule, which protects only the GraphQL fields and routes of an app that imports it.`,
      );
    }
    new Logger('AbsinthePermission').error(`${handler}: ${NOT_INTERCEPTED}`);
    throw new InternalServerErrorException('Internal server error');
  }
}

/** Whether a guard is a `HandlerGuard`, of any copy of this package. */
export function isHandlerGuard(guard: unknown): boolean {
  return DECLARED in (guard as object);
}

/** The declarations that the guards of a class or method carry. */
export function carriedBy(target: object): Declaration[] {
  const guards = (Reflect.getMetadata('__guards__', target) ?? []) as Partial<HandlerGuard>[];
  return guards.flatMap((guard) => guard[DECLARED] ?? []);
}
