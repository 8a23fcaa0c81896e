import { beforeEach, describe, expect, test } from '@jest/globals';
import { Inject, Injectable, Module, Scope, ValidationPipe } from '@nestjs/common';
import {
  Args,
  CONTEXT,
  Field,
  ID,
  Int,
  Mutation,
  ObjectType,
  Query,
  Resolver,
} from '@nestjs/graphql';
import {
  currentUser,
  Fetched,
  Fetcher,
  PostOpPolicy,
  PreOpPolicy,
  type BatchLookup,
  type FetchFunction,
  type Lookup,
  type PolicyFetcher,
} from 'nestjs-absinthe-permission';
import { start, type Setup } from '../../support/app.js';
import { user } from '../../support/client.js';
import { byId } from '../../support/apps/policies.js';

type Row = { id: number; state: string; ownerId: number };
let rows: Row[];
let ran: unknown[];
let fetched: unknown[];
beforeEach(() => {
  rows = [
    { id: 1, state: 'OPEN', ownerId: 1 },
    { id: 2, state: 'CLOSED', ownerId: 1 },
    { id: 3, state: 'OPEN', ownerId: 2 },
  ];
  ran = [];
  fetched = [];
});
const find = ({ value }: Lookup) => {
  fetched.push(value);
  const row = rows.find(({ id }) => id === Number(value));
  return row && { ...row };
};

const isClosed = {
  remoteContext: byId('rows', { state: 'CLOSED' }, { extras: { model: 'Row' } }),
  requiredPermission: 'reopen',
};
const id = Args('id', { type: () => ID, nullable: true });
const ids = Args('ids', { type: () => [ID] });

@ObjectType()
class Receipt {
  @Field(() => Int) id!: number;
}

@Resolver()
class Rows {
  @Query(() => Int) ping() {
    return 1;
  }
  @PreOpPolicy(isClosed) @Mutation(() => Int, { nullable: true }) edit(@id key: string) {
    return ran.push(key);
  }
  @PreOpPolicy(isClosed)
  @PostOpPolicy(isClosed)
  @Mutation(() => Receipt, { nullable: true })
  close(@id key: string) {
    return Object.assign(
      rows.find((row) => row.id === +key)!,
      { state: 'CLOSED' },
    );
  }
  @PreOpPolicy({
    force: true,
    remoteContext: byId(
      'rows',
      { state: 'CLOSED' },
      { ifNotFound: 'skip', requiredPermission: 'reopen' },
    ),
  })
  @Mutation(() => Int)
  upsert(@id key: string, @Args('force') _force: boolean) {
    return ran.push(key);
  }
  @PreOpPolicy({
    $not: { remoteContext: byId('rows', { ownerId: currentUser('id') }, {}, 'ids') },
    requiredPermission: 'any',
  })
  @Mutation(() => Int)
  remove(@ids _keys: string[], @Fetched('rows') records: Row[]) {
    return ran.push(records);
  }
  @PreOpPolicy(isClosed, {
    remoteContext: byId(
      'rows',
      { ownerId: { neq: currentUser('id') } },
      { extras: { model: 'Row' } },
    ),
    requiredPermission: 'any',
  })
  @Mutation(() => Int)
  touch(@Fetched('rows') record: Row, @id _key: string) {
    return ran.push(record);
  }
  @PostOpPolicy(isClosed) @Query(() => [Receipt], { nullable: 'itemsAndList' }) receipts() {
    return rows;
  }
}

const boot = (setup: Setup = {}) =>
  start({
    options: { fetchers: { rows: find } },
    ...setup,
    providers: [Rows, ...(setup.providers ?? [])],
  });

describe('the forms of a fetcher', () => {
  @Injectable()
  class Store {
    find = find;
  }
  @Fetcher('rows')
  class Decorated implements PolicyFetcher<Row> {
    constructor(private readonly store: Store) {}
    async fetch(lookup: Lookup) {
      return this.store.find(lookup);
    }
  }
  @Injectable()
  class Plain {
    fetch(lookup: Lookup) {
      return find(lookup);
    }
  }
  @Fetcher('rows')
  class Many {
    fetchMany({ values }: BatchLookup) {
      return values.map((value) => find({ key: 'id', value })).reverse();
    }
  }
  @Injectable({ scope: Scope.TRANSIENT })
  @Fetcher('rows')
  class Transient {
    fetch = find;
  }
  @Module({ providers: [Store, Decorated] })
  class Feature {}

  test.each<[string, Setup]>([
    ['a function', {}],
    ['a provider of another module', { options: {}, imports: [Feature] }],
    ['a class that is a provider', { options: { fetchers: { rows: Plain } }, providers: [Plain] }],
    ['a class that is none', { options: { fetchers: { rows: Plain } } }],
    [
      'a decorated class that is also listed',
      { options: { fetchers: { rows: Decorated } }, imports: [Feature] },
    ],
    [
      'a value in place of the class',
      { options: {}, providers: [{ provide: Decorated, useValue: { fetch: find } }] },
    ],
    ['fetchMany alone', { options: {}, providers: [Many] }],
    ['a transient provider', { options: {}, providers: [Transient] }],
  ])('%s', async (_, setup) => {
    const app = await boot(setup);
    expect([(await app.ask('mutation { edit(id: 2) }', user(1))).codes, ran]).toEqual([
      ['FORBIDDEN'],
      [],
    ]);
    expect([(await app.ask('mutation { edit(id: 1) }', user(1))).codes, ran]).toEqual([[], ['1']]);
  });

  test('a request-scoped fetcher is the instance that the handler gets', async () => {
    @Fetcher('rows')
    @Injectable({ scope: Scope.REQUEST })
    class PerRequest {
      seen: unknown[] = [];
      constructor(@Inject(CONTEXT) private readonly context: { req: { user: { id: number } } }) {}
      fetch(lookup: Lookup) {
        this.seen.push(this.context.req.user.id);
        return find(lookup);
      }
    }
    @Resolver()
    class Scoped {
      constructor(private readonly fetcher: PerRequest) {}
      @PreOpPolicy(isClosed) @Query(() => [Int]) seen(@id _key: string) {
        return this.fetcher.seen;
      }
    }
    const app = await boot({ options: {}, providers: [PerRequest, Scoped] });
    for (const caller of [5, 6])
      expect((await app.ask('{ seen(id: 1) }', user(caller))).data).toEqual({ seen: [caller] });
    expect((await app.ask('mutation { edit(id: 2) }', user(1))).codes).toEqual(['FORBIDDEN']);
  });

  test('fetch gets five parameters', async () => {
    let given: unknown[] = [];
    const app = await boot({
      options: { fetchers: { rows: (...all) => ((given = all), rows[0]) } },
    });
    await app.ask('mutation { edit(id: 1) }', user(9));
    expect(given).toEqual([
      { key: 'id', value: '1' },
      isClosed,
      { id: '1' },
      expect.objectContaining({ req: expect.anything() }),
      { model: 'Row' },
    ]);
  });
});

test.each([
  ['the permission is held', 'edit(id: 2)', ['reopen'], true, []],
  ['another clause is false', 'upsert(id: 2, force: false)', [], true, []],
  ['the key is omitted', 'edit', [], false, []],
  ['the key is null, even with skip', 'upsert(id: null, force: true)', [], false, []],
  ['no record is found', 'edit(id: 9)', [], false, ['9']],
  ['no record is found, with skip', 'upsert(id: 9, force: true)', [], true, ['9']],
  ['a record is found, with skip', 'upsert(id: 2, force: true)', [], false, ['2']],
  ["all keys are the caller's", 'remove(ids: [1, 2, 1])', [], true, ['1', '2']],
  ['one key is foreign', 'remove(ids: [1, 3])', [], false, ['1', '3']],
  ['there are no keys', 'remove(ids: [])', [], false, []],
])('when %s', async (_, field, permissions, allowed, lookups) => {
  const { codes } = await (await boot()).ask(`mutation { ${field} }`, user(1, ...permissions));
  expect([codes, ran.length, fetched]).toEqual(
    allowed ? [[], 1, lookups] : [['FORBIDDEN'], 0, lookups],
  );
});

test('@Fetched shares the look-up, and makes it when no policy had to', async () => {
  const app = await boot({
    before: (nest) => nest.useGlobalPipes(new ValidationPipe({ transform: true })),
  });
  await app.ask('mutation { touch(id: 1) }', user(1));
  await app.ask(
    'mutation { a: touch(id: 2) b: touch(id: 9) remove(ids: [3, 9]) }',
    user(1, 'any', 'reopen'),
  );
  expect(ran).toEqual([rows[0], rows[1], null, [rows[2], null]]);
  expect(fetched).toEqual(['1', '2', '9', '3', '9']);
});

test('a write is seen by its own post-op policy, the next mutation and the next request', async () => {
  const app = await boot();
  const { data, errors } = await app.ask(
    'mutation { a: close(id: 1) { id } b: edit(id: 1) }',
    user(1),
  );
  expect([data, errors.map(({ path }) => path), ran]).toEqual([{ a: null, b: null }, [['b']], []]);
  rows[0]!.state = 'OPEN';
  expect((await app.ask('mutation { edit(id: 1) }', user(1))).codes).toEqual([]);
});

test('the operations of an HTTP batch share no look-up', async () => {
  const app = await boot({ graphql: { allowBatchedHttpRequests: true } });
  const body = JSON.stringify(Array(2).fill({ query: '{ receipts { id } }' }));
  await fetch(`${app.url}/graphql`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body,
  });
  expect(fetched.sort()).toEqual([1, 1, 2, 2, 3, 3]);
});

test.each<[string, FetchFunction, string]>([
  [
    'throws',
    () => {
      throw new Error('db password\nforged line');
    },
    '"db password\\nforged line"',
  ],
  ['rejects with no Error', () => Promise.reject('db password'), 'db password'],
  ['hangs', () => new Promise(() => undefined), 'timed out after 30 ms'],
  ['gives a list', () => [], 'expected a record or null, got a list'],
])(
  'a fetcher that %s lets nothing through, and only the log says why',
  async (_, fetcher, cause) => {
    const app = await boot({ options: { fetchers: { rows: fetcher }, fetchTimeout: 30 } });
    for (const query of [
      'mutation { edit(id: 1) }',
      'mutation { upsert(id: 1, force: true) }',
      '{ receipts { id } }',
    ]) {
      const reply = await app.ask(query, user(1));
      expect([reply.codes, Object.values(reply.data ?? {}).filter(Boolean), ran]).toEqual([
        ['INTERNAL_SERVER_ERROR'],
        [],
        [],
      ]);
      expect(reply.text).not.toMatch(/password|timed out|expected/);
    }
    expect((await app.ask('mutation { touch(id: 1) }', user(1, 'any', 'reopen'))).codes).toEqual([
      'INTERNAL_SERVER_ERROR',
    ]);
    expect([ran, app.logs]).toEqual([[], Array(4).fill(expect.stringContaining(cause))]);
  },
);

describe('pairing what fetchMany returns, under ifNotFound: skip', () => {
  @Resolver()
  class Bulk {
    @PreOpPolicy({
      remoteContext: byId('loose', { state: 'CLOSED' }, { ifNotFound: 'skip' }, 'ids'),
      requiredPermission: 'p',
    })
    @Query(() => Int)
    bulk(@ids _keys: string[]) {
      return 1;
    }
  }
  const open = (key: unknown) => ({ id: key, state: 'OPEN' });
  test.each([
    ['a value with no record is missing', ['1', '2'], [open(1)], true],
    ['no records at all', ['1'], [], true],
    ['a padded number pairs with a numeric key', ['01'], [open(1)], true],
    ['a record that pairs with nothing', ['abc', 'x'], [open('zzz')], false],
    ['a record without its key', ['1'], [{ state: 'OPEN' }], false],
    ['another spelling beside the true one', ['7', '07'], [open('7')], false],
    ['another case or padding beside the true one', ['abc', 'ABC '], [open('abc')], false],
    ['text that a database might cast', ['1', '1x'], [open(1)], false],
    ['two records that disagree', ['1'], [open(1), { id: 1, state: 'CLOSED' }], false],
  ])('%s', async (_, keys, records, allowed) => {
    @Fetcher('loose')
    class Loose {
      fetchMany() {
        return records;
      }
    }
    const app = await start({ providers: [Bulk, Loose] });
    expect(
      (await app.ask('query($k: [ID!]!) { bulk(ids: $k) }', user(1), { k: keys })).codes,
    ).toEqual(allowed ? [] : ['FORBIDDEN']);
  });
});
