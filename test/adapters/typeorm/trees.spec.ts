import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { Args, Field, ID, Int, Mutation, ObjectType, Query, Resolver } from '@nestjs/graphql';
import { Actions, currentUser, PostOpPolicy, RequireAction } from 'nestjs-absinthe-permission';
import { applyFilter, typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  DataSource,
  DeleteDateColumn,
  Entity,
  Index,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type DataSourceOptions,
  type Relation,
} from 'typeorm';
import { translate } from '../../../lib/adapters/shared/translate.js';
import type { ConditionFilter } from '../../../lib/records/filters/row-filter.js';
import { start, type App } from '../../support/app.js';
import { IS_FULL_RUN } from '../../support/cases.js';
import { user } from '../../support/client.js';
import { DATABASES, ON_SERVERS, openDatabase, speaksMySql, upTo } from '../../support/databases.js';
import { racing } from '../../support/stores/race.js';

const me = currentUser('id');
const own = { owner: me };
const noKey = { createForeignKeyConstraints: false };

@Actions<Folder>({
  edit: [own, { inherits: true, parent: { $may: 'Folder#edit' } }],
  pass: [own, { children: { $some: { inherits: true, $may: 'Folder#pass' } } }],
  link: [own, { links: { $may: 'Folder#link' } }],
  skip: [own, { parent: { $some: { inherits: true, parent: { $may: 'Folder#skip' } } } }],
  reach: [own, { parent: { $may: 'Folder#reach' } }, { links: { $may: 'Folder#reach' } }],
  nest: [
    { links: { $may: 'Folder#edit' } },
    { $may: 'Folder#pass', parent: { $may: 'Folder#nest' } },
  ],
  below: [{ parent: { $may: 'Folder#edit' } }],
  // It needs `edit` itself, and again through `nest`.
  twice: [
    { links: { $may: 'Folder#edit' } },
    { links: { $may: 'Folder#nest' } },
    { inherits: true, parent: { $may: 'Folder#twice' } },
  ],
})
@ObjectType()
@Entity()
class Folder {
  @Field(() => Int) @PrimaryColumn('int') id!: number;
  @Column('int', { default: 0 }) owner!: number;
  @Column('boolean', { default: true }) inherits!: boolean;
  @Index() @Column('int', { name: 'parent_id', nullable: true }) parentId!: number | null;
  @ManyToOne(() => Folder, (folder) => folder.children, noKey)
  @JoinColumn({ name: 'parent_id' })
  parent!: Relation<Folder>;
  @OneToMany(() => Folder, (folder) => folder.parent) children!: Folder[];
  @ManyToMany(() => Folder, noKey)
  @JoinTable({ name: 'link', joinColumn: { name: 'a' }, inverseJoinColumn: { name: 'b' } })
  links!: Folder[];
  @DeleteDateColumn() deletedAt?: Date | null;
  @PostOpPolicy({ $unless: { $may: 'edit' } })
  @Field(() => String, { nullable: true })
  @Column('varchar', { default: 'note' })
  note?: string;
}

const ME = user(1);
const upToId = (last: number) => Array.from({ length: last }, (_, index) => index + 1);

describe.each(DATABASES)('trees on %s', (kind) => {
  let app: App;
  let source: DataSource;
  let statements = 0;
  const folders = () => source.getRepository(Folder);

  @Resolver()
  class Folders {
    @Query(() => [Folder]) async folders() {
      const rows = await folders().find({ order: { id: 'DESC' }, take: 1000 });
      statements = 0;
      return rows;
    }
    @RequireAction('Folder#edit')
    @Mutation(() => Boolean, { nullable: true })
    edit(@Args('id', { type: () => ID }) _: string) {
      return true;
    }
  }

  beforeAll(async () => {
    source = await openDatabase(kind, [Folder]);
    source.subscribers.push({ beforeQuery: () => void statements++ });
    app = await start({
      providers: [Folders],
      options: { fetchers: typeormFetchers(source) },
      // A database in this process holds up timers, and an idle socket could then close under a request.
      before: (nest) => void (nest.getHttpServer().keepAliveTimeout = 0),
    });
  });
  beforeEach(async () => {
    for (const table of ['link', 'folder']) await source.query(`DELETE FROM ${table}`);
  });
  afterAll(() => source.destroy());

  const filterFor = (action: string) => app.service.filterFor({ user: ME }, `Folder#${action}`);
  const query = () => folders().createQueryBuilder('f');
  const idsOf = (rows: Folder[]) => rows.map(({ id }) => id).sort((a, b) => a - b);
  const allowed = async (action: string, from = query()) =>
    idsOf(await applyFilter(from, await filterFor(action)).getMany());
  const edit = async (id: number) => app.ask(`mutation { edit(id: ${id}) }`, ME);
  const link = (pairs: number[][]) =>
    source.query(`INSERT INTO link (a, b) VALUES ${pairs.map((each) => `(${each})`).join()}`);
  /** Folders 1 to `size`, of which the caller owns the first. `parent` is SQL that reads `i`. */
  async function grow(size: number, parent = 'i - 1') {
    await source.query(`INSERT INTO folder (id, parent_id) SELECT i, ${parent} FROM ${upTo(size)}`);
    await folders().update(1, { owner: 1 });
    await source.query(speaksMySql(kind) ? 'ANALYZE TABLE folder' : 'ANALYZE');
  }

  describe('a small one', () => {
    // 1 ← 2 ← 3 ← 4 ← 5 ← 6, and the cycle 7 ⇄ 8. The caller owns 2, and 5 does not inherit.
    beforeEach(async () => {
      await grow(8);
      await folders().update(1, { owner: 0 });
      await folders().update(2, { owner: 1 });
      await folders().update(5, { inherits: false });
      await folders().update(7, { parentId: 8 });
      await link([
        [1, 4],
        [6, 2],
        [7, 6],
      ]);
    });

    test.each([
      ['edit', [2, 3, 4]],
      ['pass', [1, 2]],
      ['link', [2, 6, 7]],
      ['skip', [2, 4]],
      ['reach', [1, 2, 3, 4, 5, 6, 7, 8]],
      ['nest', [1, 2, 6]],
      ['below', [3, 4, 5]],
      ['twice', [1, 2, 3, 4, 6, 7, 8]],
    ])('"%s" reads, updates and deletes its rows in one statement each', async (action, ids) => {
      const filter = await filterFor(action);
      statements = 0;
      expect(await allowed(action)).toEqual(ids);
      // The write takes away what allowed it, and must still reach every row.
      const changes = { owner: 9, inherits: false };
      await applyFilter(query().update(changes), filter).execute();
      expect(statements).toBe(2);
      expect(idsOf(await folders().findBy({ owner: 9 }))).toEqual(ids);

      await query().update({ owner: 0, inherits: true }).execute();
      await folders().update(2, { owner: 1 });
      await folders().update(5, { inherits: false });
      await applyFilter(query().delete(), filter).execute();
      expect(idsOf(await folders().find())).toEqual(upToId(8).filter((id) => !ids.includes(id)));
    });

    test('a check is one statement', async () => {
      statements = 0;
      expect((await edit(4)).data).toEqual({ edit: true });
      expect(statements).toBe(1);
      expect((await edit(7)).data).toEqual({ edit: null });
    });

    test('a cycle with a grant in it ends', async () => {
      await folders().update(8, { owner: 1 });
      expect(await allowed('edit')).toEqual([2, 3, 4, 7, 8]);
    });

    test('a soft-deleted folder passes nothing on, and can itself be restored', async () => {
      await folders().softDelete(3);
      expect(await allowed('edit')).toEqual([2]);
      expect(await allowed('skip')).toEqual([2]);
      expect(await allowed('edit', query().withDeleted())).toEqual([2, 3]);
      await applyFilter(query().restore().where({ id: 3 }), await filterFor('edit')).execute();
      expect(await allowed('edit')).toEqual([2, 3, 4]);
    });

    (ON_SERVERS ? test : test.skip).each([
      [2, { owner: 2 }],
      [4, { parentId: 7 }],
    ])('a write that waited for folder %d sees the change %j', async (id, change) => {
      const race = racing<DataSource['manager']>({
        isPostgres: kind === 'PostgreSQL',
        query: (sql) => source.query(sql),
        transaction: (run) => source.transaction(run),
      });
      const write = applyFilter(
        query().update({ note: 'new' }).where({ id }),
        await filterFor('edit'),
      );
      const outcome = await race(
        (manager) => manager.update(Folder, id, change),
        async () => (await write.execute()).affected,
      );
      expect(outcome).toEqual({ waited: true, written: 0 });
    });
  });

  test('100 diamonds in a row are walked once', async () => {
    await grow(202, 'NULL');
    const layers = upToId(100).map((layer) => 2 * layer + 1);
    await link(
      layers.flatMap((id) =>
        [id, id + 1].flatMap((a) => [
          [a, id - 2],
          [a, id - 1],
        ]),
      ),
    );
    expect(await allowed('link')).toEqual(upToId(202).filter((id) => id !== 2));
  });

  test.each(IS_FULL_RUN ? [1000, 3000] : [1000])(
    'a chain %d deep gives the right answer or an error',
    async (depth) => {
      await grow(depth);
      const update = applyFilter(query().update({ note: 'new' }), await filterFor('edit'));
      if (speaksMySql(kind) && depth > 1000) {
        const limit = kind === 'MySQL' ? /cte_max_recursion_depth/ : /max_recursive_iterations/;
        await expect(allowed('edit')).rejects.toThrow(limit);
        await expect(allowed('below')).rejects.toThrow(limit);
        await expect(allowed('edit', query().where({ id: depth }))).rejects.toThrow(limit);
        await expect(update.execute()).rejects.toThrow(limit);
        expect(await folders().countBy({ note: 'new' })).toBe(0);
        expect((await edit(depth)).data).toEqual({ edit: null });
        return;
      }
      expect(await allowed('edit')).toEqual(upToId(depth));
      expect(await allowed('reach')).toEqual(upToId(depth));
      expect((await update.execute()).affected).toBe(depth);
      expect((await edit(depth)).data).toEqual({ edit: true });
    },
    60_000,
  );

  if (kind === 'MariaDB') {
    test('a chain that is too deep is an error under the type "mysql" too', async () => {
      await grow(3000);
      const other = await new DataSource({
        ...source.options,
        type: 'mysql',
        synchronize: false,
      } as DataSourceOptions).initialize();
      await expect(allowed('edit', other.createQueryBuilder(Folder, 'f'))).rejects.toThrow(
        /max_recursive_iterations/,
      );
      await other.destroy();
    });
  }

  const size = IS_FULL_RUN ? 100_000 : 5000;
  test(`1,000 rows in a tree of ${size} take one more query`, async () => {
    await grow(size, speaksMySql(kind) ? 'i DIV 2' : 'i / 2');
    await folders().update(size, { inherits: false });
    const { data } = await app.ask('{ folders { note } }', ME);
    expect(statements).toBe(1);
    expect(data.folders).toEqual([{ note: null }, ...Array(999).fill({ note: 'note' })]);
    expect(await applyFilter(query(), await filterFor('reach')).getCount()).toBe(size);
    expect(await applyFilter(query(), await filterFor('below')).getCount()).toBe(size - 1);
  }, 60_000);

  test('what cannot follow a tree refuses it', async () => {
    const filter = (await filterFor('edit')) as ConditionFilter;
    const table = { relationOn: () => undefined, test: () => false };
    const logic = { always: true, never: false, join: () => false };
    expect(() => translate(filter.condition, table, logic)).toThrow('needs a recursive query');

    const other = await openDatabase('SQLite', [Folder]);
    Object.assign(other.driver.options, { type: 'cockroachdb' });
    expect(() => applyFilter(other.createQueryBuilder(Folder, 'f'), filter)).toThrow(
      /cannot become SQL.*recursive query for Folder#edit/,
    );
    await other.destroy();
  });
});
