// Documents in teams, for the tests of what `applyFilter` does to a query.
import {
  Column,
  DeleteDateColumn,
  Entity,
  ManyToOne,
  OneToMany,
  PrimaryColumn,
  type DataSource,
  type Relation,
} from 'typeorm';

@Entity()
export class Team {
  @PrimaryColumn('integer') id!: number;
  @OneToMany(() => Seat, (seat) => seat.team) seats!: Seat[];
}
@Entity()
export class Seat {
  @PrimaryColumn('integer') teamId!: number;
  @PrimaryColumn('integer') userId!: number;
  @ManyToOne(() => Team, (team) => team.seats) team!: Relation<Team>;
}
@Entity()
export class Doc {
  @PrimaryColumn('integer') id!: number;
  @Column('integer', { name: 'owner_id' }) ownerId!: number;
  @Column('varchar') title!: string;
  @ManyToOne(() => Team) team!: Team;
  @DeleteDateColumn() deletedAt?: Date;
}

export const entities = [Team, Seat, Doc];

/** User 1 owns documents 1 and 2, and sits in the team of 1 and 3. User 2 has the others. */
export async function reset(database: DataSource) {
  for (const entity of [Doc, Seat, Team])
    await database.createQueryBuilder().delete().from(entity).execute();
  await database.getRepository(Team).insert([{ id: 1 }, { id: 2 }]);
  await database.getRepository(Seat).insert([1, 2].map((id) => ({ teamId: id, userId: id })));
  await database.getRepository(Doc).insert(
    [1, 2, 3, 4].map((id) => ({
      id,
      ownerId: id < 3 ? 1 : 2,
      title: id % 2 ? 'a' : 'A',
      team: { id: id % 2 ? 1 : 2 },
    })),
  );
}
