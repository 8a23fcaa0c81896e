// The kinds of relation that the random tables lack.
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { applyFilter, loadRelations } from 'nestjs-absinthe-permission/typeorm';
import {
  ChildEntity,
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToMany,
  OneToOne,
  PrimaryColumn,
  TableInheritance,
  type DataSource,
  type Relation,
} from 'typeorm';
import { DATABASES, openDatabase } from '../../support/databases.js';
import { hiding, type Hiding } from '../../support/apps/hiding.js';

@Entity()
class Shelf {
  @PrimaryColumn('integer') room!: number;
  @PrimaryColumn('integer') number!: number;
  @Column('integer') userId!: number;
  @ManyToMany(() => Box, (box) => box.reserved) @JoinTable() expected!: Box[];
}
@Entity()
class Box {
  @PrimaryColumn('integer') id!: number;
  @Column('integer', { default: 0 }) stamp!: number;
  @ManyToOne(() => Shelf) shelf!: Shelf;
  @ManyToOne(() => Box) outer!: Box;
  @ManyToMany(() => Shelf, (shelf) => shelf.expected) reserved!: Shelf[];
  @OneToOne(() => Lid, (lid) => lid.box) lid!: Relation<Lid>;
  @OneToMany(() => Key, (key) => key.box) keys!: Key[];
}
@Entity()
class Lid {
  @PrimaryColumn('integer') userId!: number;
  @OneToOne(() => Box, (box) => box.lid) @JoinColumn() box!: Box;
}
@Entity()
@TableInheritance({ column: { type: 'varchar', name: 'type' } })
class Token {
  @PrimaryColumn('integer') id!: number;
  @Column('integer') userId!: number;
  @ManyToOne(() => Box) box!: Box;
}
@ChildEntity()
class Key extends Token {}
@ChildEntity()
class Receipt extends Token {}

const CASES = [
  ['a composite key', 'shelf', [1]],
  ['the inverse side of many-to-many', 'reserved', [2]],
  ['the inverse side of one-to-one', 'lid', [3]],
  ['one of the classes that share a table', 'keys', [1]],
  ['its own table', 'outer.lid', [2]],
] as const;

let app: Hiding;
beforeAll(async () => {
  const rules = CASES.map(([, path], at) => [`rule${at}`, { $not: { [`${path}.userId`]: 1 } }]);
  app = await hiding(Object.fromEntries(rules));
});

describe.each(DATABASES)('on %s, a read and a write follow a relation', (kind) => {
  let database: DataSource;
  beforeAll(async () => {
    database = await openDatabase(kind, [Shelf, Box, Lid, Token, Key, Receipt]);
    const { manager } = database;
    const [mine, other] = [1, 2].map((number) => ({ room: 1, number, userId: number }));
    await manager.insert(Shelf, [mine!, other!]);
    await manager.insert(Box, { id: 3 });
    await manager.insert(Box, [
      { id: 1, shelf: mine },
      { id: 2, shelf: other, outer: { id: 3 } },
    ]);
    await manager.save(Shelf, { ...mine, expected: [{ id: 2 }] });
    await manager.save(Shelf, { ...other, expected: [{ id: 1 }] });
    await manager.insert(Lid, { userId: 1, box: { id: 3 } });
    await manager.insert(Key, { id: 1, userId: 1, box: { id: 1 } });
    await manager.insert(Receipt, { id: 2, userId: 1, box: { id: 2 } });
  });
  afterAll(() => database.destroy());

  test.each(CASES.map((each, index) => [...each, index] as const))(
    'by %s',
    async (_, _path, expected, index) => {
      const [rule, stamp] = [`rule${index}`, index + 1];
      const filter = await app.filterFor(rule, {});
      const query = () => database.createQueryBuilder(Box, 'b');
      const idsOf = (boxes: Box[]) => boxes.map(({ id }) => id);
      const all = await loadRelations(query(), filter).getMany();
      expect(await app.shown([rule], all, {})).toEqual([expected]);
      expect(idsOf(await applyFilter(query(), filter).getMany())).toEqual(expected);
      await applyFilter(query().update({ stamp }), filter).execute();
      expect(idsOf(await database.manager.findBy(Box, { stamp }))).toEqual(expected);
    },
  );
});
