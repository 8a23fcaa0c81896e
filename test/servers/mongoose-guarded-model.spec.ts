import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { AsyncLocalStorage } from 'node:async_hooks';
import { currentUser } from 'nestjs-absinthe-permission';
import { guardedModel, mongooseFetchers, mongooseWhere } from 'nestjs-absinthe-permission/mongoose';
import { start } from '../support/app.js';
import type { Json } from '../support/model.js';
import { openMongoose } from '../support/mongodb.js';

const ANN = { id: 1, orgId: 1 };
const EVE = { id: 3, orgId: 2 };
const [me, myOrg] = [currentUser('id'), currentUser('orgId')];
const mine = { author: me, 'board.orgId': myOrg, state: { neq: 'pinned' } };
const seated = [{ seats: { $some: { person: me } } }];
const RULES = {
  Account: {
    actions: {
      read: [{ orgId: myOrg }],
      create: [{ orgId: myOrg, $changesOnly: ['name', 'orgId'] }],
      update: [{ _id: me, $changesOnly: ['name'] }],
    },
  },
  Board: { actions: { read: [{ orgId: myOrg }] } },
  Team: { actions: { read: seated, update: seated } },
  Notice: { actions: { read: [{}], create: [{}], delete: [{}] } },
  Issue: {
    storedAs: { fetcherKey: 'Issue', trustLoaded: true },
    actions: {
      read: [{ 'board.orgId': myOrg }],
      create: [mine],
      update: [mine],
      delete: [mine],
      price: [{ cents: { neq: 700 } }],
      unwatched: [{ watchers: { $none: { orgId: 2 } } }],
    },
  },
};

const ROWS: Json = {
  Account: [
    { _id: 1, orgId: 1, name: 'Ann', settings: {} },
    { _id: 2, orgId: 1, name: 'Bob' },
    { _id: 3, orgId: 2, name: 'Eve' },
  ],
  Board: [1, 2].map((_id) => ({ _id, orgId: _id, owner: 3, guests: [3, 1, 2] })),
  Team: [{ _id: 1, seats: [{ person: 3 }, { person: 1 }], goals: [{ n: 1 }, { n: 2 }, { n: 3 }] }],
  Issue: [
    { _id: 1, board: 1, author: 1, points: 1, watchers: [3, 2, 1], reviewer: 3, secret: 1 },
    { _id: 2, board: 1, author: 2, points: 2, about: 3, aboutModel: 'Account' },
    { _id: 3, board: 1, author: 3, points: 4 },
    { _id: 4, board: 2, author: 3, points: 8 },
    { _id: 5, board: 2, author: 1, points: 16 },
  ].map((row) => ({ ...row, state: 'open', slug: `s${row._id}`, notes: [{ by: 3 }, { by: 1 }] })),
  Secret: [{ _id: 1 }],
};

const ids = (rows: Json) => Array.from(rows, (row: Json) => row?._id ?? row);
const UNJOURNALED = { writeConcern: { w: 1 } };
const forbidden = { status: 403 };

let store: Json;
let models: Json;
let permissions: Json;
let issues: Json;
let onDecision: ((decision: Json) => unknown) | undefined;
let hooked = 0;

const as = (user: object | undefined, name = 'Issue', actions = {}): Json =>
  guardedModel(models[name], { permissions, context: { user }, actions });
const stored = (_id: number, name = 'Issue') => models[name].collection.findOne({ _id });
const dump = () =>
  Promise.all(Object.keys(ROWS).map((name) => models[name].collection.find().toArray()));

beforeAll(async () => {
  store = await openMongoose({ strictQuery: true, transactionAsyncLocalStorage: true });
  const { Schema } = store.mongoose;
  const ref = (to: unknown, more = {}) => ({ type: Number, ref: to, ...more });
  const list = (paths: object) => [new Schema(paths, { _id: false })];
  const Account = await store.model(
    'Account',
    {
      _id: Number,
      orgId: Number,
      name: String,
      isAdmin: { type: Boolean, default: false },
      settings: {},
      tags: [String],
    },
    (schema: Json) => {
      schema.set('timestamps', true);
      schema.virtual('issues', { ref: 'Issue', localField: '_id', foreignField: 'author' });
      schema.virtual('issueCount', {
        ref: 'Issue',
        localField: '_id',
        foreignField: 'author',
        count: true,
      });
    },
  );
  await store.model('Secret', { _id: Number });
  await store.model('Board', {
    _id: Number,
    orgId: Number,
    owner: ref('Account'),
    guests: [ref('Account')],
  });
  await store.model('Team', {
    _id: Number,
    seats: list({ person: ref('Account') }),
    goals: list({ n: Number, isDone: Boolean }),
  });
  const paths = {
    _id: Number,
    title: String,
    slug: { type: String, unique: true, sparse: true },
    points: Number,
    cents: { type: Number, set: (euros: number) => (euros === 700 ? 1 : euros * 100) },
    state: { type: String, lowercase: true, default: 'pinned' },
    board: ref('Board', { alias: 'place' }),
    author: ref('Account'),
    reviewer: ref(Account),
    watchers: [ref('Account')],
    secret: ref('Secret'),
    notes: list({ by: ref('Account'), text: String }),
    about: { type: Number, refPath: 'aboutModel' },
    aboutModel: String,
    votes: { type: Map, of: new Schema({ by: [ref('Account')] }, { _id: false }) },
    computed: ref((issue: Json) => issue.points && Account, { default: 3 }),
  };
  const Issue = await store.model('Issue', paths, (schema: Json) => {
    schema.statics.all = schema.statics.allHooked = function () {
      return this.find().exec();
    };
    schema.pre('allHooked', () => Promise.resolve());
    schema.post('insertMany', () => void hooked++);
    schema.pre('save', function (this: Json) {
      if (this.title === 'moved by a hook') this.board = 2;
    });
  });
  await Issue.discriminator('Bug', new Schema({ severity: Number })).init();
  await Issue.discriminator('Notice', new Schema({})).init();
  models = store.connection.models;
  const options: Json = {
    rules: RULES,
    types: [],
    fetchers: mongooseFetchers(store.connection),
    onDecision: (decision: Json) => void onDecision?.(decision),
  };
  ({ service: permissions } = await start({ graphql: false, options }));
  issues = as(ANN);
});
beforeEach(async () => {
  onDecision = undefined;
  await Promise.all(
    Object.keys(ROWS).map(async (name) => {
      await models[name].collection.deleteMany({}, UNJOURNALED);
      await models[name].collection.insertMany(ROWS[name], UNJOURNALED);
    }),
  );
});
afterAll(() => store.close());

describe('reads', () => {
  test('lists, counts, sums and cursors see only readable documents', async () => {
    expect(ids(await issues.find().sort('_id'))).toEqual([1, 2, 3]);
    expect(ids(await issues.all())).toEqual([1, 2, 3]);
    expect(await issues.countDocuments()).toBe(3);
    expect(await issues.distinct('board')).toEqual([1]);
    expect([await issues.findById(4), await issues.exists({ _id: 4 })]).toEqual([null, null]);
    await expect(issues.findById(4).orFail()).rejects.toThrow(/No document found/);
    const sum = [{ $group: { _id: null, n: { $sum: '$points' } } }];
    expect(await issues.aggregate().facet({ sum })).toEqual([{ sum: [{ _id: null, n: 7 }] }]);
    for (const cursor of [issues.find().cursor(), issues.aggregate([{ $limit: 9 }]).cursor()]) {
      const seen = [];
      for await (const issue of cursor) seen.push(issue._id);
      expect(seen).toEqual([1, 2, 3]);
    }
  });

  test.each<[string, (query: Json) => Json]>([
    ['or', (query) => query.or([{ _id: 4 }, { _id: { $lt: 4 } }])],
    ['where', (query) => query.where('board').in([1, 2])],
    ['merge', (query) => query.merge(models.Issue.find({ $and: [{ points: { $gt: 0 } }] }))],
    ['setQuery', (query) => (query.setQuery({}), query)],
    ['clone', (query) => query.clone()],
    ['toConstructor', (query) => new (query.toConstructor())()],
    ['strictQuery', (query) => query.find({ unknown: 1 })],
    ['sanitizeFilter', (query) => query.setOptions({ sanitizeFilter: true })],
  ])('%s keeps the filter', async (_, change) => {
    expect(ids(await change(issues.find()).sort('_id'))).toEqual([1, 2, 3]);
  });

  test('the wrapped model is unchanged', async () => {
    await issues.findById(1).populate('author');
    expect(await models.Issue.countDocuments()).toBe(5);
    expect((await models.Issue.findById(1).populate('reviewer')).reviewer.name).toBe('Eve');
    expect(await issues.findById(1)).toBeInstanceOf(models.Issue);
  });

  test('a document leads only to guarded models', async () => {
    const issue = await issues.findById(1).populate('board');
    const { board, notes } = issue;
    const found = [issue.constructor, issue.$model(), board.$model('Issue'), board.db.models.Issue];
    found.push(issues.db.model('Issue'), notes[0].ownerDocument().constructor, issue.collection);
    for (const model of found) expect(await model.countDocuments()).toBe(3);
    expect(() => issue.db.collection('Issue')).toThrow(/does not take collection\(\)/);
  });

  test('a static with middleware is guarded or throws', async () => {
    const answer = await (async () => ids(await issues.allHooked()))().catch(String);
    expect(String(answer)).toMatch(/^1,2,3$|does not take allHooked/);
  });

  test('mongooseWhere reads hidden documents for a rule, although it gets a guarded model', async () => {
    const filter = await permissions.filterFor({ user: ANN }, 'Issue#unwatched');
    expect(ids(await issues.find(await mongooseWhere(issues, filter)).sort('_id'))).toEqual([2, 3]);
  });

  test('one handle serves callers at once, and throws for none', async () => {
    const storage = new AsyncLocalStorage<object>();
    const shared: Json = guardedModel(models.Issue, {
      permissions,
      context: () => storage.getStore(),
    });
    const counts = [ANN, EVE, ANN, EVE].map((user) =>
      storage.run({ user }, async () => await shared.countDocuments()),
    );
    expect(await Promise.all(counts)).toEqual([3, 2, 3, 2]);
    await expect(shared.find().cursor().next()).rejects.toThrow(/does not know who is calling/);
  });

  test.each<[string, () => Json, RegExp]>([
    ['a model with no rule', () => as(ANN, 'Secret').find(), /Secret has no rule/],
    ['a populate of one', () => issues.findById(1).populate('secret'), /Secret has no rule/],
    [
      'a ref that computes a model',
      () => issues.findById(1).populate('computed'),
      /ref of computed/,
    ],
    ['an estimate', () => issues.find().estimatedDocumentCount(), /estimatedDocumentCount\(\)/],
    ['a change stream', () => issues.watch(), /watch\(\)/],
    ['explain', () => issues.find().explain(), /option explain/],
    ['JavaScript', () => issues.find().$where('true'), /\$where in a filter/],
    [
      'an expression that can fail',
      () => issues.aggregate([{ $match: { $expr: { $toInt: '$slug' } } }]),
      /\$toInt/,
    ],
    ['$unionWith', () => issues.aggregate().unionWith('Issue'), /stage \$unionWith/],
    [
      '$lookup in $facet',
      () => issues.aggregate().facet({ a: [{ $lookup: {} }] }),
      /stage \$lookup/,
    ],
    [
      '$out',
      () =>
        issues
          .aggregate([{ $out: 'Secret' }])
          .cursor()
          .next(),
      /stage \$out/,
    ],
    ['something else than a model', () => guardedModel({} as Json, {} as Json), /to get a model/],
  ])('throws for %s', async (_, query, message) => {
    await expect((async () => query())()).rejects.toThrow(message);
  });
});

describe('populate', () => {
  test.each([false, true])('leaves hidden documents out at any depth (lean: %s)', async (lean) => {
    const paths = ['watchers', 'reviewer', 'notes.by', { path: 'board', populate: 'owner' }];
    const issue = await issues.findById(1).populate(paths).lean(lean);
    expect([ids(issue.watchers), issue.reviewer, issue.board.owner]).toEqual([[2, 1], null, null]);
    expect(ids(issue.notes.map(({ by }: Json) => by))).toEqual([null, 1]);
    expect((await issues.findById(2).populate('about').lean(lean)).about).toBeNull();
    const ann = await as(ANN, 'Account').findById(1).populate('issues issueCount').lean(lean);
    expect([ids(ann.issues), ann.issueCount]).toEqual([[1], 1]);
  });

  test('is guarded on a document, a cursor, a write and with a model of its own', async () => {
    const found = [
      await (await issues.findById(1)).populate('reviewer'),
      await issues.find().populate('reviewer').cursor().next(),
      await issues.findByIdAndUpdate(1, { title: 'x' }).populate('reviewer'),
      await issues.populate({ reviewer: 3 }, { path: 'reviewer', model: models.Account }),
    ];
    expect(found.map(({ reviewer }) => reviewer)).toEqual([null, null, null, null]);
  });

  const populated = () => issues.findById(1).populate('watchers reviewer notes.by');

  test('a later save keeps the hidden ids', async () => {
    const issue = await populated();
    issue.set({ title: 'x', reviewer: null }).watchers.pull(2);
    issue.notes[0].text = 'seen';
    await issue.save();
    issue.watchers.push(2);
    await issue.save();
    expect(await stored(1)).toMatchObject({
      title: 'x',
      watchers: [3, 1, 2],
      reviewer: 3,
      notes: [{ by: 3, text: 'seen' }, { by: 1 }],
    });
  });

  test('a path through a populated document protects the ids of that document', async () => {
    const issue = await issues.findById(1).populate('board');
    await issue.populate('board.guests');
    expect(ids(issue.board.guests)).toEqual([1, 2]);
    issue.board.guests.splice(0, 1);
    await expect(issue.board.save()).rejects.toThrow(/after populate left documents out/);
  });

  test('the ids below any key of a map are protected', async () => {
    const votes = { yes: { by: [3, 2, 1] } };
    await models.Issue.collection.updateOne({ _id: 1 }, { $set: { votes } });
    const issue = await issues.findById(1).populate('votes.$*.by');
    issue.votes.get('yes').by.splice(0, 1);
    await expect(issue.save()).rejects.toThrow(/after populate left documents out/);
    expect((await stored(1)).votes).toEqual(votes);
  });

  test('no rule takes a populated list for whole', async () => {
    const issue = await populated();
    expect(await permissions.can({ user: ANN }, 'Issue#unwatched', { value: issue })).toBe(false);
  });

  test('a hidden ref can be given another document', async () => {
    await (await populated()).set({ reviewer: 2 }).save();
    expect(await stored(1)).toMatchObject({ reviewer: 2 });
  });

  test.each<[string, (issue: Json) => unknown]>([
    ['a new list', (issue) => (issue.watchers = issue.watchers.slice(1))],
    ['splice', (issue) => issue.watchers.splice(0, 1)],
    ['an index', (issue) => issue.watchers.set(0, 1)],
    ['$shift', (issue) => issue.watchers.$shift()],
    ['a list of subdocuments', (issue) => issue.notes.splice(1, 1)],
    ['markModified', (issue) => issue.markModified('reviewer')],
  ])('a save that would lose them by %s throws', async (_, change) => {
    const [before, issue] = [await dump(), await populated()];
    change(issue);
    await expect(issue.save()).rejects.toThrow(/after populate left documents out/);
    expect(await dump()).toEqual(before);
  });
});

describe('writes', () => {
  const issue = { _id: 9, board: 1, author: 1, state: 'open' };
  const change = (update: object, options?: object) => () =>
    issues.updateOne({ _id: 1 }, update, options);
  const upsert = (filter: object, update: object) =>
    issues.updateOne(filter, update, { upsert: true });
  const loaded = (_id: number, work: (issue: Json) => unknown) => async () =>
    work(await issues.findById(_id));

  test('allowed ones are written, and onDecision hears of them', async () => {
    const heard: string[] = [];
    onDecision = ({ coordinate }) => heard.push(coordinate);
    const hookedBefore = hooked;
    await issues.insertMany([issue]);
    await issues.updateOne({ _id: '9' }, { $inc: { points: 2 }, $push: { watchers: 2 } });
    await issues.findByIdAndDelete(1);
    expect(heard).toEqual(['Issue#create', 'Issue#update', 'Issue#delete']);
    expect(hooked).toBe(hookedBefore + 1);
    await issues.create([10, 11].map((_id) => ({ ...issue, _id })));
    await upsert({ _id: 12, board: 1 }, { $setOnInsert: { author: 1 }, state: 'OPEN' });
    await upsert({ _id: 12 }, { $setOnInsert: { author: 2 }, title: 'again' });
    expect(await stored(9)).toMatchObject({ points: 2, watchers: [2] });
    expect(await stored(12)).toMatchObject({ ...issue, _id: 12, title: 'again' });
    expect(await models.Issue.distinct('_id')).toEqual([2, 3, 4, 5, 9, 10, 11, 12]);
  });

  test('$changesOnly does not count defaults, timestamps or the version', async () => {
    const accounts = as(ANN, 'Account');
    await accounts.create({ _id: 9, orgId: 1, name: 'New' });
    await accounts.updateOne({ _id: 1 }, { name: 'Anna' });
    await (await accounts.findById(1)).set({ name: 'Annie' }).increment().save();
    expect(await stored(1, 'Account')).toMatchObject({ name: 'Annie', __v: 1 });
  });

  test('a hidden document is not matched', async () => {
    expect(await issues.updateOne({ _id: 5 }, { title: 'x' })).toMatchObject({ matchedCount: 0 });
    expect(await issues.findByIdAndDelete(5)).toBeNull();
    expect(await issues.deleteMany({ author: 1 })).toMatchObject({ deletedCount: 1 });
    expect(await models.Issue.distinct('_id')).toEqual([2, 3, 4, 5]);
  });

  test('the positional operator works, unless a rule reads an array and could mislead it', async () => {
    await issues.updateOne({ _id: 1, 'notes.by': 1 }, { 'notes.$.text': 'x' });
    expect((await stored(1)).notes).toEqual([{ by: 3 }, { by: 1, text: 'x' }]);

    const teams = as(ANN, 'Team');
    const first = { goals: { $elemMatch: { n: 1 } } };
    await expect(teams.updateOne(first, { 'goals.$.isDone': true })).rejects.toThrow(
      /arrayFilters/,
    );
    await expect(teams.findOne(first, 'goals.$')).rejects.toThrow(/a rule reads an array/);
    await teams.updateOne({}, { 'goals.$[it].isDone': true }, { arrayFilters: [{ 'it.n': 3 }] });
    expect((await stored(1, 'Team')).goals).toEqual([{ n: 1 }, { n: 2 }, { n: 3, isDone: true }]);
  });

  test("a discriminator's documents are guarded by the base model's rules", async () => {
    await issues.create({ ...issue, __t: 'Bug', severity: 1 });
    const bug = await issues.findById(9);
    await bug.set({ severity: 2 }).save();
    expect(await stored(9)).toMatchObject({ __t: 'Bug', severity: 2 });
    await expect(bug.set({ board: 2 }).save()).rejects.toMatchObject(forbidden);
  });

  test("a discriminator's own rules open only its own documents", async () => {
    const notices = as(EVE, 'Notice');
    const unfiltered = (query: Json) => (query.setQuery({}), query);
    await notices.create({ _id: 9 });
    await notices.updateOne({ _id: 10 }, { title: 'x' }, { upsert: true });
    expect(ids(await unfiltered(notices.find()).sort('_id'))).toEqual([9, 10]);
    expect(await unfiltered(notices.deleteMany({}))).toMatchObject({ deletedCount: 2 });
    expect(await models.Issue.countDocuments()).toBe(5);
  });

  const account = (update: object) => () => as(ANN, 'Account').updateOne({ _id: 1 }, update);
  const other = { ...issue, _id: 10, author: 2 };
  test.each<[string, () => Json]>([
    ["another's document, taken over", () => issues.updateOne({ _id: 2 }, { author: 1 })],
    ['many documents, of which one is refused', () => issues.updateMany({}, { title: 'x' })],
    ['a deletion of all', () => issues.deleteMany({})],
    ['a read that becomes a deletion', () => issues.find().deleteMany()],
    ['a move to another tenant', change({ board: '2' })],
    ['the same with $inc', change({ $inc: { board: 1 } })],
    ['the same with an alias', change({ place: 2 }, { translateAliases: true })],
    ['the same with $rename', change({ $rename: { reviewer: 'board' } })],
    ['the same by middleware', loaded(1, (each) => each.set({ title: 'moved by a hook' }).save())],
    ['a value that a setter makes', change({ state: 'PINNED' })],
    [
      'one that a second run of the setter would hide',
      () => as(ANN, 'Issue', { update: 'price' }).updateOne({ _id: 1 }, { cents: 7 }),
    ],
    ['$unset', change({ $unset: { author: 1 } })],
    ['$unset that uncovers a default', change({ $unset: { state: 1 } })],
    ['a path outside $changesOnly', account({ isAdmin: true })],
    ['a dotted one', account({ 'settings.isAdmin': true })],
    ['a new one', () => as(ANN, 'Account').create({ _id: 9, orgId: 1, isAdmin: true })],
    [
      'a positional path that a rule reads',
      () => as(ANN, 'Team').updateOne({}, { 'seats.$[].person': 2 }),
    ],
    ['a default', () => issues.create({ ...issue, state: undefined })],
    ['a list for create', () => issues.create([issue, other])],
    ['several arguments for create', () => issues.create(issue, other)],
    ['insertMany', () => issues.insertMany([issue, other], { ordered: false })],
    [
      'a lean insertMany',
      () => issues.insertMany([{ ...issue, state: undefined }], { lean: true }),
    ],
    ['a new document of a discriminator', () => new issues({ ...other, __t: 'Bug' }).save()],
    ['an unguarded document for create', () => issues.create(new models.Issue(other))],
    ['the key of a hidden document', () => issues.create({ ...issue, _id: 5 })],
    ['an upsert of a hidden document', () => upsert({ slug: 's5' }, issue)],
    ['an upsert by its filter', () => upsert({ _id: 9, board: 2 }, { author: 1, state: 'open' })],
    ['an upsert by $setOnInsert', () => upsert({ _id: 10 }, { $setOnInsert: other })],
    ['save', loaded(2, (each) => each.set({ title: 'x' }).save())],
    ['save of a copy', loaded(2, (each) => each.$clone().set({ title: 'x' }).save())],
    ['save of a hydrated document', () => issues.hydrate({ _id: 2 }).set({ title: 'x' }).save()],
    ["a document's updateOne", loaded(2, (each) => each.updateOne({ title: 'x' }))],
    ["a document's deleteOne", loaded(2, (each) => each.deleteOne())],
    [
      'save of a populated document',
      loaded(2, async (each) => (await each.populate('author')).author.set({ name: 'x' }).save()),
    ],
    [
      'save from a cursor',
      () =>
        issues
          .find({ _id: 2 })
          .cursor()
          .eachAsync((each: Json) => each.set({ title: 'x' }).save()),
    ],
  ])('refuses %s, and writes nothing', async (_, write) => {
    const before = await dump();
    await expect((async () => write())()).rejects.toMatchObject(forbidden);
    expect(await dump()).toEqual(before);
  });

  test.each<[string, () => Json, RegExp]>([
    ['a pipeline', change([{ $set: { board: 2 } }], { updatePipeline: true }), /a pipeline/],
    ['strict: false', change({ extra: 1 }, { strict: false }), /path extra/],
    [
      'a new discriminator key',
      change({ __t: 'Bug' }, { overwriteDiscriminatorKey: true }),
      /discriminator key/,
    ],
    [
      'a condition in an upsert',
      () => upsert({ points: { $gt: 99 } }, issue),
      /points in an upsert/,
    ],
    [
      "another discriminator's document",
      () => as(ANN, 'Notice').insertMany([{ _id: 9, __t: 'Bug' }], { lean: true }),
      /__t is not that of Notice/,
    ],
    ['a replacement', () => issues.find().replaceOne({ _id: 2 }, {}), /replaceOne\(\)/],
    ['bulkWrite', () => issues.bulkWrite([{ deleteMany: { filter: {} } }]), /bulkWrite\(\)/],
    ['an action that is not declared', () => as(ANN, 'Board').deleteMany({}), /no action "delete"/],
  ])('throws for %s, and writes nothing', async (_, write, message) => {
    const before = await dump();
    await expect((async () => write())()).rejects.toThrow(message);
    expect(await dump()).toEqual(before);
  });

  test('a caller who is not signed in gets 401', async () => {
    await expect(as(undefined).create(issue)).rejects.toMatchObject({ status: 401 });
  });

  test('a document that changes hands after it is loaded is not saved', async () => {
    const mine = await issues.findById(1);
    await models.Issue.updateOne({ _id: 1 }, { author: 2 });
    await expect(mine.set({ title: 'x' }).save()).rejects.toMatchObject(forbidden);
  });

  test('nor is one that changes hands between the check and the write', async () => {
    const { collection } = models.Issue;
    collection.updateOne = async (...args: unknown[]) => {
      delete collection.updateOne;
      await collection.updateOne({ _id: 1 }, { $set: { author: 2 } });
      return collection.updateOne(...args);
    };
    expect(await change({ title: 'x' })()).toMatchObject({ matchedCount: 0 });
    expect(await stored(1)).not.toHaveProperty('title');
  });

  test("the checks see a session's transaction", async () => {
    const session = await issues.startSession();
    session.startTransaction();
    await models.Board.create([{ _id: 3, orgId: 1 }], { session });
    await issues.create([{ ...issue, board: 3 }], { session });
    const made = await issues.findById(9).session(session).populate('board');
    await made.set({ title: 'x' }).save();
    expect([made.board._id, await issues.findById(9)]).toEqual([3, null]);
    await session.commitTransaction();
    await session.endSession();
    expect(await stored(9)).toMatchObject({ board: 3, title: 'x' });
  });

  test('a refusal undoes an implicit transaction', async () => {
    const before = await dump();
    const work = issues.db.transaction(async () => {
      await models.Board.create({ _id: 3, orgId: 1 });
      await issues.create({ ...issue, board: 3 });
      expect(await issues.countDocuments()).toBe(4);
      await issues.deleteOne({ _id: 2 });
    });
    await expect(work).rejects.toMatchObject(forbidden);
    expect(await dump()).toEqual(before);
  });
});
