import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { allOf, anyOf, currentUser, fromContext, now } from 'nestjs-absinthe-permission';
import { start } from '../support/app.js';
import { user } from '../support/client.js';
import { judging, truths } from '../support/apps/rows.js';
import { among, schemaFirst } from '../support/schema-first.js';

const me = currentUser('id');
const SCHEMA = 'type Row { id: Int } type Query { rows: [Row] }';

async function listing(rule: object, rows: object[], graphql: object = {}) {
  const setup = schemaFirst(SCHEMA, { rules: { Row: rule } }, { Query: { rows: () => rows } });
  const app = await start({ ...setup, graphql: { ...setup.graphql, ...graphql } });
  const ids = async (caller?: ReturnType<typeof user>) =>
    (await app.ask('{ rows { id } }', caller)).data.rows.map(({ id }: { id: number }) => id);
  return { app, ids };
}

describe('$unless', () => {
  const rows = [{ id: 1, ownerId: 1 }, { id: 2, ownerId: 2 }, { id: 3 }];

  test('without requiredPermission nobody is exempt, and unknown grants nothing', async () => {
    const { app, ids } = await listing({ postOpPolicies: [{ $unless: { ownerId: me } }] }, rows);
    expect([await ids(user(1, 'all')), await ids()]).toEqual([[1], []]);
    expect(app.service.audit().protected[0]?.rules[0]?.requiredPermission).toEqual({ anyOf: [] });
  });

  test('with requiredPermission its holder is exempt', async () => {
    const policy = { $unless: [{ ownerId: me }, { id: 2 }], requiredPermission: 'all' };
    const { ids } = await listing({ postOpPolicies: [policy] }, rows);
    expect([await ids(user(1)), await ids(user(1, 'all'))]).toEqual([
      [1, 2],
      [1, 2, 3],
    ]);
  });

  test('is ANDed with the clauses beside it', async () => {
    const { ids } = await listing(
      { postOpPolicies: [{ id: { lt: 3 }, $unless: { ownerId: me } }] },
      rows,
    );
    expect(await ids(user(2))).toEqual([2, 3]);
  });

  test('$has takes anyOf and allOf', async () => {
    const $unless = { $has: anyOf('a', allOf('b', 'c')), id: 1 };
    const { ids } = await listing({ postOpPolicies: [{ $unless }] }, rows);
    const seen = await Promise.all([user(1, 'a'), user(1, 'b'), user(1, 'b', 'c')].map(ids));
    expect(seen).toEqual([[1], [], [1]]);
  });

  test.each([
    [[], []],
    [[{}], [1, 2, 3]],
  ])('the grants %j show %j to nobody', async (read, expected) => {
    expect(await (await listing({ actions: { read } }, rows)).ids()).toEqual(expected);
  });
});

test('$and keeps both of two shared clauses that have the same key', async () => {
  const [notMine, notPublic] = [{ $not: { ownerId: me } }, { $not: { public: true } }];
  const rows = [
    { ownerId: 1, public: false },
    { ownerId: 2, public: true },
    { ownerId: 2, public: false },
  ];
  expect(await truths({ $and: [notMine, notPublic] }, rows)).toEqual([false, false, true]);
});

describe('time', () => {
  afterEach(() => void jest.restoreAllMocks());
  const HOUR = 3_600_000;

  test('now() is the time of each check', async () => {
    const started = Date.now();
    const rows = [1, 3].map((id) => ({ id, endsAt: new Date(started + id * HOUR) }));
    const expiring = await listing(
      { postOpPolicies: [{ endsAt: { lt: now() }, requiredPermission: 'p' }] },
      rows,
    );
    const lenient = await listing(
      { actions: { read: [{ endsAt: { gte: { $now: -2 * HOUR } } }] } },
      rows,
    );
    const after = async (hours: number) => {
      jest.spyOn(Date, 'now').mockReturnValue(started + hours * HOUR);
      return [await expiring.ids(), await lenient.ids()];
    };
    expect(await after(0)).toEqual([
      [1, 3],
      [1, 3],
    ]);
    expect(await after(2)).toEqual([[3], [1, 3]]);
    expect(await after(4)).toEqual([[], [3]]);
    expect(await expiring.app.service.filterFor({}, 'Row')).toMatchObject({
      condition: {
        test: {
          tests: expect.arrayContaining([{ kind: 'gte', value: new Date(started + 4 * HOUR) }]),
        },
      },
    });
    expect([...expiring.app.logs, ...lenient.app.logs]).toEqual([]);
  });

  test('start-up warns of a Date that was made just then, and of no other', async () => {
    const frozen = await listing({ actions: { read: [{ endsAt: { gt: new Date() } }] } }, []);
    expect(frozen.app.logs).toEqual([expect.stringMatching(/^warn: .*endsAt.*write now\(\)/)]);
    expect((await judging({ endsAt: { gt: new Date(0) } })).app.logs).toEqual([]);
  });
});

test('fromContext reads the GraphQL context, and grants nothing where that has no value', async () => {
  let tenant: object | undefined = { id: 'b' };
  const rows = ['a', 'b', null].map((tenantId, id) => ({ id, tenantId }));
  const read = [{ tenantId: fromContext('tenant.id') }];
  const { app, ids } = await listing({ actions: { read } }, rows, { context: () => ({ tenant }) });
  expect(await ids()).toEqual([1]);
  expect(await app.service.can({ tenant: { id: 'a' } }, 'Row#read', { value: rows[0] })).toBe(true);
  tenant = undefined;
  expect(await ids()).toEqual([]);
});

describe('a resolver that loads only the selected columns', () => {
  const record = { id: 1, ownerId: 1, email: 'a@x' };
  const email = async (row: object, fetchers: object, caller = user(1)) => {
    const policy = { ownerId: { neq: me }, requiredPermission: 'p' };
    const app = await start(
      schemaFirst(
        'type Account { email: String } type Query { mine: Account }',
        { rules: { 'Account.email': { postOpPolicies: [policy] } }, fetchers },
        { Query: { mine: () => row } },
      ),
    );
    return [(await app.ask('{ mine { email } }', caller)).data.mine.email, app.logs];
  };
  const fetchers = { Account: among([record]) };

  test("is judged on the record from the type's fetcher", async () => {
    expect(await email({ id: 1, email: 'a@x' }, fetchers)).toEqual(['a@x', []]);
    expect(await email({ id: 1, email: 'a@x' }, fetchers, user(2))).toEqual([null, []]);
  });

  test.each([
    ['a fetcher of that name', { id: 1, email: 'a@x' }, { accounts: among([record]) }],
    ['an id', { email: 'a@x' }, fetchers],
  ])('without %s is unknown, and logged', async (_, row, fetchers) => {
    expect(await email(row, fetchers)).toEqual([
      null,
      [expect.stringContaining('ownerId is undefined')],
    ]);
  });

  test('is unknown if the record is gone', async () => {
    expect((await email({ id: 9, email: 'a@x' }, fetchers))[0]).toBeNull();
  });
});

describe('a diamond of 30 levels of $may', () => {
  const actions: Record<string, object[]> = { a0: [{ ownerId: me }], b0: [{ ownerId: 0 }] };
  for (let level = 1; level <= 30; level++) {
    const below = [{ $may: `a${level - 1}` }, { $may: `b${level - 1}` }];
    Object.assign(actions, { [`a${level}`]: below, [`b${level}`]: below });
  }
  actions.read = [{ $may: 'a30' }];

  test('reads a row a few times, not once for each route', async () => {
    let reads = 0;
    const row = {
      id: 1,
      get ownerId() {
        if (++reads > 1000) throw new Error('Too many reads');
        return 1;
      },
    };
    const { app, ids } = await listing({ actions }, [row]);
    expect(await ids(user(2))).toEqual([]);
    expect(reads).toBeLessThan(10);
    expect(await ids(user(1))).toEqual([1]);
    expect(String(await app.service.explain({ user: user(2) }, 'Row#a30', { value: row }))).toBe(
      'Row#a30 refused: Row#a29 is not allowed; Row#b29 is not allowed',
    );
    expect(reads).toBeLessThan(30);
    expect(app.service.audit().actions).toHaveLength(63);
  });

  test('becomes a filter that names each grant once', async () => {
    const { app } = await listing({ actions }, []);
    const filter = await app.service.filterFor({ user: user(2) }, 'Row#a30');
    let nodes = 0;
    const text = JSON.stringify(filter, (_, value) => (++nodes > 1000 ? undefined : value));
    expect(text.match(/ownerId/g)?.length).toBeLessThanOrEqual(4);
    expect(nodes).toBeLessThan(1000);
  });
});
