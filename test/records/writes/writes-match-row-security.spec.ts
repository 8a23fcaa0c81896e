// PostgreSQL's row security is the oracle. Each random rule is made twice, as a grant and as SQL.
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { currentUser } from 'nestjs-absinthe-permission';
import { typeormFetchers } from 'nestjs-absinthe-permission/typeorm';
import { Column, Entity, ManyToOne, OneToMany, PrimaryColumn, type DataSource } from 'typeorm';
import { start, type App } from '../../support/app.js';
import { SEED } from '../../support/random/arbitraries.js';
import { cases, costly } from '../../support/cases.js';
import { DATABASES, openDatabase } from '../../support/databases.js';
import type { Json } from '../../support/model.js';
import { checkUnder, isPart } from '../../support/random/properties.js';
import { schemaFirst } from '../../support/schema-first.js';

@Entity()
class Project {
  @PrimaryColumn('int') id!: number;
  @Column('int', { nullable: true }) lead!: number | null;
  @OneToMany(() => Member, (member) => member.project) members!: Member[];
}
@Entity()
class Member {
  @PrimaryColumn('int') id!: number;
  @Column('int', { nullable: true }) person!: number | null;
  @Column('int', { nullable: true }) level!: number | null;
  @Column('int') projectId!: number;
  @ManyToOne(() => Project) project!: Project;
}
@Entity()
class Ticket {
  @PrimaryColumn('int') id!: number;
  @Column('int', { nullable: true }) owner!: number | null;
  @Column('int', { nullable: true }) stage!: number | null;
  @Column('int', { nullable: true }) projectId!: number | null;
  @ManyToOne(() => Project) project!: Project | null;
}

type Rule = { grant: object; sql: string };
const VALUES = [1, 2, null];
const value = fc.constantFrom(...VALUES);
const me = currentUser('id');
const ME = "current_setting('app.caller')::int";

const comparing = (path: string, sql: string) =>
  fc.constantFrom<Rule>(
    ...[...VALUES, me].flatMap((each) => [
      { grant: { [path]: each }, sql: `${sql} IS NOT DISTINCT FROM ${each === me ? ME : each}` },
      {
        grant: { [path]: { neq: each } },
        sql: `${sql} IS DISTINCT FROM ${each === me ? ME : each}`,
      },
    ]),
    { grant: { [path]: { in: [1, 2] } }, sql: `(${sql} IN (1, 2)) IS TRUE` },
  );
const join = (rules: Rule[], word: string) => `(${rules.map(({ sql }) => sql).join(word)})`;
const grantsOf = (rules: Rule[]) => rules.map(({ grant }) => grant);
const two = (rule: fc.Arbitrary<Rule>) => fc.tuple(rule, rule);
const both = (rules: Rule[]) => ({ grant: { $and: grantsOf(rules) }, sql: join(rules, ' AND ') });
const combined = (rule: fc.Arbitrary<Rule>) =>
  fc.oneof(
    rule,
    two(rule).map(both),
    two(rule).map((rules) => ({ grant: { $or: grantsOf(rules) }, sql: join(rules, ' OR ') })),
    rule.map(({ grant, sql }) => ({ grant: { $not: grant }, sql: `NOT (${sql})` })),
  );

/** Rules on the project whose key is `key`. */
function onProject(prefix: string, key: string) {
  const some = (sql: string) =>
    `EXISTS (SELECT FROM member m WHERE m."projectId" = ${key} AND ${sql})`;
  const members = (matcher: object) => ({ [`${prefix}members`]: matcher });
  return fc.oneof(
    comparing(`${prefix}lead`, `(SELECT lead FROM project p WHERE p.id = ${key})`),
    combined(fc.oneof(comparing('person', 'm.person'), comparing('level', 'm.level'))).chain(
      ({ grant, sql }) =>
        fc.constantFrom<Rule>(
          { grant: members({ $some: grant }), sql: some(sql) },
          { grant: members({ $none: grant }), sql: `NOT ${some(sql)}` },
          { grant: members({ $every: grant }), sql: `NOT ${some(`NOT (${sql})`)}` },
        ),
    ),
  );
}

const KEY = 'ticket."projectId"';
const onTicket = combined(
  fc.oneof(
    comparing('owner', 'ticket.owner'),
    comparing('stage', 'ticket.stage'),
    comparing('projectId', KEY),
    onProject('project.', KEY),
  ),
);
const action = (rule: fc.Arbitrary<Rule>) => fc.array(rule, { minLength: 1, maxLength: 3 });
const ruleSet = fc
  .record({ enter: action(combined(onProject('', KEY))), base: action(onTicket) })
  .chain(({ enter, base }) => {
    const may = fc.constantFrom<Rule>(
      {
        grant: { project: { $may: 'enter' } },
        sql: `(${KEY} IS NOT NULL AND ${join(enter, ' OR ')})`,
      },
      { grant: { $may: 'base' }, sql: join(base, ' OR ') },
    );
    const grants = action(fc.oneof(onTicket, may, fc.tuple(onTicket, may).map(both)));
    return fc.record({
      enter: fc.constant(enter),
      base: fc.constant(base),
      read: fc.option(grants, { freq: 2 }),
      write: grants,
      afterwards: fc.option(grants, { freq: 2 }),
    });
  });
const RULE_SETS = fc.sample(ruleSet, {
  seed: SEED,
  numRuns: 10 + cases(costly(100)),
  unbiased: true,
});

function setUp(source: DataSource) {
  const actions = (all: Record<string, Rule[] | null>) =>
    Object.fromEntries(
      Object.entries(all).flatMap(([name, rules]) => (rules ? [[name, grantsOf(rules)]] : [])),
    );
  const rules = RULE_SETS.flatMap(({ enter, ...own }, n) => {
    const action = `T${n}#write`;
    const afterwards = own.afterwards ? `T${n}#afterwards` : undefined;
    const changing = { action, inputKey: 'input.id', changes: 'input', afterwards };
    return [
      [`P${n}`, { storedAs: 'Project', actions: actions({ enter }) }],
      [`T${n}`, { storedAs: 'Ticket', actions: actions(own) }],
      [`Mutation.update${n}`, { requireAction: changing }],
      [`Mutation.create${n}`, { requireAction: { action, creates: 'input' } }],
    ];
  });
  const types = RULE_SETS.map(
    (_, n) => `type P${n} { id: ID } type T${n} { id: ID project: P${n} }
      extend type Query { t${n}: T${n} }
      extend type Mutation { update${n}(input: Input): Int create${n}(input: Input): Int }`,
  );
  const sdl = `scalar JSON type Query type Mutation ${types.join('\n')}
    input Input { id: ID owner: JSON stage: JSON projectId: ID project: JSON }`;
  return schemaFirst(sdl, { fetchers: typeormFetchers(source), rules: Object.fromEntries(rules) });
}

/** What a client sends for a column, and each value that may then be stored. */
type Sent = { input: object; stores?: (number | null)[] };
const omitted = fc.constant<Sent>({ input: {} });
const known = (input: (each: number | null) => object) =>
  value.map((each): Sent => ({ input: input(each), stores: [each] }));
const rarely = (usual: fc.Arbitrary<Sent>, ...unknown: object[]) =>
  fc.oneof(
    { weight: 3, arbitrary: omitted },
    { weight: 8, arbitrary: usual },
    fc.constantFrom(...unknown).map((input): Sent => ({ input, stores: VALUES })),
  );
const column = (name: string) =>
  rarely(
    known((each) => ({ [name]: each })),
    { [name]: { increment: 1 } },
  );
const write = fc.record({
  isCreate: fc.boolean(),
  id: fc.integer({ min: 1, max: 4 }),
  columns: fc.tuple(
    column('owner'),
    column('stage'),
    rarely(
      fc.oneof(
        known((id) => ({ projectId: id })),
        known((id) => ({ project: id && { id, lead: 1, members: [] } })),
        known((id) => ({ project: id && { connect: { id } } })),
      ),
      { project: { create: { lead: 1 } } },
      { project: { id: 1 }, projectId: 2 },
    ),
  ),
});
const rows = (length: number, ...columns: fc.Arbitrary<number | null>[]) =>
  fc.array(fc.tuple(...columns), { minLength: length, maxLength: length });
const world = fc.record({
  caller: fc.constantFrom(1, 2),
  project: rows(2, value),
  member: rows(3, value, value, fc.constantFrom(1, 2)),
  ticket: rows(3, value, value, value),
  writes: fc.array(write, { minLength: 10, maxLength: 10 }),
});
const COLUMNS = ['owner', 'stage', '"projectId"'];

/** One statement for each row that a write may store. Of creates, one with the id 1 has a stored key. */
function statementsOf({
  isCreate,
  id,
  columns,
}: {
  isCreate: boolean;
  id: number;
  columns: Sent[];
}) {
  const stored = columns.reduce<string[][]>(
    (starts, { stores }, index) =>
      starts.flatMap((start) =>
        (stores ?? (isCreate ? VALUES : [COLUMNS[index]])).map((each) => [...start, `${each}`]),
      ),
    [[]],
  );
  return stored.map((row) =>
    isCreate
      ? `INSERT INTO ticket (id, ${COLUMNS}) VALUES (${id > 1 ? id + 2 : id}, ${row})`
      : `UPDATE ticket SET (${COLUMNS}) = (${row}) WHERE id = ${id}`,
  );
}

// The role is a built-in one that owns no table, so nothing is left behind on a server.
const ORACLE = `
  GRANT ALL ON ticket, project, member TO pg_monitor;
  ALTER TABLE ticket ENABLE ROW LEVEL SECURITY;
  CREATE FUNCTION allows(caller text, statement text) RETURNS boolean LANGUAGE plpgsql AS $$
  DECLARE written int := 0;
  BEGIN
    PERFORM set_config('app.caller', caller, true);
    SET LOCAL ROLE pg_monitor;
    EXECUTE statement;
    GET DIAGNOSTICS written = ROW_COUNT;
    RAISE 'undo';
  EXCEPTION WHEN raise_exception OR insufficient_privilege OR unique_violation THEN
    RETURN written = 1;
  END $$;
  CREATE POLICY reads ON ticket FOR SELECT USING (false);
  CREATE POLICY changes ON ticket FOR UPDATE USING (false);
  CREATE POLICY creates ON ticket FOR INSERT WITH CHECK (false);`;

describe.each(DATABASES.filter((kind) => kind === 'PostgreSQL'))('on %s', (kind) => {
  let source: DataSource;
  let app: App;
  const run = (script: string) => source.query(`DO $script$ BEGIN ${script} END $script$`);
  beforeAll(async () => {
    source = await openDatabase(kind, [Project, Member, Ticket]);
    await run(ORACLE);
    app = await start(setUp(source));
  });
  afterAll(() => source.destroy());

  async function store(n: number, { project, member, ticket }: Json) {
    const { read, write, afterwards } = RULE_SETS[n]!;
    const values = (all: unknown[][]) => all.map((row, at) => `(${at + 1}, ${row.map(String)})`);
    await run(`
      DELETE FROM ticket; DELETE FROM member; DELETE FROM project;
      INSERT INTO project (id, lead) VALUES ${values(project)};
      INSERT INTO member (id, person, level, "projectId") VALUES ${values(member)};
      INSERT INTO ticket (id, ${COLUMNS}) VALUES ${values(ticket)};
      ALTER POLICY reads ON ticket USING (${read ? join(read, ' OR ') : true});
      ALTER POLICY changes ON ticket USING ${join(write, ' OR ')}
        WITH CHECK ${join(afterwards ?? write, ' OR ')};
      ALTER POLICY creates ON ticket WITH CHECK ${join(write, ' OR ')};`);
  }

  async function weAllow(n: number, caller: number, writes: Json[]): Promise<boolean[]> {
    const inputs = writes.map(({ isCreate, id, columns }) =>
      Object.assign(
        { id: isCreate && id > 1 ? id + 2 : id },
        ...columns.map(({ input }: Sent) => input),
      ),
    );
    const calls = writes.map(
      ({ isCreate }, at) => `w${at}: ${isCreate ? 'create' : 'update'}${n}(input: $w${at})`,
    );
    const { data, codes } = await app.ask(
      `mutation (${inputs.map((_, at) => `$w${at}: Input`)}) { ${calls} }`,
      { id: caller },
      Object.fromEntries(inputs.map((input, at) => [`w${at}`, input])),
    );
    expect(codes.filter((code) => code !== 'FORBIDDEN')).toEqual([]);
    return Object.values(data).map((each) => each === 1);
  }

  test('a known write passes as under row security, and an unknown one only if it must', () =>
    checkUnder(RULE_SETS, world, costly(300), async (n, { caller, writes, ...tables }) => {
      await store(n, tables);
      const ours = await weAllow(n, caller, writes);
      for (const [at, each] of writes.entries()) {
        const statements = statementsOf(each);
        if (statements.length > 1 && !ours[at]) continue;
        const [{ allowed }] = await source.query(
          'SELECT bool_and(allows($1, each)) AS allowed FROM unnest($2::text[]) each',
          [String(caller), statements],
        );
        expect({ statements, allowed: ours[at] }).toEqual({ statements, allowed });
      }
      return isPart(ours.filter(Boolean), ours);
    }));

  test('a key of no record passes only where any project would, as one may be made meanwhile', () =>
    checkUnder(RULE_SETS, world, costly(100), async (n, { caller, writes, ...tables }) => {
      const columns = ({ columns: [owner, stage] }: Json) => [
        owner,
        stage,
        { input: { projectId: 3 }, stores: [3] },
      ];
      const moves = writes.map((each) => ({ ...each, columns: columns(each) }));
      await store(n, tables);
      const ours = await weAllow(n, caller, moves);
      const statements = moves.filter((_, at) => ours[at]).flatMap(statementsOf);
      for (const each of VALUES) {
        const project = [...tables.project, [each]];
        await store(n, { ...tables, project, member: [...tables.member, [each, each, 3]] });
        expect(
          await source.query(
            'SELECT each FROM unnest($2::text[]) each WHERE NOT allows($1, each)',
            [String(caller), statements],
          ),
        ).toEqual([]);
      }
      return isPart(ours.filter(Boolean), ours);
    }));
});
