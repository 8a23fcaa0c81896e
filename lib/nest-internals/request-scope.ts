// How a context shares request-scoped providers with Nest. The fetchers and request-scope specs cover it.
import { ContextIdFactory, type ContextId, type ModuleRef } from '@nestjs/core';
import { REQUEST_CONTEXT_ID } from '@nestjs/core/router/request/request-constants.js';

interface Tagged {
  readonly [REQUEST_CONTEXT_ID]?: ContextId;
  readonly req?: Tagged;
  readonly raw?: Tagged;
}

const operationContexts = new WeakSet<object>();

/** Notes the context of a GraphQL operation, as opposed to one that the app made for `can`. */
export function noteOperationContext(context: object): void {
  operationContexts.add(context);
}

/** Whether a context is that of a GraphQL operation. */
export function isOperationContext(context: object): boolean {
  return operationContexts.has(context);
}

/** The id under which a context's request-scoped providers are resolved, with `REQUEST` in place. */
export function enterRequestScope(context: Tagged, moduleRef: ModuleRef): ContextId {
  const routeId = context.req?.raw?.[REQUEST_CONTEXT_ID] ?? context.req?.[REQUEST_CONTEXT_ID];
  const id = context[REQUEST_CONTEXT_ID] ?? routeId ?? ContextIdFactory.getByRequest(context, []);
  // Pinned as Nest does, so that a resolver gets the same instances.
  if (!context[REQUEST_CONTEXT_ID])
    Reflect.defineProperty(context, REQUEST_CONTEXT_ID, { value: id });
  // A route has its `REQUEST` already. Only in GraphQL does Nest put the context in its place.
  if (id !== routeId || operationContexts.has(context))
    moduleRef.registerRequestByContextId(id.getParent ? id.payload : context, id);
  return id;
}
