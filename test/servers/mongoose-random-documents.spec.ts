// For any action, caller and documents, every way of asking agrees, however the documents are loaded.
import { afterAll, test } from '@jest/globals';
import fc from 'fast-check';
import { mongooseFetchers, mongooseWhere } from 'nestjs-absinthe-permission/mongoose';
import {
  ACTIONS,
  matchOn,
  oneOf,
  PERMISSIONS,
  sample,
  type Shape,
} from '../support/random/arbitraries.js';
import { cases, costly } from '../support/cases.js';
import type { Json } from '../support/model.js';
import { openMongoose } from '../support/mongodb.js';
import { checkUnder, isPart } from '../support/random/properties.js';
import { expectAll, randomRules, startWithActions } from '../support/random/random-actions.js';

// Both settings change what a careless filter matches.
const { mongoose, connection, model, close } = await openMongoose({
  sanitizeFilter: true,
  strictQuery: true,
});
afterAll(close);

const hex = (n: number) => `abcdef${n}`.padStart(24, '0');
const objectId = (n: number) => new mongoose.Types.ObjectId(hex(n));
const person = { type: 'ObjectId', ref: 'Person' };
const id = { type: Number, unique: true };
const seat = new mongoose.Schema({
  n: Number,
  level: { type: Number, default: 1 },
  user: person,
  tags: [String],
});
const people = await model('Person', {
  id,
  n: Number,
  level: { type: Number, default: 2 },
  boss: person,
});
const notes = await model('Note', {
  id,
  n: Number,
  level: Number,
  row: { type: 'ObjectId', ref: 'Row' },
});
const rows = await model(
  'Row',
  {
    id,
    n: Number,
    level: { type: Number, default: 1 },
    secret: { type: Number, select: false },
    text: { type: String, default: 'a' },
    lower: { type: String, lowercase: true },
    tags: [String],
    roles: { type: [String], default: ['a'] },
    scores: { type: [Number], default: undefined },
    size: { n: Number, level: { type: Number, default: 2 } },
    seat,
    spare: { type: seat, default: () => ({}) },
    seats: [seat],
    owner: person,
    leadId: 'ObjectId',
    members: [person],
    mark: Number,
  },
  (schema) => {
    schema.set('collation', { locale: 'en', strength: 1 });
    schema.virtual('notes', { ref: 'Note', localField: '_id', foreignField: 'row' });
    schema.virtual('lead', {
      ref: 'Person',
      localField: 'leadId',
      foreignField: '_id',
      justOne: true,
    });
  },
);

/** What is stored: any path may be unset or null, and the key 4 names nobody. */
const stored = (paths: Record<string, fc.Arbitrary<Json>>) =>
  fc.record(
    Object.fromEntries(
      Object.entries(paths).map(([path, each]) => [path, fc.option(each, { freq: 7 })]),
    ),
    { requiredKeys: [], noNullPrototype: true },
  );
const listOf = (each: fc.Arbitrary<Json>) =>
  fc.array(fc.option(each, { freq: 8 }), { maxLength: 3 });
const [small, word, key] = [
  oneOf(0, 1, 2),
  oneOf('a', 'A', 'b', 'a\n', '.'),
  oneOf(0, 1, 2, 3, 4).map(objectId),
];
const numbers = { n: small, level: small };
const storedSeat = stored({ ...numbers, user: key, tags: listOf(word) });
const insert = (into: Json, arbitrary: fc.Arbitrary<Json>, count: number) =>
  into.collection.insertMany(
    sample(arbitrary, count).map((each, id) => ({ ...each, id, _id: objectId(id) })),
  );
await insert(people, stored({ ...numbers, boss: key }), 4);
await insert(notes, stored({ ...numbers, row: fc.nat(29).map(objectId) }), 50);
await insert(
  rows,
  stored({
    ...numbers,
    secret: small,
    text: word,
    lower: word,
    tags: listOf(word),
    roles: listOf(word),
    scores: listOf(small),
    size: stored(numbers),
    seat: storedSeat,
    spare: storedSeat,
    seats: listOf(storedSeat),
    owner: key,
    leadId: key,
    members: listOf(key),
  }),
  30,
);

const operands = (name: string, values: fc.Arbitrary<Json>, bound?: fc.Arbitrary<Json>) => ({
  literal: fc.option(values),
  bound,
  reference: oneOf({ $user: name }),
  listReference: oneOf({ $user: `${name}s` }),
});
const withoutOrder = (clause: Json) => !/"(gt|lt)e?"/.test(JSON.stringify(clause));
const hexKey = oneOf(0, 1, 2, 4).map(hex);
const onNumbers = (...paths: string[]) =>
  matchOn(['n', 'level', ...paths], operands('n', small, oneOf(0, 1, 1.5)));
const onWords = (...paths: string[]) => matchOn(paths, operands('word', word)).filter(withoutOrder);
// Where the field is of an object type, start-up takes no literal for it but null.
const onKeys = (...paths: string[]) =>
  matchOn(paths, { ...operands('key', hexKey), literal: oneOf(null, { $user: 'key' }) }).filter(
    withoutOrder,
  );

const boss: Shape = { type: 'Boss', match: fc.oneof(onNumbers(), onKeys('_id', 'boss')) };
const member: Shape = { ...boss, type: 'Person', objects: { boss } };
const seatShape: Shape = {
  match: fc.oneof(onNumbers(), onWords('tags'), onKeys('user')),
  objects: { user: boss },
};
const row: Shape = {
  type: 'Row',
  match: fc.oneof(
    onNumbers('secret', 'scores', 'scores', 'size.n', 'size.level'),
    onWords('text', 'lower', 'tags', 'roles'),
    onKeys('owner', 'members', 'lead', 'leadId'),
    oneOf(
      ...['seat', 'spare', 'seats', 'notes'].flatMap((path) => [
        { [path]: null },
        { [path]: { neq: null } },
      ]),
    ),
  ),
  objects: { owner: member, lead: boss, seat: seatShape, spare: seatShape },
  lists: { members: member, seats: seatShape, notes: { type: 'Note', match: onNumbers() } },
};
const few = (each: fc.Arbitrary<Json>) => fc.array(each, { maxLength: 2 });
const user = fc.record({
  n: small,
  ns: few(small),
  word,
  words: few(word),
  key: hexKey,
  keys: few(hexKey),
});

const find = (where = {}) => rows.find(where).sort('id');
const REFS = ['owner', 'lead', 'members', 'notes', 'seat.user', 'seats.user'];
const narrowed = REFS.map((path) => ({ path, match: { n: 1 } }));
const loadings: Record<string, Json[]> = {
  hydrated: await find(),
  lean: await find().lean(),
  populated: await find().populate(REFS),
  narrowed: await find().populate(narrowed),
  leanAndNarrowed: await find().populate(narrowed).lean(),
  selected: await find().select('id n size.n seat.n'),
};

test('the list, can, explain, the mutation, the filter and a filtered write agree', async () => {
  const ruleSets = randomRules(
    row,
    { match: matchOn(['n'], operands('n', small)) },
    cases(costly(75)),
  );
  const withModels = ruleSets.map((types) =>
    Object.fromEntries(
      Object.entries<Json>(types).map(([type, rules]) => [
        type,
        { ...rules, storedAs: type === 'Boss' ? 'Person' : type },
      ]),
    ),
  );
  const under = await startWithActions(row, withModels, { fetchers: mongooseFetchers(connection) });
  const calls = fc.record({
    action: oneOf(...ACTIONS),
    ids: fc.subarray([...Array(30).keys()], { minLength: 10, maxLength: 10 }),
    user,
    held: fc.subarray(PERMISSIONS, { maxLength: 1 }),
  });
  let mark = 0;

  await checkUnder(ruleSets, calls, costly(100), async (index, { action, ids, ...caller }) => {
    const given = (loaded: Json[]) =>
      under(index, { ...caller, rows: ids.map((id) => loaded[id]) });
    const keys = loadings.lean!.map(({ id }) => ({ id }));
    const ways = await given(keys).verdicts(action);
    for (const [loading, loaded] of Object.entries(loadings))
      for (const [way, allowed] of Object.entries(await given(loaded).verdictsByValue(action)))
        ways[`${way} of ${loading}`] = allowed;

    const where = await mongooseWhere(rows, await given(keys).filterFor(action));
    const among = (found: Json[]) => found.map(({ id }) => id).filter((id) => ids.includes(id));
    await rows.updateMany(where, { mark: ++mark });
    ways.write = among(await find({ mark }));
    ways.aggregate = among(await rows.aggregate().match(where).sort('id'));
    const allowed = among(await find(where));
    expectAll(ways, allowed);
    return isPart(allowed, ids);
  });
}, 300_000);
