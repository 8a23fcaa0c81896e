import type { CanActivate, ExecutionContext } from '@nestjs/common';
import { andThen, type Maybe } from '../policy/maybe.js';
import { callOf } from './field-call.js';

/** Runs a field's pre-op rules, after every other guard of its handler. */
export class PermissionGuard implements CanActivate {
  canActivate(context: ExecutionContext): Maybe<boolean> {
    const call = callOf(context.getArgs());
    if (!call) return true;
    call.session.afterGuards(call.plan);
    return andThen(call.check(), throwIfRefused);
  }
}

/** Throws a check's error, so that Nest stops before the handler and exception filters see it. */
export function throwIfRefused(error: Error | undefined): true {
  if (error) throw error;
  return true;
}
