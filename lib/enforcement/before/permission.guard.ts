import type { ExecutionContext, Type } from '@nestjs/common';
import type { GraphQLResolveInfo } from 'graphql';
import { NOT_INTERCEPTED } from '../../decorators/handler-guard.js';
import { CheckFailure, logFailure } from '../../errors.js';
import { hasRules, type FieldPlan } from '../../plans/plan.js';
import type { StartupGate } from '../gate.js';

/** Knows the handlers that must never run unless the field interceptor called them. */
export class ProtectedHandlers {
  /** The coordinates of the protected handlers, by class and method. */
  private readonly expected = new Map<Type, Map<unknown, string>>();

  constructor(private readonly gate: StartupGate) {}

  /** Notes the handlers of the plans that have rules. */
  expectCalls(plans: Iterable<FieldPlan>): void {
    for (const plan of plans) {
      if (!plan.isGuarded || !hasRules(plan)) continue;
      for (const { resolver, method, isRoot } of plan.index.handlersAt(plan.coordinate)) {
        // A subtype may inherit a field's handler, and is intercepted early only for pre-op rules.
        if (!isRoot && plan.before.length === 0) continue;
        const methods = this.expected.get(resolver) ?? new Map<unknown, string>();
        this.expected.set(
          resolver,
          methods.set(Reflect.get(resolver.prototype as object, method), plan.coordinate),
        );
      }
    }
  }

  /** For a handler that was reached without a call: throws if it has rules, or its schema is unknown. */
  refuseIfProtected(context: ExecutionContext): true {
    const coordinate = this.expected.get(context.getClass())?.get(context.getHandler());
    const [, , graphqlContext, info] =
      context.getArgs<[unknown, unknown, unknown, GraphQLResolveInfo?]>();
    if (coordinate === undefined && !this.gate.wasAvoided(graphqlContext, info)) return true;
    const where = coordinate ?? `${context.getClass().name}.${context.getHandler().name}`;
    throw logFailure(where, new CheckFailure(NOT_INTERCEPTED), undefined);
  }
}
