import { randomUUID } from 'node:crypto';
import type { Json } from './model.js';

const server = process.env.TEST_MONGODB_URL;

/** MongoDB runs in no process but its own, so only `npm run test:servers` has it. */
export const MONGODB = server ? ['MongoDB'] : [];

/** The options that reach an empty database. */
export function emptyMongoDb() {
  if (!server) throw new Error('This test needs a MongoDB server. Use npm run test:servers.');
  return { uri: server, dbName: `test_${randomUUID().replaceAll('-', '')}` };
}

/** A connection to an empty database. `reads` has the collection of each query that it has sent. */
export async function openMongoose(settings: object = {}) {
  // Loaded here, as `npm test` also runs the files that ask for this.
  const { Mongoose } = await import('mongoose');
  const mongoose: Json = new Mongoose(settings);
  const { uri, dbName } = emptyMongoDb();
  const connection = await mongoose
    .createConnection(uri, { dbName, monitorCommands: true })
    .asPromise();
  const reads: string[] = [];
  connection
    .getClient()
    .on('commandStarted', ({ command }: Json) => command.find && reads.push(command.find));

  /** Registers a model, and waits for its collection and indexes. */
  const model = async (name: string, paths: object, change?: (schema: Json) => unknown) => {
    const schema = new mongoose.Schema(paths);
    change?.(schema);
    const made = connection.model(name, schema, name);
    await made.init();
    return made;
  };
  return { mongoose, connection, reads, model, close: () => connection.close() };
}
