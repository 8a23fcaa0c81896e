// The reads of every guarded handle, against an oracle: a handle gives what the plain ORM gives on a
// database that holds only the caller's rows. An ORM takes part through a `ReadDriver`.
import { expect } from '@jest/globals';
import fc from 'fast-check';
import { isDeepStrictEqual } from 'node:util';
import { modelMay, type Json } from '../model.js';
import { oneOf } from '../random/arbitraries.js';
import { checkUnder } from '../random/properties.js';
import { SEED } from '../cases.js';

export const MODELS = ['Person', 'Project', 'Task', 'Label'] as const;
export type Model = (typeof MODELS)[number];

/** Each model has an integer `id`, these columns, and the keys of its to-one relations. */
export const COLUMNS = { level: 'nullable integer', size: 'integer' } as const;
export type Column = 'id' | keyof typeof COLUMNS;

export interface Relation {
  to: Model;
  /** The foreign key of a to-one relation. A relation without one is a list. */
  key?: string;
  isRequired?: true;
  /** The other side. `Task.labels` and `Label.tasks` are many-to-many. */
  inverse: string;
}

export const RELATIONS: Record<Model, Record<string, Relation>> = {
  Person: {
    boss: { to: 'Person', key: 'bossId', inverse: 'reports' },
    reports: { to: 'Person', inverse: 'boss' },
    tasks: { to: 'Task', inverse: 'assignee' },
  },
  Project: { tasks: { to: 'Task', inverse: 'project' } },
  Task: {
    project: { to: 'Project', key: 'projectId', isRequired: true, inverse: 'tasks' },
    assignee: { to: 'Person', key: 'assigneeId', inverse: 'tasks' },
    labels: { to: 'Label', inverse: 'tasks' },
  },
  Label: { tasks: { to: 'Task', inverse: 'labels' } },
};

/** The rows of each model, and the links between tasks and labels. */
export type Data = Record<Model, Json[]> & { links: { taskId: number; labelId: number }[] };

/** A condition. Its logic, with nulls and empty lists, is the ORM's own, since the ORM is the oracle. */
export type Where =
  | { kind: 'column'; column: Column; operator: 'eq' | 'neq' | 'lt' | 'gte'; value: number }
  | { kind: 'in'; column: Column; values: number[] }
  | { kind: 'null'; column: 'level' }
  | { kind: 'and' | 'or'; parts: Where[] }
  | { kind: 'not'; part: Where }
  | { kind: 'is' | 'some' | 'none' | 'every'; relation: string; where: Where }
  | { kind: 'absent'; relation: string };

/** The relations to load, each with those to load below it. */
export interface Include {
  [relation: string]: Include;
}

/** No query names a foreign key: the handle gives it whole, and the oracle's copy may have null. */
export interface Query {
  model: Model;
  /** `sum` and `distinct` are of `size`, and `groups` counts the rows of each `size`. */
  method: 'many' | 'first' | 'byId' | 'count' | 'exists' | 'sum' | 'distinct' | 'groups';
  /** For every method but `byId`. */
  where?: Where;
  /** For `byId`. */
  id?: number;
  /** For `many` and `first`. It ends with `id`, and names no nullable column. */
  order?: [column: Column, direction: 'asc' | 'desc'][];
  /** For `many`. */
  skip?: number;
  take?: number;
  /** For `many`, `first` and `byId`. */
  include?: Include;
}

/** What an ORM does for these cases. `Client` is whatever its queries run on. */
export interface ReadDriver<Client = Json, Asked = Query> {
  /** Replaces all rows. A required key may lead nowhere, so the tables have no foreign key constraints. */
  load(data: Data): Promise<void>;
  plain: Client;
  /** Starts an app with this `rules` option, and gives what makes a handle for a user. */
  start(rules: Json): Promise<(user: object) => Client>;
  /**
   * A query as a function of a client, or undefined if the ORM cannot express it. The answer is compared
   * by `toEqual`, so it is plain data, with lists in a fixed order and no foreign keys: see `tidy`.
   */
  translate(query: Asked): ((client: Client) => Promise<unknown>) | undefined;
  /** What stands for an error that is an answer, such as "not found". Any other gives undefined. */
  readError?(error: Json): string | undefined;
}

/** Rows as plain data without foreign keys, each related list in the order of its ids. */
export function tidy(model: Model, found: Json): Json {
  if (Array.isArray(found)) return found.map((row) => tidy(model, row));
  if (found === null || found === undefined) return null;
  const row: Json = { id: found.id, level: found.level ?? null, size: found.size };
  for (const [name, { to }] of Object.entries(RELATIONS[model])) {
    if (found[name] === undefined) continue;
    row[name] = tidy(to, found[name]);
    if (Array.isArray(row[name])) row[name].sort((a: Json, b: Json) => a.id - b.id);
  }
  return row;
}

const ROW_COUNT = 5;
export const anyId = fc.integer({ min: 1, max: ROW_COUNT });
const small = fc.integer({ min: 0, max: 2 });
const orNull = (value: fc.Arbitrary<number>) => fc.option(value, { freq: 5 });
const plain = <T>(model: { [Key in keyof T]: fc.Arbitrary<T[Key]> }) =>
  fc.record<T>(model, { noNullPrototype: true }) as fc.Arbitrary<T>;
const sometimes = <T>(value: fc.Arbitrary<T>, freq = 2) =>
  fc.option(value, { nil: undefined, freq });

function rowsOf(model: Model) {
  const keys = Object.values(RELATIONS[model]).flatMap(({ key, isRequired }) =>
    key ? [[key, isRequired ? anyId : orNull(anyId)]] : [],
  );
  const row = plain<Json>({ level: orNull(small), size: small, ...Object.fromEntries(keys) });
  return fc
    .array(row, { minLength: ROW_COUNT, maxLength: ROW_COUNT })
    .map((rows) => rows.map((each, index) => ({ id: index + 1, ...each })));
}

const anyData = plain<Json>({
  ...Object.fromEntries(MODELS.map((model) => [model, rowsOf(model)])),
  links: fc.uniqueArray(plain({ taskId: anyId, labelId: anyId }), {
    minLength: 3,
    maxLength: 10,
    selector: ({ taskId, labelId }) => `${taskId} ${labelId}`,
  }),
}) as fc.Arbitrary<Data>;

/** The clauses of a grant. */
function clausesOn(model: Model, depth: number): fc.Arbitrary<Json> {
  const value = fc.oneof(small, fc.constant({ $user: 'level' }));
  const own = fc.oneof(
    fc.tuple(oneOf('level', 'size'), oneOf('eq', 'neq', 'neq', 'gte', 'lte'), value),
    fc.constant(['level', 'neq', null]),
  );
  const onColumn = own.map(([column, operator, operand]) => ({
    [column as string]: { [operator as string]: operand },
  }));
  if (depth === 0) return onColumn;
  const onRelations = Object.entries(RELATIONS[model]).map(([name, { to, key }]) =>
    key
      ? clausesOn(to, 0).map((inner) =>
          Object.fromEntries(Object.entries(inner).map(([path, is]) => [`${name}.${path}`, is])),
        )
      : fc
          .tuple(oneOf('$some', '$some', '$none', '$every'), clausesOn(to, depth - 1))
          .map(([quantifier, inner]) => ({ [name]: { [quantifier]: inner } })),
  );
  return fc.oneof(
    { weight: 3, arbitrary: onColumn },
    { weight: 1, arbitrary: onColumn.map(($not) => ({ $not })) },
    { weight: 3, arbitrary: fc.oneof(...onRelations) },
  );
}

function rulesOf(model: Model) {
  const read = fc.oneof(
    { weight: 8, arbitrary: fc.array(clausesOn(model, 1), { minLength: 1, maxLength: 2 }) },
    // Open to all, and shut to this caller: a handle may take a shorter way for each.
    { weight: 1, arbitrary: fc.constant([{}]) },
    { weight: 1, arbitrary: fc.constant([{ size: { $user: 'missing' } }]) },
  );
  return plain({ actions: plain({ read }) });
}

const anyRules = plain<Json>(Object.fromEntries(MODELS.map((model) => [model, rulesOf(model)])));

/** A condition that goes through at most `depth` relations and operators of logic. */
export function whereOn(model: Model, depth: number): fc.Arbitrary<Where> {
  const column = oneOf('level', 'size', 'id');
  const onColumn = fc.oneof(
    {
      weight: 5,
      arbitrary: plain<Json>({
        kind: fc.constant('column'),
        column,
        operator: oneOf('eq', 'neq', 'lt', 'gte'),
        value: small,
      }),
    },
    plain<Json>({ kind: fc.constant('in'), column, values: fc.array(small, { maxLength: 3 }) }),
    fc.constant({ kind: 'null', column: 'level' }),
  );
  if (depth === 0) return onColumn;
  const inner = whereOn(model, depth - 1);
  const onRelations = Object.entries(RELATIONS[model]).flatMap(([name, relation]) => [
    plain<Json>({
      kind: relation.key ? fc.constant('is') : oneOf('some', 'none', 'every'),
      relation: fc.constant(name),
      where: whereOn(relation.to, depth - 1),
    }),
    ...(relation.key && !relation.isRequired
      ? [fc.constant({ kind: 'absent', relation: name })]
      : []),
  ]);
  return fc.oneof(
    { weight: 2, arbitrary: onColumn },
    { weight: 4, arbitrary: fc.oneof(...onRelations) },
    plain<Json>({
      kind: oneOf('and', 'or'),
      parts: fc.array(inner, { minLength: 1, maxLength: 2 }),
    }),
    plain<Json>({ kind: fc.constant('not'), part: inner }),
  );
}

function includeOn(model: Model, depth: number): fc.Arbitrary<Include> {
  if (depth === 0) return fc.constant({});
  const below = Object.entries(RELATIONS[model]).map(([name, { to }]) => [
    name,
    includeOn(to, depth - 1),
  ]);
  return fc.record(Object.fromEntries(below), { requiredKeys: [], noNullPrototype: true });
}

function queryOn(name: Model): fc.Arbitrary<Query> {
  const direction = oneOf('asc', 'desc');
  const by = (column: Column) => fc.tuple(fc.constant(column), direction);
  const model = fc.constant(name);
  const where = sometimes(whereOn(name, 2), 4);
  const include = sometimes(includeOn(name, 2));
  const order = fc.oneof(fc.tuple(by('id')), fc.tuple(by('size'), by('id')));
  const page = { skip: sometimes(fc.nat(1)), take: sometimes(fc.integer({ min: 1, max: 4 })) };
  const counting = oneOf('count', 'exists', 'sum', 'distinct', 'groups');
  return fc.oneof(
    {
      weight: 3,
      arbitrary: plain<Json>({ model, method: oneOf('many'), where, order, include, ...page }),
    },
    plain<Json>({ model, method: oneOf('first'), where, order, include }),
    plain<Json>({ model, method: oneOf('byId'), id: anyId, include }),
    { weight: 3, arbitrary: plain<Json>({ model, method: counting, where }) },
  );
}

export const anyQuery = fc.oneof(...MODELS.map(queryOn));

/** The rows as objects that hold their related rows, for the naive model. */
function link(data: Data): Record<Model, Json[]> {
  const rows: Json = structuredClone(data);
  const isLinked = (task: Json, label: Json) =>
    data.links.some(({ taskId, labelId }) => taskId === task.id && labelId === label.id);
  for (const model of MODELS) {
    for (const [name, { to, key, inverse }] of Object.entries(RELATIONS[model])) {
      const backKey = RELATIONS[to][inverse]!.key;
      for (const row of rows[model]) {
        const related = rows[to].filter((other: Json) => {
          if (key) return other.id === row[key];
          if (backKey) return other[backKey] === row.id;
          return model === 'Task' ? isLinked(row, other) : isLinked(other, row);
        });
        row[name] = key ? (related[0] ?? null) : related;
      }
    }
  }
  return rows;
}

/** The caller's rows. An optional key of a hidden row is null, and a required one leads nowhere. */
export function keepReadable(data: Data, rules: Json, user: object): Data {
  const linked = link(data);
  const isReadable = (model: Model, id: number | null) =>
    linked[model].some(
      (row) => row.id === id && modelMay(`${model}#read`, row, { held: [], user, rules }),
    );
  const copy: Json = {
    links: data.links.filter(
      ({ taskId, labelId }) => isReadable('Task', taskId) && isReadable('Label', labelId),
    ),
  };
  for (const model of MODELS) {
    copy[model] = data[model].filter(({ id }) => isReadable(model, id)).map((row) => ({ ...row }));
    for (const { to, key, isRequired } of Object.values(RELATIONS[model]))
      for (const row of copy[model])
        if (key && !isRequired && !isReadable(to, row[key])) row[key] = null;
  }
  return copy;
}

const QUERIES_PER_CASE = 12;

/**
 * Gives what checks a driver for `fullRuns` random databases, with a dozen queries on each. It takes
 * `anyQuery`, or an ORM's own queries. Call it once in a `describe`: the checks share their apps.
 */
export function readChecker<Client>(getDriver: () => Omit<ReadDriver<Client>, 'translate'>) {
  const ruleSets = fc.sample(anyRules, { seed: SEED, numRuns: 12, unbiased: true });
  const apps: Promise<(user: object) => Client>[] = [];

  return async function check<Asked>(
    queries: fc.Arbitrary<Asked>,
    translate: ReadDriver<Client, Asked>['translate'],
    fullRuns: number,
  ) {
    const driver = getDriver();
    const anyCase = plain({
      data: anyData,
      user: plain({ id: anyId, level: small }),
      asked: fc.array(queries, { minLength: QUERIES_PER_CASE, maxLength: QUERIES_PER_CASE }),
    });
    const toAnswer = (error: unknown) => {
      const answer = driver.readError?.(error);
      if (answer === undefined) throw error;
      return { error: answer };
    };

    // Shrinking would load the database thousands of times. A failure names its one query instead.
    await checkUnder(ruleSets, fc.noShrink(anyCase), fullRuns, async (index, given) => {
      const { data, user } = given;
      const rules = ruleSets[index];
      const handle = (await (apps[index] ??= driver.start(rules)))(user);
      const asked = given.asked.flatMap((query) => {
        const run = translate(query);
        return run ? [{ query, run }] : [];
      });
      const answersOf = async (client: Client) => {
        const answers = [];
        for (const { query, run } of asked) {
          const fail = (cause: unknown) => {
            throw new Error(`For ${fc.stringify(query)}`, { cause });
          };
          answers.push(await run(client).catch(toAnswer).catch(fail));
        }
        return answers;
      };

      await driver.load(data);
      const [guarded, unguarded] = [await answersOf(handle), await answersOf(driver.plain)];
      await driver.load(keepReadable(data, rules, user));
      const expected = await answersOf(driver.plain);
      for (const [at, { query }] of asked.entries()) {
        try {
          expect(guarded[at]).toEqual(expected[at]);
        } catch (cause) {
          throw new Error(`For ${fc.stringify(query)}`, { cause });
        }
      }
      return !isDeepStrictEqual(unguarded, expected);
    });
  };
}
