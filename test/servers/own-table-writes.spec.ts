// Writes whose rule reads the table that is written, which MySQL takes only in one form.
import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { applyFilter } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  Entity,
  ManyToOne,
  PrimaryColumn,
  type DataSource,
  type EntityManager,
} from 'typeorm';
import { openDatabase } from '../support/databases.js';
import { hiding, type Hiding } from '../support/apps/hiding.js';
import { racing } from '../support/stores/race.js';

@Entity()
class Page {
  @PrimaryColumn('integer') book!: number;
  @PrimaryColumn('integer') id!: number;
  @Column('integer') owner!: number;
  @ManyToOne(() => Page, { createForeignKeyConstraints: false }) previous!: Page;
}

let app: Hiding;
beforeAll(async () => {
  app = await hiding({
    own: { $not: { owner: 1 } },
    ownOrNext: { $not: { $or: [{ owner: 1 }, { 'previous.owner': 1 }] } },
  });
});

describe.each([
  ['PostgreSQL', 'postgres'],
  ['MariaDB', 'mariadb'],
  ['MariaDB', 'mysql'],
  ['MySQL', 'mysql'],
] as const)('on %s with the type %s', (kind, type) => {
  let source: DataSource;
  beforeAll(async () => {
    source = await openDatabase(kind, [Page], { type });
  });
  // Two books of four pages. Only the first page of the first book has the owner 1.
  beforeEach(async () => {
    await source.manager.clear(Page);
    const pages = [1, 2].flatMap((book) =>
      [1, 2, 3, 4].map((id) => ({
        book,
        id,
        owner: book * id === 1 ? 1 : 0,
        previous: { book, id: id - 1 },
      })),
    );
    await source.manager.insert(Page, pages);
  });
  afterAll(() => source.destroy());

  const pages = (manager = source.manager) => manager.createQueryBuilder(Page, 'page');
  const filterFor = (rule = 'ownOrNext') => app.filterFor(rule, {});

  test.each([
    ['takes away what allowed it', 9],
    ['would allow more rows', 1],
  ])('an update that %s writes the rows that were allowed before it', async (_, owner) => {
    await applyFilter(pages().update({ owner }), await filterFor()).execute();
    expect(await source.manager.find(Page, { where: { owner }, order: { id: 'ASC' } })).toEqual([
      { book: 1, id: 1, owner },
      { book: 1, id: 2, owner },
    ]);
  });

  test('a delete reaches the row that a deleted row allowed', async () => {
    expect((await applyFilter(pages().delete(), await filterFor()).execute()).affected).toBe(2);
  });

  test.each(['READ COMMITTED', 'REPEATABLE READ'] as const)(
    'under %s, a row that is given away meanwhile is not written',
    async (level) => {
      const race = racing<EntityManager>({
        isPostgres: kind === 'PostgreSQL',
        query: (sql) => source.query(sql),
        transaction: (run) => source.transaction(run),
      });
      const filter = await filterFor();
      const { waited } = await race(
        (manager) => manager.update(Page, { book: 1, id: 1 }, { owner: 2 }),
        () =>
          source.transaction(level, (manager) =>
            applyFilter(pages(manager).update({ owner: 9 }).where({ id: 1 }), filter).execute(),
          ),
      );
      expect(waited).toBe(true);
      expect(await source.manager.countBy(Page, { owner: 9 })).toBe(0);
    },
  );

  test('a rule that stays on the row takes no subquery', async () => {
    expect(applyFilter(pages().delete(), await filterFor('own')).getSql()).not.toContain('SELECT');
  });
});
