// The filter against rules that are judged, with no fetcher, on what Mongoose itself has populated.
import { mongooseWhere } from 'nestjs-absinthe-permission/mongoose';
import type { Json } from '../support/model.js';
import { openMongoose } from '../support/mongodb.js';
import { testSqlEquivalence, type FilledDatabase } from '../support/stores/sql-equivalence.js';
import { tables } from '../support/stores/sql-tables.js';

async function fill(): Promise<FilledDatabase> {
  const { model, close } = await openMongoose();
  const key = { _id: Number, id: Number };
  const one = (ref: string) => ({ type: Number, ref });
  const labels = await model('Label', key);
  const people = await model('Person', {
    ...key,
    rank: Number,
    boss: one('Person'),
    skills: [one('Label')],
  });
  const remarks = await model('Remark', {
    ...key,
    score: Number,
    author: one('Person'),
    row: one('Row'),
  });
  const numbers = { n: Number, big: BigInt, price: 'Decimal128', ratio: Number, level: Number };
  const others = {
    text: String,
    uuid: 'UUID',
    flag: Boolean,
    at: Date,
    day: Date,
    size: { width: Number },
  };
  const refs = {
    owner: one('Person'),
    label: one('Label'),
    members: [one('Person')],
    labels: [one('Label')],
  };
  const rows = await model('Row', { ...key, ...numbers, ...others, ...refs }, (schema) =>
    schema.virtual('remarks', { ref: 'Remark', localField: '_id', foreignField: 'row' }),
  );

  const keyOf = (value: Json): Json =>
    Array.isArray(value) ? value.map(keyOf) : (value?.id ?? value);
  const documentOf = (row: Json) =>
    Object.fromEntries([
      ['_id', row.id],
      ...Object.entries(row).map(([name, value]) => [name, keyOf(value)]),
    ]);
  for (const [name, each] of Object.entries({ labels, people, remarks, rows }))
    await each.insertMany((tables as Json)[name].map(documentOf));

  const populated = [
    'label',
    'labels',
    ...['owner', 'members'].map((path) => ({ path, populate: ['boss', 'skills'] })),
    { path: 'remarks', populate: 'author' },
  ];
  return {
    everything: await rows.find().sort('_id').populate(populated),
    idsFor: async (filter) =>
      (
        await rows
          .find(await mongooseWhere(rows, filter))
          .sort('_id')
          .lean()
      ).map(keyOf),
    mayRefuse: /the path "text" is text/,
    close,
  };
}

// Only a fetcher that knows the schema compares a populated ref by its key.
testSqlEquivalence(fill, ['owner', 'members']);
