/** An app's function that picks a request's connection for a set of ready-made fetchers. */
export type ConnectionSource = (context: unknown) => unknown;

/** What each source gave, which may be a promise. */
export type Connections = ReadonlyMap<ConnectionSource, unknown>;

/** The connections as they are now. A source that fails does so for the look-ups that need it. */
export function connectionsOf(sources: readonly ConnectionSource[], context: unknown): Connections {
  const ask = (source: ConnectionSource): unknown => {
    try {
      return source(context);
    } catch (cause) {
      return Promise.reject(cause as Error);
    }
  };
  const connections = new Map(sources.map((source) => [source, ask(source)]));
  for (const each of connections.values()) if (each instanceof Promise) each.catch(() => undefined);
  return connections;
}

/** Whether two callers' look-ups would go the same way. */
export function areSameConnections(first: Connections, second: Connections): boolean {
  return [...first].every(([source, connection]) => second.get(source) === connection);
}
