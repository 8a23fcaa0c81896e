// Random writes of one row through a guarded handle, against PostgreSQL's row security under the same rules.
import { PGlite } from '@electric-sql/pglite';
import { afterAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { currentUser, self } from 'nestjs-absinthe-permission';
import { start } from '../app.js';
import { cases, IS_FULL_RUN } from '../cases.js';
import type { Json } from '../model.js';
import { sample } from '../random/arbitraries.js';
import { emptyPGlite } from '../stores/pglite.js';

/** The model that is written. Its relation `project` has the key `projectId`. */
export interface Task {
  id: number;
  ownerId: number | null;
  projectId: number | null;
  /** Its default is 1. */
  points: number;
  /** Its default is false. */
  isLocked: boolean;
}

/** The rows by model. The writer gives each `id`. A project's relation `members` is one-to-many. */
export interface Rows {
  Project: { id: number; orgId: number }[];
  Member: { id: number; projectId: number; userId: number }[];
  Task: Task[];
}

/** A write of one task. It names only projects that exist, and creates only with a free `id`. */
export interface Write {
  kind: 'create' | 'update' | 'delete';
  id: number;
  values: Partial<Omit<Task, 'id'>>;
  /** An update that also has the database add 1 to `points`, which `values` then lacks. */
  increments: boolean;
  /** Any whole number from 0, for the driver to pick among its ORM's ways to write this. */
  form: number;
}

/** What the cases need of an ORM with the models `Project`, `Member` and `Task`. */
export interface WriteDriver {
  /** The module's `fetchers`, and any other option that the ORM needs. */
  options(): object;
  /** Replaces the rows of each model that is given, without a handle. */
  fill(rows: Partial<Rows>): Promise<unknown>;
  /** Every task in the order of `id`, without a handle. */
  tasks(): Promise<Task[]>;
  /** Writes through a handle with these options. False if it found no row. A refusal rejects. */
  write(handleOptions: { permissions: Json; context: object }, write: Write): Promise<boolean>;
  /** Leaves out the rules that read `project.members`. */
  hasNoLists?: boolean;
}

const PROJECTS = [1, 2, 3].map((id) => ({ id, orgId: id === 3 ? 2 : 1 }));
const MEMBERS = [
  { id: 1, projectId: 1, userId: 1 },
  { id: 2, projectId: 1, userId: 2 },
  { id: 3, projectId: 3, userId: 2 },
];

/** One condition, as a grant and as SQL that is never null. */
type Condition = [grant: object, sql: string];

const me = currentUser('id');
const [MY_ID, MY_ORG] = ['id', 'org'].map((name) => `current_setting('caller.${name}')::int`);
const ON_COLUMNS: Condition[] = [
  [{ ownerId: me }, `"ownerId" IS NOT DISTINCT FROM ${MY_ID}`],
  [{ ownerId: null }, '"ownerId" IS NULL'],
  [{ ownerId: { neq: 2 } }, '"ownerId" IS DISTINCT FROM 2'],
  [{ isLocked: false }, 'NOT "isLocked"'],
  [{ points: { lte: 1 } }, 'points <= 1'],
  [{ points: { in: [1, 2] } }, 'points IN (1, 2)'],
  [{ id: { gt: self('points') } }, 'id > points'],
  [{ projectId: { in: [1, 3] } }, 'coalesce("projectId" IN (1, 3), false)'],
  [
    { 'project.orgId': currentUser('orgId') },
    `EXISTS (SELECT FROM "Project" p WHERE p.id = "Task"."projectId" AND "orgId" = ${MY_ORG})`,
  ],
];
const ON_LISTS: Condition[] = [
  [
    { 'project.members': { $some: { userId: me } } },
    `EXISTS (SELECT FROM "Member" m WHERE m."projectId" = "Task"."projectId" AND "userId" = ${MY_ID})`,
  ],
];

function conditions(leaves: Condition[], depth: number): fc.Arbitrary<Condition> {
  const leaf = fc.constantFrom(...leaves);
  if (depth === 0) return leaf;
  const part = conditions(leaves, depth - 1);
  const join = (key: string, word: string) =>
    fc
      .tuple(part, part)
      .map(([a, b]): Condition => [{ [key]: [a[0], b[0]] }, `(${a[1]} ${word} ${b[1]})`]);
  const not = part.map(([grant, sql]): Condition => [{ $not: grant }, `NOT (${sql})`]);
  return fc.oneof(leaf, leaf, not, join('$and', 'AND'), join('$or', 'OR'));
}

type Rules = Record<'read' | Write['kind'], Condition[]>;

function ruleSets(leaves: Condition[]): fc.Arbitrary<Rules> {
  const grants = fc.array(conditions(leaves, 2), { minLength: 1, maxLength: 2 });
  const read = fc.oneof(grants, grants, fc.constant<Condition[]>([[{}, 'true']]));
  return fc.record({ read, create: grants, update: grants, delete: grants });
}

const columns = {
  ownerId: fc.constantFrom(1, 2, null),
  projectId: fc.constantFrom(1, 2, 3, null),
  points: fc.nat(3),
  isLocked: fc.boolean(),
};
const plain = <T extends object>(value: T): T => ({ ...value });

const situations = fc.record({
  user: fc.record({ id: fc.constantFrom(1, 2), orgId: fc.constantFrom(1, 2) }).map(plain),
  tasks: fc
    .array(fc.record(columns), { minLength: 3, maxLength: 3 })
    .map((rows) => rows.map((row, index): Task => ({ id: index + 1, ...row }))),
  write: fc
    .record({
      kind: fc.constantFrom('create', 'update', 'update', 'update', 'delete'),
      // No task has the id 4.
      id: fc.constantFrom(1, 1, 2, 2, 3, 3, 3, 4),
      values: fc.record(columns, { requiredKeys: [] }).map(plain),
      increments: fc.constantFrom(false, false, false, true),
      form: fc.nat(5039),
    })
    .map(({ kind, id, values, increments, form }): Write => {
      if (kind === 'create') return { kind, id: 4, values, increments: false, form };
      if (kind === 'delete') return { kind, id, values: {}, increments: false, form };
      const { points: _points, ...others } = values;
      // An update needs something to write.
      if (increments || Object.keys(values).length === 0)
        return { kind, id, values: others, increments: true, form };
      return { kind, id, values, increments, form };
    }),
});

type Situation = typeof situations extends fc.Arbitrary<infer Each> ? Each : never;
type Verdict = 'written' | 'refused' | 'not found';

const names = (row: object) => Object.keys(row).map((name) => `"${name}"`);
const literals = (row: object) => Object.values(row).map(String);
const insert = (table: string, rows: object[]) =>
  `INSERT INTO "${table}" (${names(rows[0]!)}) VALUES ${rows.map((row) => `(${literals(row)})`)};`;

let oracle: Promise<PGlite> | undefined;
afterAll(async () => (await oracle)?.close());

async function openOracle() {
  const database = await PGlite.create(await emptyPGlite());
  await database.exec(`
    CREATE TABLE "Project" (id int PRIMARY KEY, "orgId" int);
    CREATE TABLE "Member" (id int PRIMARY KEY, "projectId" int, "userId" int);
    CREATE TABLE "Task" (id int PRIMARY KEY, "ownerId" int, "projectId" int,
      points int NOT NULL DEFAULT 1, "isLocked" boolean NOT NULL DEFAULT false);
    ${insert('Project', PROJECTS)} ${insert('Member', MEMBERS)}
    ALTER TABLE "Task" ENABLE ROW LEVEL SECURITY;
    CREATE ROLE caller;
    GRANT ALL ON "Project", "Member", "Task" TO caller;`);
  return database;
}

function toPolicies(rules: Rules) {
  const sql = (action: keyof Rules) => rules[action].map(([, each]) => each).join(' OR ');
  return Object.entries({
    reads: `SELECT USING (${sql('read')})`,
    creates: `INSERT WITH CHECK (${sql('create')})`,
    updates: `UPDATE USING (${sql('update')}) WITH CHECK (${sql('update')})`,
    deletes: `DELETE USING (${sql('delete')})`,
  })
    .map(
      ([name, policy]) =>
        `DROP POLICY IF EXISTS ${name} ON "Task"; CREATE POLICY ${name} ON "Task" FOR ${policy};`,
    )
    .join('\n');
}

function toStatement({ kind, id, values, increments }: Write) {
  if (kind === 'create') return insert('Task', [{ id, ...values }]);
  if (kind === 'delete') return `DELETE FROM "Task" WHERE id = ${id};`;
  const changes = Object.entries(values).map(([name, value]) => `"${name}" = ${value}`);
  return `UPDATE "Task" SET ${[...changes, ...(increments ? ['points = points + 1'] : [])]} WHERE id = ${id};`;
}

/** What PostgreSQL makes of a write, and the tasks that it leaves. */
async function askOracle(database: PGlite, { user, tasks, write }: Situation) {
  const as = (verdict: Verdict, rows = tasks) => ({ verdict, tasks: rows });
  try {
    const results = await database.exec(`BEGIN; ${insert('Task', tasks)}
      SET LOCAL caller.id = ${user.id}; SET LOCAL caller.org = ${user.orgId}; SET LOCAL ROLE caller;
      SELECT id FROM "Task" WHERE id = ${write.id};
      ${toStatement(write).replace(/;$/, write.kind === 'create' ? ';' : ' RETURNING id;')}
      RESET ROLE; SELECT * FROM "Task" ORDER BY id;`);
    const [visible, written, , after] = results.slice(-4).map(({ rows }) => rows);
    if (write.kind === 'create' || written!.length > 0) return as('written', after as Task[]);
    // PostgreSQL skips a readable row that fails USING, where a handle refuses the call.
    return as(visible!.length > 0 ? 'refused' : 'not found');
  } catch (error) {
    if (/violates row-level security/.test((error as Error).message)) return as('refused');
    throw error;
  } finally {
    await database.exec('ROLLBACK');
  }
}

/** A handle is told of the defaults by its ORM, and `can` by its caller. */
function toQuestion({ kind, id, values, increments }: Write) {
  const defaults = { ownerId: null, projectId: null, points: 1, isLocked: false };
  if (kind === 'create') return { creates: { id, ...defaults, ...values } };
  if (kind === 'delete') return { key: id };
  return { key: id, changes: { ...values, ...(increments && { points: { increment: 1 } }) } };
}

const WRITES_PER_RULE_SET = 16;

/** Declares the test. `getDriver` is called once it runs. A full run makes `fullRuleSets` apps. */
export function testWritesAgainstRowSecurity(getDriver: () => WriteDriver, fullRuleSets = 20) {
  test("random writes are allowed as by PostgreSQL's row security, and as by can", async () => {
    const [driver, database] = [getDriver(), await (oracle ??= openOracle())];
    const leaves = driver.hasNoLists ? ON_COLUMNS : [...ON_COLUMNS, ...ON_LISTS];
    const count = cases(fullRuleSets);
    const remaining = sample(situations, count * WRITES_PER_RULE_SET);
    const seen = new Set<string>();
    await driver.fill({ Project: PROJECTS, Member: MEMBERS, Task: [] });

    for (const rules of sample(ruleSets(leaves), count)) {
      const actions = Object.fromEntries(
        Object.entries(rules).map(([name, grants]) => [name, grants.map(([grant]) => grant)]),
      );
      const { service: permissions } = await start({
        graphql: false,
        options: { rules: { Task: { actions } }, types: [], ...driver.options() } as Json,
      });
      await database.exec(toPolicies(rules));
      const readsPoints = [...rules.read, ...rules.update].some(([, sql]) => /points/.test(sql));

      for (const situation of remaining.splice(0, WRITES_PER_RULE_SET)) {
        const { user, tasks, write } = situation;
        try {
          await driver.fill({ Task: tasks });
          const can = await permissions.can(
            { user },
            `Task#${write.kind}`,
            toQuestion(write) as Json,
          );
          const verdict = await driver.write({ permissions, context: { user } }, write).then(
            (wasFound): Verdict => (wasFound ? 'written' : 'not found'),
            (error): Verdict => {
              if (error.extensions?.code === 'FORBIDDEN' || error.status === 403) return 'refused';
              throw error;
            },
          );
          let expected = await askOracle(database, situation);
          // A value that the database computes is unknown, which can only refuse more.
          if (
            write.increments &&
            readsPoints &&
            verdict === 'refused' &&
            expected.verdict === 'written'
          )
            expected = { verdict, tasks };
          expect({ verdict, tasks: await driver.tasks() }).toEqual(expected);
          expect({ can }).toEqual({ can: verdict === 'written' });
          seen.add(`${write.kind} ${verdict}`);
        } catch (cause) {
          const given = `${toPolicies(rules)}\n${JSON.stringify(situation)}`;
          throw new Error(`${(cause as Error).message}\nUnder:\n${given}`, { cause });
        }
      }
    }
    // Each kind of write had each verdict, and a create is never "not found".
    if (IS_FULL_RUN) expect(seen.size).toBe(8);
  }, 120_000);
}
