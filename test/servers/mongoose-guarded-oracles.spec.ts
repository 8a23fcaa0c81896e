// The cases that every guarded handle must pass, on a guarded Mongoose model.
import { afterAll, beforeAll, describe, test } from '@jest/globals';
import { guardedModel, mongooseFetchers } from 'nestjs-absinthe-permission/mongoose';
import { start } from '../support/app.js';
import {
  anyQuery,
  MODELS,
  readChecker,
  RELATIONS,
  tidy,
  type Include,
  type Model,
  type Query,
  type ReadDriver,
  type Where,
} from '../support/handles/read-cases.js';
import { testWritesAgainstRowSecurity, type Write } from '../support/handles/write-cases.js';
import type { Json } from '../support/model.js';
import { openMongoose } from '../support/mongodb.js';

let store: Json;
const open = async () => (store = await openMongoose({ autoIndex: false }));

async function replaceRows(name: string, rows: Json[]) {
  const { collection } = store.connection.model(name);
  const unjournaled = { writeConcern: { w: 1 } };
  await collection.deleteMany({}, unjournaled);
  if (rows.length > 0)
    await collection.insertMany(
      rows.map(({ id, ...row }) => ({ _id: id, ...row })),
      unjournaled,
    );
}
const pathOf = (column: string) => (column === 'id' ? '_id' : column);

describe('reads', () => {
  beforeAll(async () => {
    await open();
    for (const name of MODELS) {
      const relations = Object.entries(RELATIONS[name]);
      const paths: Json = { _id: Number, level: Number, size: Number };
      for (const [path, { to, key }] of relations) {
        if (key) paths[path] = { type: Number, ref: to };
        if (path === 'labels') paths[path] = [{ type: Number, ref: to }];
      }
      await store.model(name, paths, (schema: Json) => {
        for (const [path, { to, inverse }] of relations)
          if (!paths[path])
            schema.virtual(path, { ref: to, localField: '_id', foreignField: inverse });
      });
    }
  });
  afterAll(() => store.close());

  /** MongoDB tests nothing through a relation, so such a condition is left out. */
  function toFilter(where: Where | undefined): Json {
    switch (where?.kind) {
      case 'column':
        return {
          [pathOf(where.column)]: { [`$${where.operator.replace('neq', 'ne')}`]: where.value },
        };
      case 'in':
        return { [pathOf(where.column)]: { $in: where.values } };
      case 'null':
        return { level: null };
      case 'and':
      case 'or':
        return { [`$${where.kind}`]: where.parts.map(toFilter) };
      case 'not':
        return { $nor: [{ $and: [toFilter(where.part), { _id: { $gt: 0 } }] }] };
      default:
        return { _id: { $gt: 0 } };
    }
  }

  const toPopulate = (include: Include = {}): Json[] =>
    Object.entries(include).map(([path, below]) => ({ path, populate: toPopulate(below) }));

  /** Only what was populated, as a ref that was not is a foreign key. */
  function toRow(model: Model, found: Json, include: Include = {}): Json {
    if (Array.isArray(found)) return Array.from(found, (each) => toRow(model, each, include));
    if (!found) return null;
    const related = Object.entries(include).map(([name, below]) => [
      name,
      toRow(RELATIONS[model][name]!.to, found[name], below),
    ]);
    return { id: found._id, level: found.level, size: found.size, ...Object.fromEntries(related) };
  }

  const translate = (query: Query) => async (modelOf: Json) => {
    const { method, include, order = [], skip = 0, take = 100 } = query;
    const [model, filter] = [modelOf(query.model), toFilter(query.where)];
    const group = (_id: unknown, $sum: unknown) =>
      model.aggregate([{ $match: filter }, { $group: { _id, n: { $sum } } }]).sort('_id');
    if (method === 'count') return model.countDocuments(filter);
    if (method === 'exists') return (await model.exists(filter)) !== null;
    if (method === 'distinct') return (await model.distinct('size', filter)).sort();
    if (method === 'sum') return group(null, '$size');
    if (method === 'groups') return group('$size', 1);
    const find = {
      many: () => model.find(filter).skip(skip).limit(take),
      first: () => model.findOne(filter),
      byId: () => model.findById(query.id),
    }[method];
    const found = find()
      .sort(Object.fromEntries(order.map(([column, direction]) => [pathOf(column), direction])))
      .populate(toPopulate(include))
      .lean(skip === 1);
    return tidy(query.model, toRow(query.model, await found, include));
  };

  const driver: Omit<ReadDriver, 'translate'> = {
    plain: (name: string) => store.connection.model(name),
    async load(data) {
      const toDocument = (name: Model, row: Json) => {
        const document: Json = { id: row.id, level: row.level, size: row.size };
        for (const [path, { key }] of Object.entries(RELATIONS[name]))
          if (key) document[path] = row[key];
        const links = data.links.filter(({ taskId }) => taskId === row.id);
        return name === 'Task'
          ? { ...document, labels: links.map((each) => each.labelId) }
          : document;
      };
      await Promise.all(
        MODELS.map((name) =>
          replaceRows(
            name,
            data[name].map((row) => toDocument(name, row)),
          ),
        ),
      );
    },
    async start(rules) {
      const options = { rules, types: [], fetchers: mongooseFetchers(store.connection) };
      const { service: permissions } = await start({ graphql: false, options });
      return (user) => (name: string) =>
        guardedModel(driver.plain(name), { permissions, context: { user } });
    },
  };
  const check = readChecker(() => driver);

  test("give what the plain model gives on only the caller's documents", async () => {
    await check(anyQuery, translate, 36);
  }, 120_000);
});

describe('writes', () => {
  beforeAll(async () => {
    await open();
    const byKey = (ref: string, localField: string, foreignField: string, justOne = false) => ({
      ref,
      localField,
      foreignField,
      justOne,
    });
    await store.model('Member', { _id: Number, projectId: Number, userId: Number });
    await store.model('Project', { _id: Number, orgId: Number }, (schema: Json) =>
      schema.virtual('members', byKey('Member', '_id', 'projectId')),
    );
    const paths = {
      _id: Number,
      ownerId: Number,
      projectId: Number,
      points: { type: Number, default: 1 },
      isLocked: { type: Boolean, default: false },
    };
    await store.model('Task', paths, (schema: Json) =>
      schema.virtual('project', byKey('Project', 'projectId', '_id', true)),
    );
  });
  afterAll(() => store.close());

  function listForms(tasks: Json, { kind, id: _id, values, increments }: Write) {
    const loaded = (work: (task: Json) => unknown) => async () => {
      const task = await tasks.findById(_id);
      return task && work(task);
    };
    const $inc = increments ? { $inc: { points: 1 } } : {};
    const cleared = Object.keys(values).filter((name) => (values as Json)[name] === null);
    const unsetting = {
      $set: Object.fromEntries(Object.entries(values).filter(([, value]) => value !== null)),
      $unset: Object.fromEntries(cleared.map((name) => [name, 1])),
    };
    const save = (task: Json) => {
      for (const name of Object.keys(values))
        task.set(name, (values as Json)[name]).markModified(name);
      return (increments ? task.$inc('points', 1) : task).save();
    };
    return {
      create: [
        () => tasks.create({ _id, ...values }),
        () => new tasks({ _id, ...values }).save(),
        () => tasks.insertMany([{ _id, ...values }]),
        () => tasks.findByIdAndUpdate(_id, values, { upsert: true, returnDocument: 'after' }),
      ],
      update: [
        async () => (await tasks.updateOne({ _id }, { ...values, ...$inc })).matchedCount,
        async () => (await tasks.updateMany({ _id }, { ...unsetting, ...$inc })).matchedCount,
        () => tasks.findByIdAndUpdate(_id, { $set: values, ...$inc }),
        loaded(save),
        loaded((task) => task.updateOne({ ...values, ...$inc })),
      ],
      delete: [
        async () => (await tasks.deleteOne({ _id })).deletedCount,
        async () => (await tasks.deleteMany({ _id })).deletedCount,
        () => tasks.findByIdAndDelete(_id),
        loaded((task) => task.deleteOne()),
      ],
    }[kind];
  }

  testWritesAgainstRowSecurity(() => ({
    options: () => ({ fetchers: mongooseFetchers(store.connection) }),
    fill: (rows) => Promise.all(Object.entries(rows).map((entry) => replaceRows(...entry))),
    async tasks() {
      const tasks = await store.connection.model('Task').find().sort('_id').lean();
      return tasks.map(({ _id, ownerId = null, projectId = null, points, isLocked }: Json) => ({
        id: _id,
        ownerId,
        projectId,
        points,
        isLocked,
      }));
    },
    async write(options, write) {
      const forms = listForms(guardedModel(store.connection.model('Task'), options), write);
      return Boolean(await forms[write.form % forms.length]!());
    },
  }));
});
