import { afterAll, beforeAll, beforeEach, describe, expect, jest, test } from '@jest/globals';
import { applyFilter, loadRelations, typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  DeleteDateColumn,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  RelationId,
  ViewColumn,
  ViewEntity,
  type DataSource,
} from 'typeorm';
import {
  TABLE,
  type Table,
  type TableLookup,
} from '../../../lib/records/fetchers/fetcher.types.js';
import type { ConditionFilter } from '../../../lib/records/filters/row-filter.js';
import { DATABASES, openDatabase } from '../../support/databases.js';

class Audit {
  @Column('int', { select: false, default: 7 }) level!: number;
}
@Entity()
class Team {
  @PrimaryColumn('int') id!: number;
  @Column('varchar', { default: 'a' }) name!: string;
  @Column(() => Audit) audit!: Audit;
  @OneToMany(() => Task, (task) => task.team) tasks!: Promise<Task[]>;
  @RelationId((team: Team) => team.tasks) taskIds!: number[];
  @DeleteDateColumn() deletedAt?: Date;
}
@Entity()
class Task {
  @PrimaryColumn('int') id!: number;
  @ManyToOne(() => Team, (team) => team.tasks) team!: Team;
  @RelationId((task: Task) => task.team) teamKey!: number;
  @DeleteDateColumn() deletedAt?: Date;
}
@Entity()
class Seat {
  @PrimaryColumn('int') teamId!: number;
  @PrimaryColumn('int') userId!: number;
  @ManyToOne(() => Team) team!: Team;
}
@ViewEntity({ expression: 'SELECT COALESCE(id, id) AS id, name, id AS odd FROM team' })
class Summary {
  @ViewColumn() id!: number;
  @ViewColumn() name!: string;
  @ViewColumn() odd!: object;
}

const is = (path: string, value: number | string): ConditionFilter => ({
  kind: 'condition',
  relations: [],
  condition: {
    kind: 'some',
    path: path.split('.'),
    test: { kind: 'in', values: [value] },
    declaredAt: 'A rule',
  },
});
const by = (ids: unknown[], more: Partial<TableLookup> = {}): TableLookup => ({
  key: ['id'],
  values: ids.map((id) => [id]),
  withDeleted: false,
  connection: undefined,
  ...more,
});
const idsOf = (records?: object[]) => records?.map((each) => (each as Task).id).sort();

describe.each(DATABASES)('the table on %s', (kind) => {
  let source: DataSource;
  let tables: Record<string, Table>;
  let selects = 0;

  beforeAll(async () => {
    const cache = { alwaysEnabled: true, duration: 60_000 };
    source = await openDatabase(kind, [Team, Task, Seat, Summary], { cache });
    const { manager } = source;
    await manager.insert(Team, [{ id: 1 }, { id: 2, name: 'b' }, { id: 3 }]);
    for (const [at, id] of [1, 1, 2, 3].entries())
      await manager.insert(Task, { id: at + 1, team: { id } });
    for (const id of [1, 2]) await manager.insert(Seat, { teamId: id, userId: id });
    await manager.softDelete(Task, 2);
    await manager.softDelete(Team, 3);
    source.subscribers.push({ afterQuery: () => void selects++ });
    const fetchers = Object.entries(typeormFetchers(source));
    tables = Object.fromEntries(fetchers.map(([name, each]) => [name, Reflect.get(each, TABLE)]));
  });
  afterAll(() => source.destroy());
  beforeEach(() => void (selects = 0));

  test('describes its entity', () => {
    const { Team: team, Task: task, Seat: seat } = tables;
    const relation = (table: Table, name: string) => table.properties.get(name) as never;
    const { target, foreignKey } = relation(task!, 'team');
    expect(target === team).toBe(true);
    expect(foreignKey).toEqual([{ references: 'id', holders: ['teamKey'] }]);
    expect(relation(seat!, 'team')['foreignKey']).toMatchObject([{ holders: ['teamId'] }]);
    expect(relation(team!, 'tasks')['loadedAt']).toBe('__tasks__');
    expect(relation(team!, 'audit')['properties']).toEqual(
      new Map([['level', { kind: 'column', isSelected: false, asStored: expect.any(Function) }]]),
    );
    expect([seat!.primaryKey, team!.deletedAt]).toEqual([['teamId', 'userId'], 'deletedAt']);
  });

  test('loads paths as plain values, without soft-deleted related rows', async () => {
    const paths = ['team.audit.level', 'team.taskIds', 'team.tasks.id', 'no.such'];
    const team = { audit: { level: 7 }, tasks: [{ id: 1 }], taskIds: [1] };
    const find = (id: number) => tables.Task!.find(by([id], { withDeleted: true }), paths);
    expect(await find(2)).toMatchObject([{ team }]);
    expect(await find(4)).toMatchObject([{ team: null, teamKey: 3 }]);
    expect(await tables.Task!.find(by([2, 'abc']), [])).toEqual([]);
  });

  test('matches several filters in one statement', async () => {
    const filters = [is('team.name', 'a'), is('nothing', 1), is('teamKey', 2), is('teamKey', 3)];
    const found = await tables.Task!.match(by([1, 2, 3, 4], { withDeleted: true }), filters);
    expect([found.map(idsOf), selects]).toEqual([[[1, 2], undefined, [3], [4]], 1]);
  });

  test('takes a composite key, and matches only by a unique one', async () => {
    const values = Array.from({ length: 6000 }, (_, at) => [at, at]);
    const lookup = by([], { key: ['teamId', 'userId'], values });
    expect(await tables.Seat!.find(lookup, [])).toHaveLength(2);
    const filters = [is('team.tasks.id', 3)];
    expect(await tables.Seat!.match(lookup, filters)).toMatchObject([[{ userId: 2 }]]);
    expect(await tables.Seat!.match(by([2], { key: ['teamId'] }), filters)).toEqual([undefined]);
    expect(idsOf(await tables.Task!.find(by([2], { key: ['teamKey'] }), []))).toEqual([3]);
  });

  test('a soft-deleted related row counts in no filter', async () => {
    const teams = () => source.createQueryBuilder(Team, 't').withDeleted();
    expect(await applyFilter(teams(), is('taskIds', 2)).getMany()).toEqual([]);
    expect(idsOf(await applyFilter(teams(), is('taskIds', 4)).getMany())).toEqual([3]);
    for (const query of [teams(), teams().leftJoinAndSelect('t.tasks', 'own')]) {
      const team = await loadRelations(query, is('tasks.id', 2)).where('t.id = 1').getOne();
      expect(idsOf(await team!.tasks)).toEqual([1]);
    }
  });

  test('a view is looked up and filtered by the types of its properties', async () => {
    expect(idsOf(await tables.Summary!.find(by(['1', 1.5, 'x']), []))).toEqual([1]);
    const view = () => source.createQueryBuilder(Summary, 's');
    for (const filter of [is('id', 2), is('name', 'b')])
      expect(idsOf(await applyFilter(view(), filter).getMany())).toEqual([2]);
    expect(() => applyFilter(view(), is('odd', 1))).toThrow('Declare it with @Column');
    await expect(tables.Summary!.find(by([1], { key: ['odd'] }), [])).rejects.toThrow('@Column');
  });

  test("reads through a transaction's runner, else the primary, and never the cache", async () => {
    expect(await tables.Task!.find(by([9]), [])).toEqual([]);
    const runners = jest.spyOn(source, 'createQueryRunner');
    const ended = await source.transaction(async (manager) => {
      await manager.insert(Task, { id: 9 });
      runners.mockClear();
      const { Task: tasks } = typeormFetchers(source, { manager: async () => manager });
      expect(await tasks!.fetchMany!({ key: 'id', values: [9] }, {}, {})).toHaveLength(1);
      expect(runners).not.toHaveBeenCalled();
      return manager;
    });
    for (const connection of [ended, undefined])
      expect(await tables.Task!.find(by([9], { connection }), [])).toHaveLength(1);
    expect(runners).toHaveBeenLastCalledWith('master');
    runners.mockRestore();
  });

  test("reads a tenant's database", async () => {
    const other = await openDatabase(kind === 'SQLite' ? kind : DATABASES[0]!, [Team, Task]);
    await other.manager.insert(Task, { id: 50 });
    const lookup = by([1, 50], { connection: other.manager });
    expect(idsOf(await tables.Task!.find(lookup, []))).toEqual([50]);
    await expect(tables.Seat!.find(lookup, [])).rejects.toThrow('lacks the entity Seat');
    await other.destroy();
  });

  test('wrong options and connections are errors', async () => {
    expect(() => typeormFetchers(source, { manger: 1 } as never)).toThrow('mean "manager"');
    expect(() => typeormFetchers(source, { manager: {} } as never)).toThrow('be a function');
    for (const connection of [null, {}, 'a'])
      await expect(tables.Task!.find(by([1], { connection }), [])).rejects.toThrow('EntityManager');
  });
});
