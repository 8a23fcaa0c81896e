import { DataSource, type DataSourceOptions } from 'typeorm';
import { PGliteDriver } from 'typeorm-pglite';

/** An empty database in this process. */
export function openDatabase(kind: 'SQLite' | 'PostgreSQL', entities: object[]) {
  const driver =
    kind === 'SQLite' ? { type: 'sqljs' } : { type: 'postgres', driver: new PGliteDriver().driver };
  return new DataSource({
    ...driver,
    entities,
    synchronize: true,
  } as DataSourceOptions).initialize();
}
