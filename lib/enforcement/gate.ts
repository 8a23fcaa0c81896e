import type { GraphQLResolveInfo, GraphQLSchema } from 'graphql';
import { logFailure } from '../errors.js';
import { noteOperationContext } from '../nest-internals/request-scope.js';

/** What every operation passes at its root fields. It is shut until all rules are in place. */
export class StartupGate {
  /** The schemas that were taken over, and the contexts of the operations that came in by one. */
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
