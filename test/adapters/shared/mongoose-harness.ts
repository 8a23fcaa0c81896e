import type { RowFilter } from 'nestjs-absinthe-permission';
import { mongooseFetchers, mongooseWhere } from 'nestjs-absinthe-permission/mongoose';
import { openMongoose } from '../../support/mongodb.js';
import { PEOPLE, REMARKS, ROWS } from './data.js';
import { idsOf, type Harness } from './harness.js';

/** The Mongoose adapter on a new database. */
export async function openMongooseHarness(): Promise<Harness> {
  const { connection, model, close } = await openMongoose();
  const key = { _id: Number, id: { type: Number, unique: true } };
  const withKeys = (rows: { id: number }[]) => rows.map((row) => ({ ...row, _id: row.id }));
  const people = await model('Person', { ...key, rank: Number });
  const remarks = await model('Remark', { ...key, rowId: Number, score: Number, authorId: Number });
  const columns = {
    n: 'Int32',
    big: BigInt,
    price: 'Decimal128',
    ratio: Number,
    text: String,
    uuid: 'UUID',
  };
  const others = { flag: Boolean, level: String, at: Date, day: Date, isChanged: Boolean };
  const rows = await model(
    'Row',
    { ...key, ...columns, ...others, owner: { type: Number, ref: 'Person' } },
    (schema) =>
      schema.virtual('remarks', { ref: 'Remark', localField: '_id', foreignField: 'rowId' }),
  );
  await people.insertMany(withKeys(PEOPLE));
  await remarks.insertMany(withKeys(REMARKS));
  const where = (filter: RowFilter) => mongooseWhere(rows, filter);
  return {
    async reset() {
      await rows.deleteMany({});
      await rows.insertMany(withKeys(ROWS.map((row) => ({ ...row, owner: row.ownerId }))));
    },
    read: async (filter) => idsOf(await rows.find(await where(filter))),
    async update(filter) {
      await rows.updateMany(await where(filter), { isChanged: true });
      return idsOf(await rows.find({ isChanged: true }));
    },
    remove: async (filter) => void (await rows.deleteMany(await where(filter))),
    fetcher: mongooseFetchers(connection).Row!,
    close,
  };
}
