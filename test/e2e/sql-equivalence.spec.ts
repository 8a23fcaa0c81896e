import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { applyFilter, loadRelations } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  DeleteDateColumn,
  Entity,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type DataSource,
} from 'typeorm';
import { start, type App } from '../support/app.js';
import { matchOn, PERMISSIONS, policiesOf } from '../support/arbitraries.js';
import { openDatabase } from '../support/databases.js';
import type { Json } from '../support/model.js';

const seed = Number(process.env.SEED ?? 1);

enum Level {
  LOW,
  HIGH,
}

@Entity()
class Person {
  @PrimaryColumn('integer') id!: number;
  @Column('integer', { nullable: true }) rank!: number | null;
  @ManyToOne(() => Person) boss!: Person | null;
}
@Entity()
class Label {
  @PrimaryColumn('integer') id!: number;
  @DeleteDateColumn() deletedAt!: Date | null;
}
class Size {
  @Column('integer', { nullable: true }) width!: number | null;
}
@Entity()
class Row {
  @PrimaryColumn('integer') id!: number;
  @Column('smallint', { nullable: true, name: 'the n' }) n!: number | null;
  @Column('bigint', { nullable: true }) big!: string | null;
  @Column('decimal', { nullable: true, precision: 6, scale: 2 }) price!: string | null;
  @Column('real', { nullable: true }) ratio!: number | null;
  @Column('text', { nullable: true }) text!: string | null;
  @Column('uuid', { nullable: true }) uuid!: string | null;
  @Column('boolean', { nullable: true }) flag!: boolean | null;
  @Column('simple-enum', { nullable: true, enum: Level }) level!: Level | null;
  @Column({ nullable: true, type: Date }) at!: Date | null;
  @Column('date', { nullable: true }) day!: string | null;
  @Column(() => Size) size!: Size;
  @ManyToOne(() => Person) owner!: Person | null;
  @ManyToOne(() => Label) label!: Label | null;
  @ManyToMany(() => Person) @JoinTable() members!: Person[];
  @ManyToMany(() => Label) @JoinTable() labels!: Label[];
  @OneToMany(() => Remark, (remark) => remark.row) remarks!: Remark[];
}
@Entity()
class Remark {
  @PrimaryColumn('integer') id!: number;
  @Column('integer', { nullable: true }) score!: number | null;
  @ManyToOne(() => Row) row!: object;
}

const uuid = '123e4567-e89b-42d3-a456-426614174000';
const oneOf = (...values: Json[]) => fc.constantFrom<Json>(...values);
const [noon, midnight] = [new Date('2026-01-02T12:00:00Z'), new Date('2026-01-02T00:00:00Z')];
const numbers = [0, 1, 2, 0.1, 1.5, -1, 3e9, 1n, '1', '01', '1.50'];
const texts = ['a', 'A', '', "' OR 1=1 --", ':permission_0', uuid, uuid.toUpperCase()];
const dates = [noon, midnight, '2026-01-02', '2026-01-02T13:00:00+01:00'];

const references = {
  reference: oneOf({ $user: 'id' }, { $user: 'other' }, { $arg: 'id' }),
  listReference: oneOf({ $user: 'teams' }, { $arg: 'ids' }),
};
const general = {
  literal: oneOf(null, null, 1, 2, true, false, ...numbers, ...texts),
  bound: oneOf(...numbers),
  ...references,
};
const leaf = fc.oneof(
  matchOn(
    ['n', 'big', 'price', 'ratio', 'text', 'text', 'uuid', 'flag', 'level', 'size.width'],
    general,
  ),
  matchOn(
    [
      'owner',
      'owner.id',
      'owner.rank',
      'owner.boss.id',
      'owner.boss.rank',
      'label.id',
      'members',
      'members.id',
      'members.boss.rank',
      'labels.id',
      'remarks.score',
    ],
    { ...general, literal: oneOf(null, 0, 1, 2, '1', 'a') },
  ),
  matchOn(['n', 'text'], { ...general, literal: oneOf(null, 1, '1') }),
  matchOn(['at', 'day'], {
    ...general,
    literal: oneOf(null, 1, 'a', ...dates),
    bound: oneOf(...dates),
  }),
  fc.record({ userContext: matchOn(['id'], general) }),
);
const policySets = fc.sample(policiesOf(leaf), { seed, numRuns: 400 });
const caller = fc.record({
  user: fc.option(
    fc.record({
      id: oneOf(1, 2, '1'),
      other: oneOf(null, {}, true, ...numbers, ...texts),
      teams: fc.array(oneOf(null, 1, 2, '1', 'a', {}), { maxLength: 3 }),
    }),
    { nil: undefined, freq: 10 },
  ),
  permissions: fc.subarray(PERMISSIONS, { maxLength: 1 }),
  args: fc.record({
    id: oneOf(null, '1', '01', '1.5', ...texts),
    ids: fc.array(oneOf('1', '02', 'A'), { maxLength: 2 }),
  }),
});

const maybe = (...values: Json[]) => oneOf(null, ...values);
const link = fc.option(fc.record({ id: fc.nat(3) }));
const links = fc.subarray(
  [0, 1, 2, 3].map((id) => ({ id })),
  { maxLength: 2 },
);
const rows = fc
  .sample(
    fc.record({
      n: maybe(0, 1, 2),
      big: maybe('1', '2', '3000000000'),
      price: maybe('1', '1.5', '0.1'),
      ratio: maybe(0.1, 1, 1.5),
      text: maybe('1', '01', '1.5', '-1', '7.', '1.5.0', ...texts),
      uuid: maybe(uuid, uuid.replace('1', '2')),
      flag: maybe(true, false),
      level: maybe(0, 1),
      at: maybe(noon, midnight),
      day: maybe('2026-01-01', '2026-01-02', '2026-01-03'),
      size: fc.record({ width: maybe(1, 2) }),
      owner: link,
      label: link,
      members: links,
      labels: links,
      scores: fc.array(maybe(1, 2), { maxLength: 2 }),
    }),
    { seed, numRuns: 40 },
  )
  .map((row, id) => ({ ...structuredClone(row), at: row.at, id }));

describe.each(['SQLite', 'PostgreSQL'] as const)('on %s', (kind) => {
  let database: DataSource;
  let app: App;
  let served: Row[];
  let context: object;
  let everything: Row[];

  beforeAll(async () => {
    database = await openDatabase(kind, [Person, Label, Row, Remark]);
    for (const id of [0, 1, 2, 3]) {
      await database
        .getRepository(Person)
        .save({ id, rank: id === 2 ? null : id, boss: id > 1 ? { id: id - 1 } : null });
      await database.getRepository(Label).save({ id, deletedAt: id === 1 ? noon : null });
    }
    await database.getRepository(Row).save(rows as Json[]);
    await database
      .getRepository(Remark)
      .save(
        rows.flatMap(({ id, scores }) =>
          scores.map((score, index) => ({ id: 2 * id + index, score, row: { id } })),
        ),
      );
    everything = await database.getRepository(Row).find({
      relations: {
        owner: { boss: true },
        label: true,
        members: { boss: true },
        labels: true,
        remarks: true,
      },
      order: { id: 'ASC' },
    });

    const names = policySets.map((_, index) => `rows${index}`);
    app = await start({
      graphql: {
        autoSchemaFile: undefined,
        typeDefs: `type Item { id: Int } type Query { ${names.map((name) => `${name}(id: ID, ids: [ID]): [Item]`).join(' ')} }`,
        resolvers: { Query: Object.fromEntries(names.map((name) => [name, () => served])) },
        context: () => ({ ...context }),
      },
      options: {
        rules: Object.fromEntries(
          policySets.map((postOpPolicies, index) => [`Query.rows${index}`, { postOpPolicies }]),
        ),
      },
    });
  });
  afterAll(() => database.destroy());

  test('SQL gives exactly the rows that the policy shows, loaded so that it shows them', async () => {
    let partial = 0;
    const property = fc.asyncProperty(
      fc.noBias(fc.nat(policySets.length - 1)),
      caller,
      async (index, { args, ...identity }) => {
        context = identity;
        const shownOf = async (given: Row[]) => {
          served = given;
          const { data } = await app.ask(
            `query($id: ID, $ids: [ID]) { x: rows${index}(id: $id, ids: $ids) { id } }`,
            undefined,
            args,
          );
          return data.x.map(({ id }: Row) => id);
        };
        const filter = await app.service.filterFor(context, `Query.rows${index}`, { args });
        const query = applyFilter(
          database.getRepository(Row).createQueryBuilder('row').orderBy('row.id'),
          filter,
        );
        const raw = await query.clone().select('row.id', 'id').getRawMany();
        const expected = await shownOf(everything);
        expect({ filter, ids: raw.map(({ id }) => id) }).toEqual({ filter, ids: expected });
        expect(await shownOf(await loadRelations(query, filter).getMany())).toEqual(expected);
        if (expected.length > 0 && expected.length < rows.length) partial++;
      },
    );
    await fc.assert(property, { seed, numRuns: 600, endOnFailure: true });
    expect(partial).toBeGreaterThan(200);
  }, 180_000);
});
