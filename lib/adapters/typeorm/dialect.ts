import type { DataSource } from 'typeorm';
import type { Dialect } from './dialects/dialect.types.js';
import { mysqlDialect } from './dialects/mysql.js';
import { postgresDialect } from './dialects/postgres.js';
import { sqliteDialect } from './dialects/sqlite.js';
import { standardDialect } from './dialects/standard.js';

/** The dialect of a data source. A database without one of its own gets standard SQL. */
export function dialectOf(dataSource: DataSource): Dialect {
  const standard = standardDialect(dataSource);
  const { options, version } = dataSource.driver;
  if (options.type === 'postgres') return postgresDialect(standard);
  if (options.type === 'mysql' || options.type === 'mariadb')
    return mysqlDialect(standard, (options as { timezone?: string }).timezone, version);
  return /sqlite|sqljs/.test(options.type) ? sqliteDialect(standard) : standard;
}
