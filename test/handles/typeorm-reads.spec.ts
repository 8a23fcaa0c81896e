import { afterAll, beforeAll, describe, test } from '@jest/globals';
import { guardedRepository, typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { EntitySchema, In, IsNull, LessThan, MoreThanOrEqual, Not, type DataSource } from 'typeorm';
import { start } from '../support/app.js';
import { DATABASES, openDatabase } from '../support/databases.js';
import {
  anyQuery,
  MODELS,
  readChecker,
  RELATIONS,
  tidy,
  type Include,
  type Model,
  type Query,
  type Where,
} from '../support/handles/read-cases.js';
import type { Json } from '../support/model.js';

/** Every key is nullable, as TypeORM 1 would take a required one that leads nowhere for no row. */
function toSchema(name: Model) {
  const columns: Json = {
    id: { type: 'int', primary: true },
    level: { type: 'int', nullable: true },
    size: { type: 'int' },
  };
  const relations: Json = {};
  for (const [property, { to, key, inverse }] of Object.entries(RELATIONS[name])) {
    const type = key ? 'many-to-one' : RELATIONS[to][inverse]!.key ? 'one-to-many' : 'many-to-many';
    relations[property] = {
      type,
      target: to,
      inverseSide: inverse,
      createForeignKeyConstraints: false,
    };
    if (key) columns[key] = { type: 'int', nullable: true };
    if (property === 'labels') relations[property].joinTable = { name: 'links' };
  }
  return new EntitySchema<Json>({ name, columns, relations });
}

const OPERATORS = { eq: (value: number) => value, neq: Not, lt: LessThan, gte: MoreThanOrEqual };

/** Find options have no negation or quantifier, so those become the nearest condition that they have. */
function toWhere(where: Where): Json {
  if (where.kind === 'column')
    return { [where.column]: (OPERATORS[where.operator] as Json)(where.value) };
  if (where.kind === 'in') return { [where.column]: In(where.values) };
  if (where.kind === 'null') return { level: IsNull() };
  if (where.kind === 'absent' || where.kind === 'none')
    return { [where.relation]: { id: IsNull() } };
  if (where.kind === 'is' || where.kind === 'some' || where.kind === 'every')
    return { [where.relation]: toWhere(where.where) };
  if (where.kind === 'not') return toWhere(where.part);
  const parts = (where as Json).parts.map(toWhere).flat();
  return where.kind === 'or' ? parts : Object.assign({}, ...parts);
}

const toRelations = (include: Include): Json =>
  Object.fromEntries(
    Object.entries(include).map(([name, below]) => [
      name,
      Object.keys(below).length > 0 ? toRelations(below) : true,
    ]),
  );

function translate({ model, method, id, skip, take, ...query }: Query) {
  if (method === 'distinct' || method === 'groups') return undefined;
  const where = method === 'byId' ? { id } : query.where ? toWhere(query.where) : {};
  const options = {
    where,
    relations: toRelations(query.include ?? {}),
    order: Object.fromEntries(query.order ?? []),
  };
  return async (client: Json) => {
    const repository = client(model);
    if (method === 'count' || method === 'exists') return repository[method]({ where });
    // TypeORM 0.3 gives the column no alias, so it cannot sum beside a join.
    if (method === 'sum')
      return repository
        .sum('size', where)
        .catch((error: Error) => /ambiguous/.test(error.message) || Promise.reject(error));
    if (method !== 'many') return tidy(model, await repository.findOne(options));
    const [rows, total] = await repository.findAndCount({ ...options, skip, take: take ?? 9 });
    return [tidy(model, rows), total];
  };
}

describe.each(DATABASES)('the reads of a guarded repository on %s', (kind) => {
  let source: DataSource;
  beforeAll(async () => void (source = await openDatabase(kind, MODELS.map(toSchema))));
  afterAll(() => source.destroy());

  const check = readChecker(() => ({
    async load(data) {
      for (const [name, rows] of Object.entries(data)) {
        await source.createQueryBuilder().delete().from(name).execute();
        if (rows.length > 0) await source.manager.insert(name, structuredClone(rows));
      }
    },
    plain: (model: Model): Json => source.getRepository(model),
    async start(rules) {
      const options: Json = { fetchers: typeormFetchers(source), rules, types: [] };
      const { service: permissions } = await start({ graphql: false, options });
      return (user) => (model: Model) =>
        guardedRepository(source.getRepository(model), { permissions, context: { user } });
    },
  }));

  test(
    "they give what a plain one gives where only the caller's rows are stored",
    () => check(anyQuery, translate, 40),
    120_000,
  );
});
