import 'reflect-metadata';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { Field, ID, ObjectType, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { mongooseFetchers } from 'nestjs-absinthe-permission/mongoose';
import { start } from '../support/app.js';
import type { Json } from '../support/model.js';
import { openMongoose } from '../support/mongodb.js';

@ObjectType()
class Author {
  @Field(() => ID) id!: string;
}
@ObjectType()
class Book {
  @Field(() => ID) id!: string;
  @Field(() => Author) author!: Author;
  @Field(() => Author) editor!: Author;
}
@Resolver(() => Book)
class Books {
  @Query(() => Book) book() {}
  @ResolveField() editor() {}
}

let db: Json, books: Json, book: Json, author: Json;
beforeAll(async () => {
  db = await openMongoose();
  const ref = { type: 'ObjectId', ref: 'Author' };
  author = await (await db.model('Author', { name: String })).create({});
  books = await db.model('Book', { author: ref, editor: ref });
  book = await books.create({ author, editor: author });
});
afterAll(() => db.close());

test.each([true, false])('redact gives ids, and tells of what it drops; lean: %s', async (lean) => {
  const options = { fetchers: mongooseFetchers(db.connection) };
  const { service, logs } = await start({ providers: [Books], options });
  const redact = (paths: string) =>
    service.redact({}, Book, books.findOne().populate(paths).lean(lean));
  const shown = { id: book.id, author: { id: author.id } };

  expect(await redact('author')).toEqual(shown);
  expect(logs).toEqual([]);
  expect(await redact('author editor')).toEqual(shown);
  expect(logs).toEqual([expect.stringContaining('redact leaves out Book.editor')]);
});
