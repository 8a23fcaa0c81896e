// Random queries in the forms that only Prisma has, on the models of the shared read cases.
import fc from 'fast-check';
import type { Json } from '../model.js';
import { oneOf } from '../random/arbitraries.js';
import { refuseMissingProject } from './prisma-read-driver.js';
import { anyId, MODELS, RELATIONS, type Model } from './read-cases.js';

type Any = fc.Arbitrary<Json>;
const small = fc.integer({ min: 0, max: 2 });
const all = (model: Record<string, Any>, optional: Record<string, Any> = {}): Any =>
  fc.record({ ...model, ...optional }, { requiredKeys: Object.keys(model), noNullPrototype: true });
const one = (key: string, value: Any): Any => all({ [key]: value });
const merged = (...parts: Any[]): Any =>
  fc.tuple(...parts).map((objects) => Object.assign({}, ...objects));
const remember = (make: (model: Model, depth: number) => Any) => {
  const made: Record<string, Any> = {};
  return (model: Model, depth: number) => (made[model + depth] ??= make(model, depth));
};

/** These stand for `Prisma.skip` and for a reference to `size`, which only a client has. */
const SKIP = '(skip)';
const sizeOf = (model: Model) => `(size of ${model})`;

/** Prisma ignores some of these, and what it makes of the others depends on where they stand. */
const EMPTY = [
  ...[{}, { AND: [] }, { OR: [] }, { NOT: [] }, { NOT: {} }, { OR: [{}] }, { AND: { OR: [] } }],
  ...[{ size: {} }, { size: undefined }, { size: SKIP }, { size: { not: {} } }],
  ...[{ size: { equals: undefined } }, { size: { in: [] } }, { size: { notIn: [] } }],
];

const whereOn = remember((model, depth) => {
  const operators = fc.oneof(
    small,
    ...['equals', 'not', 'lt', 'gte'].map((operator) => one(operator, small)),
    one('not', one('in', fc.array(small, { maxLength: 2 }))),
    one('gte', fc.constant(sizeOf(model))),
  );
  const leaf = fc.oneof(
    one('size', operators),
    one('level', fc.option(operators)),
    oneOf<Json>(...EMPTY),
  );
  if (depth === 0) return leaf;
  const inner = whereOn(model, depth - 1);
  const parts = fc.array(inner, { maxLength: 2 });
  const relations = Object.entries(RELATIONS[model]).map(([name, { to, key, isRequired }]) => {
    const related = whereOn(to, depth - 1);
    const orNull = isRequired ? related : fc.option(related, { freq: 4 });
    const tests = key
      ? [orNull, one('is', orNull), one('isNot', orNull), all({ is: related, isNot: related })]
      : [
          ...['some', 'none', 'every', 'every'].map((test) => one(test, related)),
          all({}, { some: related, every: related }),
        ];
    return one(name, fc.oneof(...tests));
  });
  const logic = [
    one('OR', parts),
    ...['AND', 'NOT'].map((key) => one(key, fc.oneof(inner, parts))),
  ];
  const part = fc.oneof(leaf, fc.oneof(...logic), ...relations, ...relations);
  return fc.oneof({ weight: 3, arbitrary: part }, merged(part, part));
});

const direction = oneOf('asc', 'desc');
const orderBy = fc.oneof(
  one('id', direction),
  fc.tuple(one('size', direction), one('id', direction)),
);
const page = { take: oneOf(-2, 1, 2, 3), skip: fc.nat(1) };

/** The `select`, or the `include` and `omit`, of a model. No foreign key is in the result. */
const selectionOn = remember((model, depth) => {
  const relations = Object.entries(RELATIONS[model]);
  const keys = relations.flatMap(([, { key }]) => (key ? [[key, fc.constant(true)]] : []));
  const related: Record<string, Any> = {};
  const counts: Record<string, Any> = {};
  for (const [name, { to, key, isRequired }] of depth > 0 ? relations : []) {
    const where = whereOn(to, 1);
    const ofRows = key
      ? all({}, isRequired ? {} : { where })
      : all({ orderBy }, { where, ...page, distinct: oneOf('size') });
    related[name] = fc.oneof(
      { weight: 5, arbitrary: merged(ofRows, selectionOn(to, depth - 1)) },
      oneOf(false, undefined, SKIP),
    );
    if (!key) counts[name] = fc.oneof(fc.constant(true), all({ where }));
  }
  if (depth > 0) related._count = fc.oneof(fc.constant(true), one('select', all(counts)));
  const flags = { id: fc.boolean(), level: fc.boolean() };
  return fc.oneof(
    one('select', all({ size: fc.constant(true) }, { ...flags, ...related })),
    all({ omit: all(Object.fromEntries(keys), flags), include: all({}, related) }),
  );
});

function queryOn(model: Model): Any {
  const where = whereOn(model, 3);
  const selection = selectionOn(model, 2);
  const key = fc.oneof(one('id', anyId), one('size_id', all({ size: small, id: anyId })));
  const rows = all({ orderBy }, { where, cursor: key, ...page });
  const sums = { _count: oneOf(true), _sum: oneOf({ level: true }), _max: oneOf({ id: true }) };
  const having = fc.oneof(
    one('size', one('gte', small)),
    one('id', one('_count', one('gt', small))),
    one('NOT', one('level', one('_sum', one('lt', small)))),
  );
  const groupOrder = fc.tuple(one('_count', one('id', direction)), one('size', direction));
  const call = (methods: string[], args: Any) =>
    all({ model: fc.constant(model), method: oneOf(...methods), args });
  return fc.oneof(
    call(['findMany'], merged(rows, selection, all({}, { distinct: oneOf('size') }))),
    call(
      ['findFirst', 'findFirstOrThrow'],
      merged(all({ orderBy }, { where, cursor: key }), selection),
    ),
    call(
      ['findUnique', 'findUniqueOrThrow'],
      merged(one('where', merged(key, all({}, { AND: whereOn(model, 1) }))), selection),
    ),
    call(['count'], merged(rows, all({}, { select: oneOf({ _all: true, level: true }) }))),
    call(['aggregate'], merged(rows, all(sums))),
    call(['groupBy'], all({ by: oneOf('size'), orderBy: groupOrder, ...sums }, { where, having })),
  );
}

export const anyPrismaQuery = fc.oneof(...MODELS.map(queryOn));

/** Queries that are only a condition, since that is where most can go wrong. */
export const anyPrismaCondition = fc.oneof(
  ...MODELS.map((model) =>
    fc.oneof(whereOn(model, 1), whereOn(model, 2), whereOn(model, 3)).map((where) => ({
      model,
      method: 'findMany',
      args: { where, select: { id: true }, orderBy: { id: 'asc' } },
    })),
  ),
);

/** What runs these queries, given the client's `Prisma.skip`. */
export const translateWith =
  (skip: unknown) =>
  ({ model, method, args }: Json) =>
  async (client: Json) => {
    const fill = (value: Json): Json => {
      if (value === SKIP) return skip;
      const referred = MODELS.find((each) => value === sizeOf(each));
      if (referred) return client[referred.toLowerCase()].fields.size;
      if (typeof value !== 'object' || value === null) return value;
      if (Array.isArray(value)) return value.map(fill);
      return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, fill(inner)]));
    };
    return refuseMissingProject(await client[model.toLowerCase()][method](fill(args)));
  };
