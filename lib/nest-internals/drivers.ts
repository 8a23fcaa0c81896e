// Hooks the Apollo, Yoga and Mercurius drivers, to see every schema that they serve. The servers, shut-
// until-opened, schema-copies, caches and yoga specs cover it.
import type { AbstractGraphQLDriver, GqlModuleOptions } from '@nestjs/graphql';
import type { ExecutionResult, GraphQLSchema } from 'graphql';
import { isMeantForClient } from '../errors.js';

/** What a driver's server must tell, and may ask, about one endpoint. */
export interface EndpointWatcher {
  /** The server serves this schema from now on. */
  serve(schema: GraphQLSchema): void;
  /** The server is about to run one operation on this schema. */
  serveOnce(schema: GraphQLSchema): void;
  /** Whether the operation with this context has asked who is calling. */
  dependsOnCaller(context: object): boolean;
}

interface ServerOptions extends GqlModuleOptions {
  maskedErrors?: boolean | { maskError?: unknown };
  plugins?: unknown[];
}

/** Hands `onSchema` the driver's schema before anything can serve it. A gateway has none. */
export function watchDriver(
  driver: AbstractGraphQLDriver<ServerOptions>,
  onSchema: (schema: GraphQLSchema | undefined) => Promise<EndpointWatcher | undefined>,
): void {
  const generateSchema = driver.generateSchema.bind(driver);
  const start = driver.start.bind(driver);
  let watcher: EndpointWatcher | undefined;

  driver.generateSchema = async (options) => {
    const schema = await generateSchema(options);
    watcher = await onSchema(schema ?? undefined);
    return schema as GraphQLSchema;
  };
  driver.start = async (options) => {
    if (!watcher) return start(options);
    // Apollo's and Yoga's drivers have this method, and each ignores the hooks of the other.
    if ('registerExpress' in driver) {
      const plugin = { ...apolloPlugin(watcher), ...yogaPlugin(watcher, options) };
      options.plugins = [...(options.plugins ?? []), plugin];
    }
    const started = await start(options);
    const server = (driver as { instance?: { graphql?: Mercurius } }).instance?.graphql;
    if (server) watchMercurius(server, watcher);
    return started;
  };
}

interface ApolloRequest {
  readonly contextValue: object;
  readonly overallCachePolicy: { restrict(hint: { scope: 'PRIVATE' }): void };
}

/**
 * Protects the schema that the server was given, which a subclass of the driver may have copied, and
 * keeps an answer that depends on its caller out of shared caches.
 */
function apolloPlugin(watcher: EndpointWatcher): object {
  const executionDidStart = ({ contextValue, overallCachePolicy }: ApolloRequest): object => ({
    executionDidEnd(): void {
      if (watcher.dependsOnCaller(contextValue)) overallCachePolicy.restrict({ scope: 'PRIVATE' });
    },
  });
  return {
    serverWillStart: ({ schema }: { schema: GraphQLSchema }) => watcher.serve(schema),
    requestDidStart: () => ({ executionDidStart }),
  };
}

/** Any of Yoga's plugins may put a schema of its own in place, for any operation. */
function yogaPlugin(watcher: EndpointWatcher, { maskedErrors }: ServerOptions): object {
  // An app's own `maskError` gets our errors as they are.
  const masks = maskedErrors && (maskedErrors === true || !maskedErrors.maskError);
  const before = ({ args }: { args: { schema: GraphQLSchema } }): object | undefined => {
    watcher.serveOnce(args.schema);
    return masks ? { onExecuteDone: unmask, onSubscribeResult: unmask } : undefined;
  };
  return { onExecute: before, onSubscribe: before };
}

interface YogaOutcome {
  readonly result: ExecutionResult | AsyncIterable<ExecutionResult>;
}

/**
 * Yoga's `maskedErrors` hides each error whose cause is no GraphQLError. Ours must be Nest's
 * exceptions to reach exception filters, so they lose their cause just before Yoga looks at it.
 */
function unmask({ result }: YogaOutcome): { onNext: typeof unmask } | undefined {
  if (Symbol.asyncIterator in result) return { onNext: unmask };
  for (const error of result.errors ?? []) {
    if (isMeantForClient(error.originalError))
      Object.defineProperty(error, 'originalError', { value: undefined });
  }
  return undefined;
}

interface Mercurius {
  schema: GraphQLSchema;
  addHook(name: string, hook: (schema: GraphQLSchema) => unknown): void;
}

/** Mercurius can be given another schema at any time, and by a hook for one operation. */
function watchMercurius(server: Mercurius, watcher: EndpointWatcher): void {
  let current = server.schema;
  watcher.serve(current);
  Object.defineProperty(server, 'schema', {
    get: () => current,
    set(schema: GraphQLSchema) {
      watcher.serve(schema);
      current = schema;
    },
  });

  const addHook = server.addHook.bind(server);
  const appendOurHook = (): void => addHook('preExecution', (schema) => watcher.serveOnce(schema));
  appendOurHook();
  server.addHook = (name, hook) => {
    addHook(name, hook);
    if (name === 'preExecution') appendOurHook();
  };
}
