import type { ExecutionContext, Type } from '@nestjs/common';
import type { GraphQLResolveInfo, GraphQLSchema } from 'graphql';
import { NOT_INTERCEPTED } from '../decorators/handler-guard.js';
import { CheckFailure, logFailure } from '../errors.js';
import { noteOperationContext } from '../nest-internals/providers.js';
import { hasRules, type FieldPlan } from '../plans/plan.js';

/** Refuses every operation at its root fields until all rules are in place. */
export class StartupGate {
  /** The protected schemas, and the contexts of the operations that entered through one. */
  private readonly known = new WeakSet<object>();
  /** By reason, so that each is logged once. */
  private readonly failures = new WeakMap<Error, Error>();

  constructor(private readonly whyShut: () => Error | undefined) {}

  /** Notes a schema whose root fields all stand behind this gate. */
  addSchema(schema: GraphQLSchema): void {
    this.known.add(schema);
  }

  /** Throws the client's error while the gate is shut. */
  pass(context: unknown): void {
    const reason = this.whyShut();
    if (reason) {
      const failure =
        this.failures.get(reason) ?? logFailure('Nothing is served', reason, undefined);
      this.failures.set(reason, failure);
      throw failure;
    }
    if (typeof context !== 'object' || context === null) return;
    this.known.add(context);
    noteOperationContext(context);
  }

  /** Whether a resolver is being called for an operation that did not come in by this gate. */
  wasAvoided(context: unknown, info: GraphQLResolveInfo | undefined): boolean {
    // The context counts, as a transform may delegate to the schema that it was given.
    return !!info?.schema && !this.known.has(info.schema) && !this.known.has(context as object);
  }
}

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
        methods.set(Reflect.get(resolver.prototype as object, method), plan.coordinate);
        this.expected.set(resolver, methods);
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
