import { inspect } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { arg, currentUser } from 'nestjs-absinthe-permission';
import { applyFilter } from 'nestjs-absinthe-permission/typeorm';
import { EntitySchema, type DataSource } from 'typeorm';
import { getPGliteInstance } from 'typeorm-pglite';
import { someOf } from '../../support/cases.js';
import {
  DATABASES,
  ON_SERVERS,
  openDatabase,
  speaksMySql,
  type DatabaseKind,
} from '../../support/databases.js';
import { EDGE_COLUMNS } from '../../support/stores/edge-values.js';
import { hiding, type Hiding } from '../../support/apps/hiding.js';
import type { Json } from '../../support/model.js';

// Each rule shows the rows of which its comparison is true. `notId` shows those that differ from an ID.
const shows = (operator: string, operand: unknown) => ({
  $not: { value: { [operator]: operand } },
});
const rules = {
  ...Object.fromEntries(
    ['eq', 'neq', 'gt', 'gte', 'lt', 'lte'].map((name) => [name, shows(name, currentUser('one'))]),
  ),
  in: shows('in', currentUser('many')),
  notIn: shows('notIn', currentUser('many')),
  notId: { value: arg('id') },
};

/** The cases in which SQL cannot be exact, so that a write must be refused. */
function isInexact(database: string, column: string, rule: string, value: unknown) {
  const isText = /varchar|text|nocase|rtrim|loose|latin1|binary|nul|char/.test(column);
  if (isText || (column === 'uuid' && database === 'SQLite')) {
    if (rule === 'notId') return /^7$|[^\0-\x7f\u212a\ud800]/.test(String(value));
    const asNumber = value === 7 || (value === '7' && /^[gl]t/.test(rule));
    return asNumber && database !== 'PostgreSQL';
  }
  return database === 'SQLite' && value === 2n ** 53n + 1n && !/flag|date|day|choice/.test(column);
}

/** The cases that a read refuses too. */
function isTooLong(database: DatabaseKind, column: string, rule: string, value: unknown) {
  const isDecimal = /integer|bigint|decimal/.test(column);
  return speaksMySql(database) && isDecimal && value === 1e300 && /^[gl]t/.test(rule);
}

let app: Hiding;
beforeAll(async () => {
  app = await hiding(rules);
});

describe.each(DATABASES)('on %s', (kind) => {
  const columns = Object.entries(EDGE_COLUMNS[kind]);
  const schemas = columns.map(
    ([name, { options }]) =>
      new EntitySchema<Json>({
        name: `edge_${name}`,
        columns: {
          id: { type: 'integer', primary: true },
          value: { ...options, nullable: true } as Json,
          stamp: { type: 'integer', default: 0 },
        },
      }),
  );
  let database: DataSource;
  beforeAll(async () => {
    database = await openDatabase(kind, schemas, { synchronize: false });
    if (kind === 'PostgreSQL') {
      await database.query('CREATE EXTENSION IF NOT EXISTS citext');
      if (!ON_SERVERS) await (await getPGliteInstance()).refreshArrayTypes();
      await database.query(
        "CREATE COLLATION loose (provider = icu, locale = '@colStrength=primary', deterministic = false)",
      );
    }
    await database.synchronize();
  });
  afterAll(() => database.destroy());

  test.each(columns)('%s: SQL agrees with the check, or refuses the write', async (name, edge) => {
    const table = database.getRepository<Json>(`edge_${name}`);
    for (const [id, value] of [null, ...edge.stored].entries()) await table.insert({ id, value });
    const rows = await table.find({ order: { id: 'ASC' } });
    const idsOf = async (query: Json) =>
      (await query.select('t.id', 'id').orderBy('t.id').getRawMany()).map(({ id }: Json) => id);

    const wrong: string[] = [];
    let stamp = 0;
    for (const value of someOf(edge.asked, kind + name)) {
      // A long list takes another way to the database than a short one.
      const user = { one: value, many: Array(101).fill(value) };
      const id = typeof value === 'string' ? value : undefined;
      const names = Object.keys(rules).filter((rule) => rule !== 'notId' || id !== undefined);
      const shown = await app.shown(names, rows, user, id);
      for (const [index, rule] of names.entries()) {
        const filter = await app.filterFor(rule, user, id);
        const read = async () => idsOf(applyFilter(table.createQueryBuilder('t'), filter));
        const write = async () => {
          const update = table.createQueryBuilder().update({ stamp: ++stamp });
          await applyFilter(update, filter).execute();
          return idsOf(table.createQueryBuilder('t').where({ stamp }));
        };
        const check = async (run: () => Promise<unknown>, expected: string) => {
          const got = await run().then(String, ({ message }) =>
            /a write needs an exact filter|the 65 digits/.test(message) ? 'refused' : message,
          );
          if (got === expected) return;
          wrong.push(`${run.name} ${rule} ${inspect(value)}: [${got}], not [${expected}]`);
        };
        if (isTooLong(kind, name, rule, value)) {
          await check(read, 'refused');
          await check(write, 'refused');
        } else if (isInexact(kind, name, rule, value)) {
          await check(write, 'refused');
          await read();
        } else {
          await check(read, String(shown[index]));
          await check(write, String(shown[index]));
        }
      }
    }
    expect(wrong).toEqual([]);
  });
});
