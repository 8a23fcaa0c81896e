// What every adapter must pass. A new one adds a harness, and a line to ADAPTERS.
import 'reflect-metadata';
import {
  afterAll,
  afterEach,
  beforeAll,
  beforeEach,
  describe,
  expect,
  jest,
  test,
} from '@jest/globals';
import type { RowCondition, RowFilter } from 'nestjs-absinthe-permission';
import { fakeDate } from '../../support/clock.js';
import { DATABASES } from '../../support/databases.js';
import { MONGODB } from '../../support/mongodb.js';
import { PROVIDERS } from '../../support/prisma.js';
import { CONDITIONS, LOOKUPS, ON_NO_COLUMN } from './cases.js';
import { ROWS } from './data.js';
import { idsOf, type Harness } from './harness.js';
import { openMongooseHarness } from './mongoose-harness.js';
import { openPrismaHarness } from './prisma-harness.js';
import { openTypeormHarness } from './typeorm-harness.js';

const ADAPTERS = [
  ...DATABASES.map((on) => ({ name: 'TypeORM', on, open: () => openTypeormHarness(on) })),
  ...PROVIDERS.map((on) => ({ name: 'Prisma', on, open: () => openPrismaHarness(on) })),
  ...MONGODB.map((on) => ({ name: 'Mongoose', on, open: openMongooseHarness })),
];

const IDS = idsOf(ROWS);
const EVERYTHING: RowFilter = { kind: 'everything', relations: [] };
const filterOf = (condition: RowCondition) =>
  ({ kind: 'condition', condition, relations: [] }) as const;
const sorted = (ids: number[]) => ids.toSorted((a, b) => a - b);

describe.each(ADAPTERS)('$name on $on', ({ open }) => {
  let harness: Harness;
  beforeAll(async () => void (harness = await open()));
  beforeEach(() => harness.reset());
  afterAll(() => harness.close());

  async function expectRows(filter: RowFilter, ids: number[]) {
    expect(sorted(await harness.read(filter))).toEqual(ids);
    expect(sorted(await harness.update(filter))).toEqual(ids);
    await harness.remove(filter);
    expect(sorted(await harness.read(EVERYTHING))).toEqual(IDS.filter((id) => !ids.includes(id)));
  }
  async function fetched(key: string, values: unknown[]) {
    return sorted(idsOf(await harness.fetcher.fetchMany!({ key, values }, {}, {})));
  }
  async function matching(key: string, values: unknown[], condition: RowCondition) {
    const lookup = { key, values, filter: filterOf(condition) };
    const records = await harness.fetcher.fetchMatching!(lookup, {}, {});
    return records && sorted(idsOf(records));
  }

  describe('filters', () => {
    test('everything', () => expectRows(EVERYTHING, IDS));
    test('nothing', () => expectRows({ kind: 'nothing', relations: [] }, []));

    test.each(CONDITIONS)('%s', async (_, condition, ids) => {
      expect(await matching('id', IDS, condition)).toEqual(ids);
      await expectRows(filterOf(condition), ids);
    });

    test.each(['read', 'update', 'remove'] as const)('%s refuses a bad filter', async (method) => {
      const run = async (filter: unknown) => harness[method](filter as RowFilter);
      await expect(run(filterOf(ON_NO_COLUMN))).rejects.toThrow(/^The rule .*"nonsense"/);
      await expect(run(Promise.resolve(EVERYTHING))).rejects.toThrow('Await it first');
      await expect(run(undefined)).rejects.toThrow('Expected the filter');
    });
  });

  describe("under jest's fake Date", () => {
    beforeEach(fakeDate);
    afterEach(() => void jest.useRealTimers());

    const onTimes = CONDITIONS.filter(
      ([, each]) => 'path' in each && ['at', 'day'].includes(each.path[0]!),
    );
    test.each(onTimes)('%s', (_, condition, ids) => expectRows(filterOf(condition), ids));
  });

  describe('fetchers', () => {
    const hasId: RowCondition = { ...ON_NO_COLUMN, path: ['id'], test: { kind: 'isNotNull' } };

    test.each(LOOKUPS)('by %s, case %#', async (key, values, ids) => {
      expect(await fetched(key, values)).toEqual(ids);
    });

    test('more keys than one query takes', async () => {
      const others = Array.from({ length: 70_000 }, (_, index) => index + 100);
      expect(await fetched('id', [1, ...others, 4])).toEqual([1, 4]);
    });

    test('a key that is no column gets a suggestion', async () => {
      await expect(fetched('levl', ['LOW'])).rejects.toThrow('Did you mean "level"?');
    });

    test('fetchMany loads the relations that it is asked for', async () => {
      const lookup = { key: 'id', values: [2], relations: ['owner', 'remarks', 'nonsense'] };
      expect(await harness.fetcher.fetchMany!(lookup, {}, {})).toMatchObject([
        { id: 2, owner: { id: 2 }, remarks: [{ score: 9 }] },
      ]);
    });

    test('fetchMatching gives only rows that it is asked for', async () => {
      expect(await matching('id', [2, 'abc', 99], hasId)).toEqual([2]);
    });

    test('fetchMatching declines a key that is not unique, and what it cannot express', async () => {
      expect(await matching('n', [1], hasId)).toBeUndefined();
      expect(await matching('id', [1], ON_NO_COLUMN)).toBeUndefined();
    });
  });
});
