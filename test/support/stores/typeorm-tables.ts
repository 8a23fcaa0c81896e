import type { RowFilter } from 'nestjs-absinthe-permission';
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
import type { Json } from '../model.js';
import type { FilledDatabase } from './sql-equivalence.js';
import { tables } from './sql-tables.js';

enum Level {
  LOW,
  HIGH,
}

@Entity()
class Label {
  @PrimaryColumn('integer') id!: number;
  @DeleteDateColumn() deletedAt!: Date | null;
}
@Entity()
class Person {
  @PrimaryColumn('integer') id!: number;
  @Column('integer', { nullable: true }) rank!: number | null;
  @ManyToOne(() => Person) boss!: Person | null;
  @ManyToMany(() => Label) @JoinTable() skills!: Label[];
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
  @Column('integer', { select: false, default: 0 }) stamp!: number;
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
  @ManyToOne(() => Person) author!: Person | null;
  @ManyToOne(() => Row) row!: object;
}

export const entities = [Label, Person, Row, Remark];

let stamp = 0;

/** The ids of the rows that an update with this filter changes. */
export async function idsWritten(database: DataSource, filter: RowFilter) {
  const rows = database.getRepository(Row);
  await applyFilter(rows.createQueryBuilder().update({ stamp: ++stamp }), filter).execute();
  const written = await rows.find({ select: { id: true }, where: { stamp }, order: { id: 'ASC' } });
  return written.map(({ id }) => id);
}

/** Stores `tables` in an empty database of these entities. */
export async function fill(database: DataSource): Promise<FilledDatabase> {
  const rows = database.getRepository(Row);
  await database.getRepository(Label).save(tables.labels);
  for (const person of tables.people) await database.getRepository(Person).save(person as Json);
  await rows.save(tables.rows as Json[]);
  await database.getRepository(Remark).save(tables.remarks as Json[]);

  const person = { boss: true, skills: true };
  const filtered = (filter: RowFilter) =>
    applyFilter(rows.createQueryBuilder('row').orderBy('row.id'), filter);
  return {
    everything: await rows.find({
      relations: {
        owner: person,
        label: true,
        members: person,
        labels: true,
        remarks: { author: true },
      },
      order: { id: 'ASC' },
    }),
    async idsFor(filter) {
      const found = await filtered(filter).select('row.id', 'id').getRawMany();
      return found.map(({ id }) => id);
    },
    rowsFor: (filter) => loadRelations(filtered(filter), filter).getMany(),
    close: () => database.destroy(),
  };
}
