import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Decimal } from '@prisma/client/runtime/client';
import { arg, currentUser, Fetcher, type ValueTest } from 'nestjs-absinthe-permission';
import { applyFilter } from 'nestjs-absinthe-permission/typeorm';
import { Column, Entity, PrimaryColumn, type DataSource } from 'typeorm';
import { start, type App } from '../support/app.js';
import { someOf } from '../support/cases.js';
import { user } from '../support/client.js';
import { DATABASES, openDatabase } from '../support/databases.js';
import type { Json } from '../support/model.js';
import { byId } from '../support/apps/policies.js';

const mine = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const other = mine.replace('a', 'b');
const bare = mine.replaceAll('-', '');
const usual = [mine, mine.toUpperCase(), bare, `{${mine}}`, `{${bare}}`];
const accepted = [
  ...usual,
  bare.match(/.{4}/g)!.join('-'),
  `{${bare.slice(0, 28)}-${bare.slice(28)}}`,
];
const spellings = [...accepted, `urn:uuid:${mine}`, `URN:UUID:${bare}`];
const long = '1.00000000000000000001';
const texts = [...spellings, other, 'a-b', 'A-B', 'ab', `${long}0`, '1'];
const types = ['ID', 'String', 'Key'];

@Entity()
class Account {
  @PrimaryColumn('integer') n!: number;
  @Column('uuid') id!: string;
  @Column('text') text!: string;
  @Column('boolean', { default: false }) approved!: boolean;
}

describe.each(DATABASES)('on %s', (kind) => {
  let database: DataSource;
  let app: App;
  const accounts = () => database.getRepository(Account);
  const approve = async (_: unknown, { id }: Json) =>
    (await accounts().update({ id }, { approved: true })).affected;
  const all = () => accounts().find({ order: { n: 'ASC' } });
  const pre = (clauses: object) => ({ preOpPolicies: [{ ...clauses, requiredPermission: 'p' }] });
  const post = (clauses: object) => ({ postOpPolicies: [{ ...clauses, requiredPermission: 'p' }] });

  class Accounts {
    fetchMany = () => [{ id: mine, locked: false }];
  }
  Fetcher('accounts')(Accounts);

  beforeAll(async () => {
    database = await openDatabase(kind, [Account]);
    await accounts().save(texts.map((text, n) => ({ n, text, id: n === 0 ? mine : other })));
    const remoteContext = byId('accounts', { locked: true }, { ifNotFound: 'skip' }, 'ids');
    const fields: [string, string, unknown, object][] = [
      ...types.flatMap((type): typeof fields => [
        [`approve${type}`, `(id: ${type}): Int`, approve, pre({ id: currentUser('id') })],
        [
          `among${type}`,
          `(id: ${type}): Int`,
          () => 1,
          pre({ id: { in: [...'123456789', mine] } }),
        ],
        [`text${type}`, `(id: ${type}): [Row]`, all, post({ text: arg('id') })],
        [
          `uuid${type}`,
          `(id: [${type}]): [Row]`,
          all,
          post({ $not: { id: { notIn: arg('id') } } }),
        ],
      ]),
      ['fetched', '(ids: [String]): Int', () => 1, pre({ remoteContext })],
      ['same', ': [Row]', all, post({ text: new Decimal(long) })],
      ['differing', ': [Row]', all, post({ text: { neq: new Decimal(long) } })],
    ];
    app = await start({
      providers: [Accounts],
      graphql: {
        autoSchemaFile: undefined,
        // No guard runs before a resolver map, so the context signs the caller in.
        context: ({ req }: Json) => ({ user: JSON.parse(req.headers['x-user']) }),
        typeDefs: `scalar Key type Row { n: Int } type Query { ${fields.map(([name, rest]) => name + rest).join(' ')} }`,
        resolvers: {
          Query: Object.fromEntries(fields.map(([name, , resolve]) => [name, resolve])),
        },
      },
      options: {
        rules: Object.fromEntries(fields.map(([name, , , rule]) => [`Query.${name}`, rule])),
      },
    });
  });
  afterAll(() => database.destroy());

  const ask = (field: string, id: unknown, caller = user(mine), selection = '') =>
    app.ask(`{ x: ${field}${id ? `(id: ${JSON.stringify(id)})` : ''} ${selection} }`, caller);

  /** The rows that a client sees, which the filter must give too. */
  async function shown(field: string, id?: unknown) {
    const { data } = await ask(field, id, user(mine), '{ n }');
    const filter = await app.service.filterFor({ user: user(mine) }, `Query.${field}`, {
      args: { id },
    });
    const rows = await applyFilter(
      accounts().createQueryBuilder('a').orderBy('a.n'),
      filter,
    ).getMany();
    expect(rows.map(({ n }) => ({ n }))).toEqual(data.x);
    return rows.map(({ text }) => text);
  }

  test.each(types)('nobody approves themselves, however the %s is spelt', async (type) => {
    await accounts().update({ n: 0 }, { approved: false });
    for (const id of spellings) {
      expect((await ask(`approve${type}`, id)).codes).toEqual(['FORBIDDEN']);
      expect((await ask(`among${type}`, id)).codes).toEqual(['FORBIDDEN']);
    }
    expect((await accounts().findOneByOrFail({ n: 0 })).approved).toBe(false);
    expect((await ask(`among${type}`, other)).data.x).toBe(1);
    // Sent by someone else, the same spellings do write that row.
    for (const id of kind === 'PostgreSQL' ? accepted : [mine]) {
      expect((await ask(`approve${type}`, id, user(other))).data.x).toBe(1);
    }
  });

  test.each(types)('a filter leaves out every spelling of the %s', async (type) => {
    for (const id of someOf(spellings, kind + type)) {
      expect(await shown(`text${type}`, id)).toEqual(texts.slice(spellings.length));
      expect(await shown(`uuid${type}`, ['a', id])).toEqual(texts.slice(1));
    }
  });

  test('a String that is no UUID is compared exactly', async () => {
    expect(await shown('textString', 'a-b')).toEqual(texts.filter((text) => text !== 'a-b'));
  });

  test('an adapter that does not know `uuids` leaves out the usual spellings', async () => {
    const passes = (test: ValueTest, text: string): boolean => {
      if ('tests' in test)
        return test.tests[test.kind === 'or' ? 'some' : 'every']((each) => passes(each, text));
      if (test.kind !== 'notIn') return false;
      return !test.values.includes(test.anySpelling ? text.toLowerCase() : text);
    };
    for (const id of spellings) {
      const filter: Json = await app.service.filterFor({}, 'Query.textString', { args: { id } });
      expect([...usual, other].filter((text) => passes(filter.condition.test, text))).toEqual([
        other,
      ]);
    }
  });

  test('a fetched record is not "not found" for another spelling of its key', async () => {
    const codes = async (id: string) =>
      (await app.ask(`{ fetched(ids: ["${mine}", "${id}"]) }`, user(1))).codes;
    expect(await codes(other)).toEqual([]);
    for (const id of spellings.slice(1)) expect(await codes(id)).toEqual(['FORBIDDEN']);
  });

  // SQLite compares long decimals as floats.
  if (kind === 'PostgreSQL') {
    test('a filter compares a long decimal as a number', async () => {
      expect(await shown('same')).toEqual(['1']);
      expect(await shown('differing')).toEqual([`${long}0`]);
    });
  }
});
