import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { applyFilter } from 'nestjs-absinthe-permission/typeorm';
import { EntitySchema, type DataSource } from 'typeorm';
import { DATABASES, openDatabase, speaksMySql } from '../../support/databases.js';
import { hiding, type Hiding } from '../../support/apps/hiding.js';
import type { Json } from '../../support/model.js';

const uuid = (n: number) => `a0eebc99-9c0b-4ef8-bb6d-${String(n).padStart(12, '0')}`;
const KEYS: Record<string, [options: object, valueOf: (n: number) => unknown]> = {
  integer: [{ type: 'integer' }, Number],
  bigint: [{ type: 'bigint' }, String],
  varchar: [{ type: 'varchar' }, (n) => `user_${n}`],
  character: [{ type: 'character', length: 36 }, uuid],
  uuid: [{ type: 'uuid' }, uuid],
};
const names = Object.keys(KEYS);
const range = (length: number, from = 0) => Array.from({ length }, (_, index) => from + index);

let app: Hiding;
beforeAll(async () => {
  const rules = names.map((name) => [name, { $not: { [name]: { in: currentUser('keys') } } }]);
  app = await hiding(Object.fromEntries(rules));
});

describe.each(DATABASES)('on %s', (kind) => {
  let database: DataSource;
  beforeAll(async () => {
    const columns = Object.entries(KEYS).map(([name, [options]]: Json) => [
      name,
      speaksMySql(kind) && name === 'character' ? { ...options, type: 'char' } : options,
    ]);
    const keyed = new EntitySchema<Json>({
      name: 'keyed',
      columns: { id: { type: 'integer', primary: true }, ...Object.fromEntries(columns) },
      indices: names.map((name) => ({ name: `by_${name}`, columns: [name] })),
    });
    database = await openDatabase(kind, [keyed]);
    for (const thousand of range(10)) {
      const rows = range(1000, thousand * 1000).map((id) => ({
        id,
        ...Object.fromEntries(names.map((name) => [name, KEYS[name]![1](id)])),
      }));
      await database.createQueryBuilder().insert().into(keyed).values(rows).execute();
    }
    await database.query(speaksMySql(kind) ? 'ANALYZE TABLE keyed' : 'ANALYZE keyed');
  });
  afterAll(() => database.destroy());

  /** The index in which the database looks rows up, if it does not read them all. */
  async function indexUsed(builder: Json) {
    const [sql, parameters] = builder.getQueryAndParameters();
    const forms = {
      SQLite: 'QUERY PLAN',
      MySQL: 'FORMAT=TRADITIONAL',
      MariaDB: '',
      PostgreSQL: '',
    };
    const plan = await database.transaction(async (manager) => {
      // At the default cost, that of a spinning disk, it would scan so small a table for any list.
      if (kind === 'PostgreSQL') await manager.query('SET LOCAL random_page_cost = 1');
      return manager.query(`EXPLAIN ${forms[kind]} ${sql}`, parameters);
    });
    if (speaksMySql(kind)) return /ref|range/.test(plan[0].type) ? plan[0].key : undefined;
    const lookUp = kind === 'SQLite' ? /SEARCH \w+ USING .*?(by_\w+)/ : /(by_\w+).*Index Cond/;
    return lookUp.exec(JSON.stringify(plan))?.[1];
  }

  test.each(names)('a key of the type %s is looked up in its index', async (name) => {
    for (const length of [1, 101]) {
      const filter = await app.filterFor(name, { keys: range(length, 500).map(KEYS[name]![1]) });
      const query = () => database.createQueryBuilder('keyed', 'k');
      expect(await applyFilter(query(), filter).getCount()).toBe(length);
      expect(await indexUsed(applyFilter(query(), filter))).toBe(`by_${name}`);
      expect(await indexUsed(applyFilter(query().delete(), filter))).toBe(`by_${name}`);
    }
  });
});
