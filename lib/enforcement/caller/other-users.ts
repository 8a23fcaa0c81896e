// Makes callers of the users that `whoMay` is asked about. They share the records, and nothing else.
import { RecordSource } from '../../records/record-source.js';
import { Budget } from '../../records/fetchers/lookup-group.js';
import { Operation, type Settings } from '../operation.js';
import { readConnections, type Connections } from './connections.js';
import { HandlerContext, listDisplaced, refuseOtherCallers } from './handler-context.js';
import { Caller, identifyGivenUser } from './identify.js';

/** An operation for each user. The asker's context gives only the way to the records. */
export async function makeOperationsFor(
  settings: Settings,
  users: readonly unknown[],
  asker: object,
): Promise<Operation[]> {
  const connections = await findConnections(settings, asker);
  const records = new RecordSource(settings, {
    context: asker,
    budget: new Budget(settings.maxLookups),
    needsReasons: false,
    isShared: true,
    willWrite: false,
    hasResolverRows: false,
    findFilteredRead: () => undefined,
    connectionTo: ({ connectionOf }) => connectionOf && connections.get(connectionOf),
  });
  // All permissions are awaited first, so that the users' look-ups fall into the same batches.
  return Promise.all(
    users.map(async (user) => {
      const context = { user };
      const operation = new Operation(settings, context, null);
      const identity = await identifyGivenUser(settings, context);
      operation.caller.answer = new Caller({ ...identity, connections }, records);
      return operation;
    }),
  );
}

async function findConnections(
  { connectionSources }: Settings,
  asker: object,
): Promise<Connections> {
  const own = HandlerContext.find(asker)?.displacedCaller;
  if (own instanceof Error) throw own;
  if (own) return own.connections;
  const connections = readConnections(connectionSources, asker);
  const error = await refuseOtherCallers(listDisplaced(asker), { connections });
  if (error) throw error;
  return connections;
}
