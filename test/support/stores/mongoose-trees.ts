import { mongooseFetchers, mongooseWhere } from 'nestjs-absinthe-permission/mongoose';
import type { Json } from '../model.js';
import { openMongoose } from '../mongodb.js';
import type { TreeStore } from './tree-stores.js';

/** Folders, teams and links as documents. `parent` is a ref, and each other relation a populate virtual. */
export async function inMongoose(): Promise<TreeStore> {
  const { connection, model, close } = await openMongoose();
  const common = { _id: Number, id: { type: Number, unique: true }, rank: Number };
  const tree = (ref: string) => ({
    ...common,
    ownerId: Number,
    parentId: Number,
    parent: { type: Number, ref },
  });
  const many = (ref: string, foreignField: string) => ({ ref, localField: '_id', foreignField });
  const one = (ref: string, localField: string) => ({
    ref,
    localField,
    foreignField: '_id',
    justOne: true,
  });
  const models: Json = {
    Team: await model('Team', tree('Team'), (schema) =>
      schema.virtual('children', many('Team', 'parent')),
    ),
    Folder: await model('Folder', { ...tree('Folder'), teamId: Number, mark: Number }, (schema) => {
      schema.virtual('children', many('Folder', 'parent'));
      schema.virtual('links', many('Link', 'fromId'));
      schema.virtual('team', one('Team', 'teamId'));
    }),
    Link: await model('Link', { ...common, fromId: Number, toId: Number }, (schema) =>
      schema.virtual('to', one('Folder', 'toId')),
    ),
  };
  const find = (where = {}) => models.Folder.find(where).sort('_id');
  const idsOf = async (where: object) => (await find(where)).map(({ id }: Json) => id);
  let mark = 0;
  return {
    fetchers: mongooseFetchers(connection),
    async fill(tables) {
      for (const name of Object.keys(models)) {
        await models[name].deleteMany({});
        await models[name].insertMany(
          tables[name].map((row: Json) => ({ ...row, _id: row.id, parent: row.parentId })),
        );
      }
      return find();
    },
    async filtered(filter) {
      const where = await mongooseWhere(models.Folder, filter);
      await models.Folder.updateMany(where, { mark: ++mark });
      return { filter: await idsOf(where), write: await idsOf({ mark }) };
    },
    close,
  };
}
