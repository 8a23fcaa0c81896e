import { execFile } from 'node:child_process';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { Args, Query, Resolver } from '@nestjs/graphql';
import { GraphQLScalarType } from 'graphql';
import { arg, currentUser, parent, PreOpPolicy } from 'nestjs-absinthe-permission';
import { start, type App } from '../support/app.js';
import { IS_FULL_RUN } from '../support/cases.js';
import { user, type Reply } from '../support/client.js';
import { root } from '../support/compile.js';
import { schemaFirst } from '../support/schema-first.js';

const times = <T>(length: number, make: (index: number) => T) =>
  Array.from({ length }, (_, index) => make(index));
const aliases = (count: number, field: (index: number) => string) =>
  times(count, (index) => `a${index}: ${field(index)}`).join(' ');
const range = (length: number) => times(length, (index) => index);

const calls = { judged: 0, read: 0 };
beforeEach(() => void Object.assign(calls, { judged: 0, read: 0 }));

// The getter is not enumerable, so that a copy of the record does not count as a judgement.
const doc = (id: unknown) =>
  Object.defineProperty({ id }, 'ownerId', {
    get() {
      calls.judged++;
      return id === -1 ? 2 : 1;
    },
  });
const Counted = new GraphQLScalarType({
  name: 'Counted',
  parseValue: () => ({
    get content() {
      return ++calls.read && 1;
    },
  }),
});

const needed = { requiredPermission: 'p' };
const editing = (inputKey: string) => ({ requireAction: { action: 'Doc#edit', inputKey } });
const boot = (options: object = {}) =>
  start(
    schemaFirst(
      `scalar JSON scalar Counted
      input Wrapper { ids: [Int!]! tag: Int }
      input Item { id: Int secret: Int }
      type Doc { id: Int }
      type Row { keys(ids: [Int!]!): Int own(ids: [Int!]!): Int named(name: String): Int }
      type Query {
        keys(ids: [Int!]!, unread: Counted): Int
        wrapped(input: Wrapper!): Int
        rows(count: Int!): [Row!]!
      }
      type Mutation { bulk(items: [Item!]!): Int }`,
      {
        fetchers: { Doc: { fetchMany: ({ values }: { values: unknown[] }) => values.map(doc) } },
        rules: {
          Doc: { actions: { edit: [{ ownerId: currentUser('id') }] } },
          'Query.keys': editing('ids'),
          'Query.wrapped': editing('input.ids'),
          'Row.keys': editing('ids'),
          'Row.own': { preOpPolicies: [{ ids: parent('id'), ...needed }] },
          'Row.named': { postOpPolicies: [{ name: arg('name'), ...needed }] },
          'Item.id': { requireAction: 'Doc#edit' },
          'Item.secret': needed,
          'Mutation.bulk': {
            ...editing('items.id'),
            preOpPolicies: [{ 'items.id': { lt: 0 }, ...needed }],
          },
        },
        ...options,
      },
      {
        Counted,
        Query: {
          rows: (_: unknown, { count }: { count: number }) =>
            times(count, () => ({ id: -1, name: 'a', keys: 1, own: 1, named: 1 })),
        },
      },
    ),
  );

const LIMIT = 'the operation needs more than 1000000 steps to check its arguments (maxLookups)';
const ofKeys = (fields: string) => `query($v: [Int!]!) { ${fields} }`;
const codesOf = ({ codes }: { codes: unknown[] }) => [...new Set(codes)];

describe('a repeated value', () => {
  test('is judged once for each distinct key, in aliases and fragments', async () => {
    const app = await boot();
    const query = `${ofKeys('...all')} fragment all on Query { ${aliases(100, () => 'keys(ids: $v)')} }`;
    const { codes } = await app.ask(query, user(1), { v: times(2000, (index) => index % 2) });
    expect([codes, calls.judged]).toEqual([[], 2]);
  });

  test('does not lend its verdict to an alias with other keys', async () => {
    const app = await boot();
    const query = '{ a: keys(ids: [1, 1]) b: keys(ids: [1, -1]) c: keys(ids: [1, 1]) }';
    expect((await app.ask(query, user(1))).data).toEqual({ a: 1, b: null, c: 1 });
  });

  test('is not touched if no rule reads it', async () => {
    const app = await boot();
    const query = `query($v: Counted) { ${aliases(10, () => 'keys(ids: [1], unread: $v)')} }`;
    expect([(await app.ask(query, user(1), { v: 1 })).codes, calls.read]).toEqual([[], 0]);
  });

  test('stops at the limit inside differing wrappers, before any look-up', async () => {
    const app = await boot();
    const query = ofKeys(aliases(400, (tag) => `wrapped(input: { ids: $v, tag: ${tag} })`));
    const reply = await app.ask(query, user(1), { v: range(4000) });
    expect([codesOf(reply), calls.judged]).toEqual([['FORBIDDEN'], 0]);
    expect(app.logs).toEqual([expect.stringContaining(`Query.wrapped refused: ${LIMIT}`)]);
    expect((await app.ask('{ keys(ids: [1]) }', user(1))).codes).toEqual([]);
  });

  test('stops at the limit on a field of many rows, which maxLookups raises', async () => {
    const ask = (app: App) =>
      app.ask(ofKeys('rows(count: 300) { own(ids: $v) }'), user(1), { v: range(2000) });
    const app = await boot();
    expect(codesOf(await ask(app))).toEqual(['FORBIDDEN']);
    expect(app.logs).toEqual([expect.stringContaining(LIMIT)]);
    expect(codesOf(await ask(await boot({ maxLookups: 20_000 })))).toEqual([]);
  });

  test('stops at the limit if it is a long text', async () => {
    const app = await boot();
    const query = 'query($v: String) { rows(count: 2000) { named(name: $v) } }';
    await app.ask(query, user(1), { v: 'x'.repeat(90_000) });
    expect(app.logs).toEqual([expect.stringContaining(LIMIT)]);
  });
});

describe('ordinary sizes stay within the limit:', () => {
  test('10,000 keys under four rules', async () => {
    const app = await boot();
    const items = times(10_000, (index) => `{id:${index}}`).join('');
    const query = `mutation { bulk(items: [${items}]) }`;
    expect([(await app.ask(query, user(1))).codes, calls.judged]).toEqual([[], 20_000]);
  });

  test('25,000 rows with 50 keys, even with a low maxLookups', async () => {
    const app = await boot({ maxLookups: 50 });
    const query = ofKeys('rows(count: 25000) { keys(ids: $v) own(ids: $v) }');
    expect(codesOf(await app.ask(query, user(1), { v: range(50) }))).toEqual([]);
  });
});

describe('JSON that is 10,000 levels deep', () => {
  const Json = new GraphQLScalarType({ name: 'Json', serialize: () => 1 });
  const promote = {
    transform: (data: { role?: string }) => Object.assign(data, { role: data.role?.trim() }),
  };
  @Resolver()
  class Deep {
    @PreOpPolicy({ 'data.role': 'admin', ...needed }, { 'data.list': 7, ...needed })
    @Query(() => Json, { nullable: true })
    echo(@Args('data', { type: () => Json }, promote) data: { list?: unknown }) {
      return data.list ?? 1;
    }
  }
  let app: App;
  beforeAll(async () => void (app = await start({ providers: [Deep] })));

  // `JSON.stringify` would overflow the stack.
  const send = async (data: string) => {
    const query = 'query($v: Json!) { a: echo(data: $v) b: echo(data: $v) }';
    const body = `{"query":"${query}","variables":{"v":${data}}}`;
    const headers = { 'content-type': 'application/json', 'x-user': '{"id":1}' };
    const response = await fetch(`${app.url}/graphql`, { method: 'POST', headers, body });
    const { errors = [] } = (await response.json()) as Partial<Reply>;
    return errors.map(({ extensions }) => extensions?.code);
  };
  const objects = `${'{"a":'.repeat(10_000)}1${'}'.repeat(10_000)}`;
  const lists = (core: number) => `${'['.repeat(10_000)}${core}${']'.repeat(10_000)}`;

  test('is judged to its bottom', async () => {
    expect(await send(`{"rest":${objects},"list":${lists(8)}}`)).toEqual([]);
    expect(await send(`{"list":${lists(7)}}`)).toEqual(['FORBIDDEN', 'FORBIDDEN']);
  });

  test('is judged again when a pipe changes it in place', async () => {
    expect(await send(`{"rest":${objects},"role":" admin "}`)).toEqual(['FORBIDDEN', 'FORBIDDEN']);
  });
});

if (IS_FULL_RUN) {
  test('the large requests of the benchmark end in a heap of 256 MB', async () => {
    const hooks = pathToFileURL(`${root}test/support/from-source.js`);
    const register = `import { register } from 'node:module'; register(${JSON.stringify(hooks)});`;
    const { stdout } = await promisify(execFile)(process.execPath, [
      '--max-old-space-size=256',
      `--import=data:text/javascript,${encodeURIComponent(register)}`,
      `${root}bench/large-requests.ts`,
    ]);
    const rows = JSON.parse(stdout) as [title: string, outcome: string][];
    expect(rows.filter(([, outcome]) => outcome === 'Refused').map(([title]) => title)).toEqual([
      '400 aliases of 4,000 equal keys',
      '400 differing aliases of 4,000 distinct keys',
      '400 differing aliases of 4,000 members of `in`',
      '400 differing aliases of 20,000 objects in JSON',
      '400 aliases of 4,000 inputs with an action',
      '3,300 empty new records',
      '33,000 empty new records',
    ]);
  });
}
