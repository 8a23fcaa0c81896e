import { DataSource, type DataSourceOptions } from 'typeorm';
import { PGliteDriver } from 'typeorm-pglite';

// PGlite loads a bigint (type 20) as a number; node-postgres, which apps use, loads it as text.
const parsers = { 20: (text: string) => text };

/** An empty database in this process. */
export function openDatabase(kind: 'SQLite' | 'PostgreSQL', entities: object[]) {
  const driver =
    kind === 'SQLite'
      ? { type: 'sqljs' }
      : { type: 'postgres', driver: new PGliteDriver({ parsers }).driver };
  return new DataSource({
    ...driver,
    entities,
    synchronize: true,
  } as DataSourceOptions).initialize();
}
