import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { applyFilter } from 'nestjs-absinthe-permission/typeorm';
import { Column, Entity, PrimaryColumn, type DataSource } from 'typeorm';
import { DATABASES, openDatabase } from '../../support/databases.js';
import { hiding, type Hiding } from '../../support/apps/hiding.js';

const list = { array: true, nullable: true };
@Entity()
class Page {
  @PrimaryColumn('int') id!: number;
  @Column('text', { ...list }) texts!: unknown;
  @Column('varchar', { ...list, length: 3 }) names!: unknown;
  @Column('int', { ...list }) numbers!: unknown;
  @Column('uuid', { ...list }) uuids!: unknown;
  @Column('enum', { ...list, enum: ['a', 'b'] }) roles!: unknown;
  @Column('date', { ...list }) days!: unknown;
}

const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const PAIRS = {
  texts: ['a', '07'],
  names: ['a', 'A'],
  numbers: [7, 8],
  uuids: [UUID, UUID.replace('a', 'b')],
  roles: ['a', 'b'],
};
const GROUPS = [
  [],
  ['a'],
  ['b', 'A', 'a,b', 'long"'],
  [7],
  ['7', 7.5, 3e10],
  [UUID, 'x'],
  [UUID.toUpperCase()],
];
const groups = currentUser('groups');
const MATCHERS = { in: { in: groups }, notIn: { notIn: groups }, null: null, gt: { gt: 7 } };
const rules = Object.fromEntries(
  Object.keys(PAIRS).flatMap((column) =>
    Object.entries(MATCHERS).flatMap(([name, matcher]) => [
      [`${column}_${name}`, { [column]: matcher }],
      [`${column}_not_${name}`, { $not: { [column]: matcher } }],
    ]),
  ),
);

let app: Hiding;
let source: DataSource;
beforeAll(async () => {
  app = await hiding({ ...rules, days: { days: null } });
  source = await openDatabase(
    DATABASES.find((kind) => kind === 'PostgreSQL')!,
    [Page],
  );
  for (const [id, picks] of [null, [], [0], [1], [0, 1], [0, 2], [2]].entries()) {
    const values = Object.entries(PAIRS).map(([column, pair]) => {
      // TypeORM loads a NULL among an enum's members as text.
      const held = picks?.filter((at) => at < 2 || column !== 'roles');
      return held ? `'{${held.map((at) => pair[at] ?? 'NULL')}}'` : 'NULL';
    });
    await source.query(`INSERT INTO page (id, ${Object.keys(PAIRS)}) VALUES (${id}, ${values})`);
  }
});
afterAll(() => source.destroy());
const query = () => source.createQueryBuilder(Page, 'page').orderBy('page.id');

test.each(GROUPS.map((each) => [each]))('SQL and the check agree for %j', async (groups) => {
  const names = Object.keys(rules);
  const shown = await app.shown(names, await query().getMany(), { groups });
  for (const [at, name] of names.entries()) {
    const filter = await app.filterFor(name, { groups });
    const read = await applyFilter(query(), filter).getMany();
    const update = source.createQueryBuilder().update(Page, { days: null as never });
    const { affected } = await applyFilter(update, filter).execute();
    expect([name, read.map(({ id }) => id), affected]).toEqual([
      name,
      shown[at],
      shown[at]!.length,
    ]);
  }
});

test('a GIN index serves "in"', async () => {
  await source.query('CREATE INDEX by_texts ON page USING GIN (texts)');
  const filter = await app.filterFor('texts_not_in', { groups: ['a'] });
  const [sql, parameters] = applyFilter(query().orderBy(), filter).getQueryAndParameters();
  const plan = await source.transaction(async (manager) => {
    await manager.query('SET LOCAL enable_seqscan = off');
    return manager.query(`EXPLAIN ${sql}`, parameters);
  });
  expect(JSON.stringify(plan)).toContain('by_texts');
});

test('an array of another type is refused by name', async () => {
  const filter = await app.filterFor('days', {});
  expect(() => applyFilter(query(), filter)).toThrow(/Query.days.*"days" is an array of a type/);
});
