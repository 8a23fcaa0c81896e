import { afterAll, expect, test } from '@jest/globals';
import { EntitySchema, MikroORM } from '@mikro-orm/libsql';
import fc from 'fast-check';
import mongoose from 'mongoose';
import { currentUser } from 'nestjs-absinthe-permission';
import type { Outcome } from '../../lib/policy/explain/outcome.js';
import { compileQuickTest } from '../../lib/policy/evaluation/quick.js';
import { cases, SEED } from '../support/cases.js';
import type { Json } from '../support/model.js';
import { residualOf } from '../support/apps/policies.js';

// Every record has the properties a, b and c, so that a random path often leads somewhere.
const id = { type: 'number', primary: true, fieldName: 'id' };
const orm = await MikroORM.init({
  dbName: ':memory:',
  entities: [
    new EntitySchema({
      name: 'Node',
      properties: {
        a: id,
        b: { kind: 'm:1', entity: 'Node', ref: true, nullable: true, fieldName: 'b' },
        c: { kind: '1:m', entity: 'Node', mappedBy: 'b' },
      },
    } as Json),
  ],
});
afterAll(() => orm.close());
await orm.schema.createSchema();
await orm.em.execute('insert into node (id, b) values (0, null), (1, 0), (2, 1)');
const ofMikroOrm = [[], ['b'], ['c', 'b.c']].map((populate) =>
  orm.em.fork().findOneOrFail('Node', { a: 1 }, { populate } as Json),
);

const Document = mongoose.model(
  'Document',
  new mongoose.Schema({ a: Number, b: { a: Number, b: String }, c: [{ a: Number }] }),
);
const full = { a: 1, b: { a: 1, b: 'x' }, c: [{ a: 0 }, { a: 1 }] };
const ofMongoose = [
  Document.hydrate(full),
  Document.hydrate({}),
  Document.hydrate({ a: 1 }, { a: 1 }),
  Document.hydrate({ c: [{ a: 0 }] }, { c: { $slice: 1 } }),
];

class WithGetters {
  #values: Json;
  constructor(values: object) {
    this.#values = values;
  }
  get a() {
    return this.#values.a;
  }
  get b() {
    return this.#values.b;
  }
  get c() {
    return this.#values.c;
  }
}

const literal = fc.constantFrom<unknown>(0, 1, 1, 1.5, '1', 'x', true, null, 1n, new Date(0));
const odd = fc.constantFrom<unknown>(
  undefined,
  NaN,
  new Date(NaN),
  Promise.resolve(1),
  () => 1,
  Buffer.from('x'),
  new mongoose.Types.ObjectId('a'.repeat(24)),
  mongoose.Types.Decimal128.fromString('1'),
  ...(await Promise.all(ofMikroOrm)),
  ...ofMongoose,
);
const { record } = fc.letrec<Json>((tie) => ({
  any: fc.oneof(
    { maxDepth: 3 },
    { arbitrary: literal, weight: 6 },
    { arbitrary: tie('record'), weight: 3 },
    { arbitrary: fc.array(tie('any'), { maxLength: 2 }), weight: 2 },
    fc.array(tie('record'), { maxLength: 2 }),
    fc.array(tie('any'), { maxLength: 2 }).map((list) => new Set(list)),
    odd,
  ),
  record: fc
    .tuple(fc.record({ a: tie('any'), b: tie('any'), c: tie('any') }), fc.nat(5))
    .map(
      ([values, form]) =>
        [new WithGetters(values), new Map(Object.entries(values))][form] ?? values,
    ),
})) as Json;
const row = fc.oneof({ arbitrary: record, weight: 5 }, odd);

const path = fc.constantFrom('a', 'a', 'b', 'c', 'b.a', 'b.b', 'c.a', 'b.c.a');
const matcher = fc.oneof(
  literal,
  fc.record({ neq: literal }),
  fc.record({ in: fc.array(literal, { maxLength: 2 }) }),
  fc.record({ notIn: fc.array(literal, { maxLength: 2 }) }),
  fc.constantFrom<unknown>({ gt: 0 }, { gte: 0, lt: 1 }, currentUser('id'), {
    neq: currentUser('none'),
  }),
);
const { clauses } = fc.letrec<Json>((tie) => ({
  clauses: fc.oneof(
    { maxDepth: 2 },
    { arbitrary: fc.dictionary(path, matcher, { minKeys: 1, maxKeys: 2 }), weight: 3 },
    fc.record({ $or: fc.array(tie('clauses'), { minLength: 1, maxLength: 2 }) }),
    fc.record({ $not: tie('clauses') }),
    {
      arbitrary: fc
        .tuple(path, fc.constantFrom('$some', '$every', '$none'), tie('clauses'))
        .map(([list, quantifier, inner]) => ({ [list]: { [quantifier]: inner } })),
      weight: 2,
    },
  ),
})) as Json;

test('the quick test never disagrees with the general one, and is often sure', () => {
  const sure = { true: 0, false: 0 };
  const rules = fc.oneof(clauses, fc.record({ parentContext: clauses }));
  const numRuns = cases(5000);
  fc.assert(
    fc.property(
      rules,
      fc.boolean(),
      fc.array(row, { minLength: 9, maxLength: 9 }),
      (rule, isNegated, rows) => {
        const residual = residualOf(rule as object, { value: {}, user: { id: 1 } }, isNegated);
        for (const [index, value] of rows.entries()) {
          const parent = rows.at(index - 1);
          const quick = compileQuickTest(residual)?.(value, parent);
          if (quick === undefined) continue;
          const { truth, indeterminacy } = residual.test(value, parent) as Outcome;
          expect([truth === true, indeterminacy?.warning]).toEqual([quick, undefined]);
          sure[`${quick}`]++;
        }
      },
    ),
    { seed: SEED, numRuns, unbiased: true },
  );
  expect(Math.min(sure.true, sure.false)).toBeGreaterThan(numRuns / 5);
});
