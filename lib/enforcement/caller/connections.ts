import { AsyncResource } from 'node:async_hooks';

/** An app's function that picks a request's connection for a set of built-in fetchers. */
export type ConnectionSource = (context: unknown) => unknown;

/** What each source gave, which may be a promise. */
export type Connections = ReadonlyMap<ConnectionSource, unknown>;

/** The connections as they are now. A source that fails does so for the look-ups that need it. */
export function readConnections(
  sources: readonly ConnectionSource[],
  context: unknown,
): Connections {
  return askEachSource(sources, (source) => source(context));
}

function askEachSource(
  sources: readonly ConnectionSource[],
  give: (source: ConnectionSource) => unknown,
): Connections {
  const ask = (source: ConnectionSource): unknown => {
    try {
      return give(source);
    } catch (cause) {
      return Promise.reject(cause as Error);
    }
  };
  const connections = new Map(sources.map((source) => [source, ask(source)]));
  for (const each of connections.values()) if (each instanceof Promise) each.catch(() => undefined);
  return connections;
}

/** Whether two callers use the same database connections. */
export function areSameConnections(first: Connections, second: Connections): boolean {
  return [...first].every(([source, connection]) => second.get(source) === connection);
}

/** The same for connections that may be promises. A source that fails gives no connection to compare. */
export async function awaitSameConnections(
  first: Connections,
  second: Connections,
): Promise<boolean> {
  const settle = (connection: unknown): Promise<unknown> =>
    Promise.resolve(connection).catch(() => null);
  for (const [source, connection] of first)
    if ((await settle(connection)) !== (await settle(second.get(source)))) return false;
  return true;
}

/**
 * For a handler whose context a sibling's guards have written to. Gives the connections that its own
 * guards chose, unless it has begun a transaction since.
 */
export function chooseHandlerConnections(
  sources: readonly ConnectionSource[],
  context: unknown,
): (chosen: Connections) => Connections {
  const atStart = readConnections(sources, context);
  const askOutside = AsyncResource.bind(async (source: ConnectionSource) => await source(context));
  const choose = async (source: ConnectionSource, chosen: Connections): Promise<unknown> => {
    const own = await chosen.get(source);
    const theirs = await Promise.resolve(atStart.get(source)).catch(() => null);
    if (own === undefined && theirs === undefined) return source(context);
    try {
      // The context may name a sibling's tenant. Only what depends on the async scope is this
      // handler's, which a source that makes a new client each time cannot show.
      const askInside = async (): Promise<unknown> => await source(context);
      const [outside, again, inside] = await Promise.all([
        askOutside(source),
        askOutside(source),
        askInside(),
      ]);
      return outside === again && inside !== outside ? inside : own;
    } catch {
      // The source fails for the sibling's tenant.
      return own;
    }
  };
  return (chosen) => askEachSource(sources, (source) => choose(source, chosen));
}
