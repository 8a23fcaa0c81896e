import { applyFilter, typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';
import { openDatabase, type DatabaseKind } from '../../support/databases.js';
import { PEOPLE, REMARKS, ROWS } from './data.js';
import { idsOf, type Harness } from './harness.js';

const nullable = true;

@Entity()
class Person {
  @PrimaryColumn('integer') id!: number;
  @Column('integer', { nullable }) rank!: number | null;
}

@Entity()
class Row {
  @PrimaryColumn('integer') id!: number;
  @Column('smallint', { nullable }) n!: number;
  @Column('bigint', { nullable }) big!: string;
  @Column('decimal', { nullable, precision: 6, scale: 2 }) price!: string;
  @Column('double precision', { nullable }) ratio!: number;
  @Column('text', { nullable }) text!: string;
  @Column('uuid', { nullable }) uuid!: string;
  @Column('boolean', { nullable }) flag!: boolean;
  @Column('simple-enum', { nullable, enum: ['LOW', 'HIGH'] }) level!: string;
  @Column({ nullable, type: Date }) at!: Date;
  @Column('date', { nullable }) day!: string;
  @Column('integer', { nullable }) ownerId!: number;
  @ManyToOne(() => Person) owner!: Person;
  @OneToMany(() => Remark, (remark) => remark.row) remarks!: Remark[];
  @Column('boolean', { default: false }) isChanged!: boolean;
}

@Entity()
class Remark {
  @PrimaryColumn('integer') id!: number;
  @Column('integer', { nullable }) score!: number | null;
  @Column('integer', { nullable }) authorId!: number | null;
  @Column('integer') rowId!: number;
  @ManyToOne(() => Row, { onDelete: 'CASCADE' }) row!: object;
}

/** The TypeORM adapter on a new database. */
export async function openTypeormHarness(kind: DatabaseKind): Promise<Harness> {
  const source = await openDatabase(kind, [Person, Row, Remark]);
  const rows = source.getRepository(Row);
  await source.getRepository(Person).insert(PEOPLE);
  return {
    async reset() {
      await rows.createQueryBuilder().delete().execute();
      // TypeORM writes defaults back into what it inserts.
      await rows.insert(ROWS.map((row) => ({ ...row })));
      await source.getRepository(Remark).insert(REMARKS);
    },
    read: (filter) => applyFilter(rows.createQueryBuilder('row'), filter).getMany().then(idsOf),
    async update(filter) {
      await applyFilter(rows.createQueryBuilder().update({ isChanged: true }), filter).execute();
      return idsOf(await rows.findBy({ isChanged: true }));
    },
    async remove(filter) {
      await applyFilter(rows.createQueryBuilder().delete(), filter).execute();
    },
    fetcher: typeormFetchers(source).Row!,
    close: () => source.destroy(),
  };
}
