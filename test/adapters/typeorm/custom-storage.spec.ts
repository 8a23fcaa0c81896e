// Repositories and columns that do not behave as TypeORM's plain ones do.
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { filteredRepository, typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { Column, DataSource, DeleteDateColumn, Entity, PrimaryColumn, Repository } from 'typeorm';
import { start } from '../../support/app.js';
import { DATABASES, openDatabase } from '../../support/databases.js';
import { MONGODB } from '../../support/mongodb.js';
import type { Json } from '../../support/model.js';
import { schemaFirst } from '../../support/schema-first.js';

const trimmed = { to: (text: Json) => text?.trim(), from: (text: Json) => text };
const emptyAsNull = { to: (text: Json) => text || null, from: (text: Json) => text };

@Entity()
class Note {
  @PrimaryColumn('integer') id!: number;
  @Column('varchar', { nullable: true, transformer: [trimmed, emptyAsNull] }) title!: string;
  @Column('integer', { default: 2 }) size!: number;
  @DeleteDateColumn() deletedAt!: Date;
}

describe.each(DATABASES)('on %s', (kind) => {
  let database: DataSource;
  let service: Json;
  const caller = () => ({ user: { id: 1 } });
  const filter = () => service.filterFor(caller(), 'Note#remove');
  beforeAll(async () => {
    database = await openDatabase(kind, [Note]);
    await database.getRepository(Note).insert({ id: 1, title: 'a' });
    const actions = {
      resize: [{ size: { gt: 0 } }],
      remove: [{ id: 1 }],
      rename: [{ title: { neq: null } }],
    };
    ({ service } = await start(
      schemaFirst('type Note { id: ID } type Query { note: Note }', {
        fetchers: typeormFetchers(database),
        rules: { Note: { actions } },
      }),
    ));
  });
  afterAll(() => database.destroy());

  test("an overridden method throws, and TypeORM's own does not run", async () => {
    class Notes extends Repository<Note> {
      override delete(criteria: Json) {
        return this.softDelete(criteria);
      }
    }
    const override = {
      delete(this: Json, criteria: Json) {
        return this.softDelete(criteria);
      },
    };
    for (const repository of [
      new Notes(Note, database.manager),
      database.getRepository(Note).extend(override),
      Object.assign(new Repository(Note, database.manager), override),
    ]) {
      const notes = filteredRepository<Note>(repository, await filter());
      expect(() => notes.delete(1)).toThrow('This repository overrides delete()');
      expect(await notes.count()).toBe(1);
    }
  });

  test('a new value is judged as its transformers store it', async () => {
    const may = (title: unknown) =>
      service.can(caller(), 'Note#rename', { key: 1, changes: { title } });
    expect([await may(' '), await may(7), await may('b')]).toEqual([false, false, true]);
  });

  test('a fraction for an integer column is unknown', async () => {
    const may = (size: number) =>
      service.can(caller(), 'Note#resize', { key: 1, changes: { size } });
    expect([await may(0.4), await may(1)]).toEqual([false, true]);
  });

  for (const name of MONGODB) {
    test(`a repository of ${name} is refused`, async () => {
      const repository = new DataSource({
        type: 'mongodb',
        driver: (await import('mongoose')).default.mongo,
      }).getMongoRepository(Note);
      const given = await filter();
      expect(() => filteredRepository(repository, given)).toThrow(
        'cannot filter a MongoRepository',
      );
    });
  }
});
