import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { currentUser } from 'nestjs-absinthe-permission';
import { guardedRepository, typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import {
  Column,
  Entity,
  JoinColumn,
  JoinTable,
  ManyToMany,
  ManyToOne,
  OneToOne,
  PrimaryColumn,
  type DataSource,
  type Relation,
} from 'typeorm';
import { start } from '../support/app.js';
import { DATABASES, openDatabase } from '../support/databases.js';
import type { Json } from '../support/model.js';

@Entity()
class Shelf {
  @PrimaryColumn('int') orgId!: number;
  @PrimaryColumn('int') code!: number;
  @Column('boolean') isOpen!: boolean;
}
@Entity()
class Reader {
  @PrimaryColumn('int') id!: number;
  @ManyToMany(() => Book, (book) => book.readers) @JoinTable() books!: Book[];
}
@Entity()
class Book {
  @PrimaryColumn('int') id!: number;
  @Column('int') orgId!: number;
  @Column('simple-json', { nullable: true }) details!: object;
  /** One part of its key has a property, and the other has none. */
  @ManyToOne(() => Shelf)
  @JoinColumn([
    { name: 'orgId', referencedColumnName: 'orgId' },
    { name: 'shelfCode', referencedColumnName: 'code' },
  ])
  shelf!: Shelf;
  @ManyToMany(() => Shelf) @JoinTable() formerShelves!: Shelf[];
  @ManyToMany(() => Reader, (reader) => reader.books) readers!: Reader[];
  @OneToOne(() => Cover, (cover) => cover.book, { cascade: true }) cover!: Relation<Cover> | null;
}
@Entity()
class Cover {
  @PrimaryColumn('int') id!: number;
  @OneToOne(() => Book, (book) => book.cover) @JoinColumn() book!: Relation<Book>;
}

const onOpenShelf = [{ orgId: currentUser('orgId'), 'shelf.isOpen': true }];
const rules = {
  Shelf: { actions: { read: [{ isOpen: true }] } },
  Cover: { actions: { read: [{ id: 0 }] } },
  Reader: { actions: { read: [{}], update: [{}] } },
  Book: {
    actions: {
      read: [...onOpenShelf, { readers: { $some: { id: currentUser('id') } } }],
      create: onOpenShelf,
      update: onOpenShelf,
      delete: [{ cover: null }],
    },
  },
};
const shelf = (code: number) => ({ orgId: 1, code });

describe.each(DATABASES)('the keys and links of a guarded repository on %s', (kind) => {
  let source: DataSource;
  let guard: (entity: Json) => Json;
  const stored = () =>
    source.manager.find(Book, {
      relations: { shelf: true, cover: true, formerShelves: true },
      order: { id: 'ASC', formerShelves: { code: 'ASC' } },
    });
  beforeAll(async () => {
    source = await openDatabase(kind, [Shelf, Reader, Book, Cover]);
    await source.manager.insert(
      Shelf,
      [1, 2, 3].map((code) => ({ ...shelf(code), isOpen: code < 3 })),
    );
    await source.manager.insert(Reader, { id: 1 });
  });
  beforeEach(async () => {
    const options: Json = { fetchers: typeormFetchers(source), rules, types: [] };
    const { service: permissions } = await start({ graphql: false, options });
    guard = (entity) =>
      guardedRepository(source.getRepository(entity), {
        permissions,
        context: { user: { id: 1, orgId: 1 } },
      });
    for (const entity of [Cover, Book])
      await source.createQueryBuilder().delete().from(entity).execute();
    await source.manager.save(Book, {
      id: 1,
      orgId: 1,
      details: { pages: 1 },
      shelf: shelf(1),
      formerShelves: [shelf(1), shelf(3)],
      cover: { id: 1 },
    });
  });
  afterAll(() => source.destroy());

  test('a composite foreign key is written whole', async () => {
    await guard(Book).save([
      { id: 1, shelf: shelf(2) },
      { id: 2, shelf: shelf(1) },
    ]);
    await guard(Book).insert({ id: 3, shelf: shelf(1) });
    await guard(Book).update(3, { shelf: shelf(2) });
    expect(await stored()).toMatchObject(
      [2, 1, 2].map((code) => ({ orgId: 1, shelf: shelf(code) })),
    );
  });

  test('a composite foreign key is checked whole', async () => {
    const before = await stored();
    for (const id of [1, 2])
      await expect(guard(Book).save({ id, shelf: shelf(3) })).rejects.toMatchObject({
        status: 403,
      });
    await expect(guard(Book).save({ id: 1, shelf: { code: 2 } })).rejects.toThrow(
      /through Book.shelf/,
    );
    expect(await stored()).toEqual(before);
  });

  test('hidden rows stay linked by a composite key, and from the other side of a one-to-one', async () => {
    const book = await guard(Book).findOne({
      where: { id: 1 },
      relations: { formerShelves: true, cover: true },
    });
    expect(book).toMatchObject({ formerShelves: [shelf(1)], cover: null });
    book.formerShelves = [shelf(2)];
    book.details.pages = 2;
    await guard(Book).save(book);
    expect(await stored()).toMatchObject([
      { details: { pages: 2 }, formerShelves: [shelf(2), shelf(3)], cover: { id: 1 } },
    ]);
  });

  test('a check does not take a hidden relation for a missing one', async () => {
    const book = await guard(Book).findOne({ where: { id: 1 }, relations: { cover: true } });
    await expect(guard(Book).remove(book)).rejects.toMatchObject({ status: 403 });
  });

  test('a link that a rule reads is written only from that side', async () => {
    await expect(guard(Reader).save({ id: 1, books: [{ id: 1 }] })).rejects.toThrow(
      /A rule reads Book.readers/,
    );
    await guard(Book).save({ id: 1, readers: [{ id: 1 }] });
    expect(await guard(Reader).find({ relations: { books: true } })).toMatchObject([
      { books: [{ id: 1 }] },
    ]);
  });
});
