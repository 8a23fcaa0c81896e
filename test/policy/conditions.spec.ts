import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import { Decimal } from '@prisma/client/runtime/client';
import fc from 'fast-check';
import { equals } from '../../lib/policy/values/compare.js';
import { compareDecimals, toDecimal } from '../../lib/policy/values/decimal.js';
import { or, type Truth } from '../../lib/policy/values/compare.js';
import { ValueSet } from '../../lib/policy/values/operators.js';
import { truthOf } from '../support/apps/policies.js';

const revive = (_: string, value: Record<string, string> | null) => {
  if (value?.$bigint) return BigInt(value.$bigint);
  if (value?.$date) return new Date(value.$date);
  return value?.$objectId ? { toHexString: () => value.$objectId } : value;
};

type Case = {
  name: string;
  clauses: object;
  expect: string;
  args?: object;
  value?: object;
  user?: object;
};
const file = readFileSync(new URL('condition-cases.json', import.meta.url), 'utf8');
const cases: Case[] = JSON.parse(file, revive).cases;

class Account {
  get owner() {
    return { id: 7 };
  }
}

const more: Case[] = [
  { name: 'a getter', clauses: { 'owner.id': 7 }, value: new Account(), expect: 'true' },
  {
    name: 'a lazy relation',
    clauses: { owner: null },
    value: { owner: Promise.resolve(null) },
    expect: 'unknown',
  },
  {
    name: 'a record that is itself still to be awaited',
    clauses: { id: 1 },
    value: { id: 2, then: () => undefined },
    expect: 'unknown',
  },
  {
    name: 'an object is not null',
    clauses: { owner: null },
    value: { owner: {} },
    expect: 'false',
  },
  { name: 'NaN', clauses: { n: { neq: 1 } }, value: { n: NaN }, expect: 'unknown' },
  { name: 'infinity', clauses: { n: { gt: '9' } }, value: { n: Infinity }, expect: 'true' },
  {
    name: 'an invalid date',
    clauses: { at: { lt: '2020-01-01' } },
    value: { at: new Date(NaN) },
    expect: 'unknown',
  },
  { name: 'an ID in another case', clauses: { id: 'abc' }, args: { id: 'ABC' }, expect: 'unknown' },
  {
    name: 'an ID in another spelling',
    clauses: { id: { in: ['7'] } },
    args: { id: '0x7' },
    expect: 'unknown',
  },
  ...[
    ['7', '0_7'],
    ['7', '+0x7'],
    ['-7', '-0b111'],
    ['9007199254740993', '+9007199254740993'],
    ['9007199254740993', ' 9_007_199_254_740_993 '],
    ['9007199254740993', '0x20000000000001'],
  ].map(([id, sent]) => ({
    name: `the ID ${id} as PostgreSQL also reads it in "${sent}"`,
    clauses: { id },
    args: { id: sent },
    expect: 'unknown',
  })),
  { name: 'an ID with another sign', clauses: { id: '7' }, args: { id: '-7' }, expect: 'false' },
  {
    name: 'a reference to such an ID',
    clauses: { code: { $arg: 'id' } },
    args: { id: '07' },
    value: { code: '7' },
    expect: 'unknown',
  },
  {
    name: 'another ID',
    clauses: { id: '9007199254740992' },
    args: { id: '9007199254740993' },
    expect: 'false',
  },
  {
    name: 'operators hold for one element',
    clauses: { n: { gt: 1, lt: 5 } },
    value: { n: [0, 9] },
    expect: 'false',
  },
  {
    name: 'provided, element by element',
    clauses: { 'items.role': { provided: true, neq: 'USER' } },
    args: { items: [{}, { role: 'USER' }] },
    expect: 'false',
  },
  {
    name: 'an empty list is provided',
    clauses: { tags: { provided: true } },
    args: { tags: [] },
    expect: 'true',
  },
  {
    name: 'nothing inside it is',
    clauses: { 'tags.name': { provided: true } },
    args: { tags: [] },
    expect: 'false',
  },
  {
    name: 'a list is no single value',
    clauses: { n: { $user: 'teams' } },
    value: { n: 1 },
    user: { teams: [1] },
    expect: 'unknown',
  },
  {
    name: 'a null team is nobody’s',
    clauses: { n: { notIn: { $user: 'teams' } } },
    value: { n: null },
    user: { teams: [null] },
    expect: 'unknown',
  },
  {
    name: 'a reference inside a list',
    clauses: { n: { in: [0, { $user: 'id' }] } },
    value: { n: 7 },
    user: { id: 7 },
    expect: 'true',
  },
  { name: 'constructor is only data', clauses: { constructor: null }, args: {}, expect: 'true' },
  {
    name: '__typename is one name',
    clauses: { __typename: 'A' },
    value: { __typename: 'A' },
    expect: 'true',
  },
  { name: '$when that answers with no boolean', clauses: { $when: () => 0 }, expect: 'unknown' },
  { name: 'an async $when', clauses: { $not: { $when: async () => true } }, expect: 'false' },
];

describe('the truth of clauses', () => {
  test.each([...cases, ...more])('$name', async ({ name: _, clauses, expect: truth, ...facts }) => {
    expect(String(await truthOf(clauses, facts))).toBe(truth);
  });
});

test('decimal text orders as the numbers do', () => {
  const finite = fc.oneof(
    fc.double({ noNaN: true, noDefaultInfinity: true }),
    fc.integer({ min: -20, max: 20 }),
  );
  fc.assert(
    fc.property(finite, finite, (left, right) => {
      expect(Number(toDecimal(left)) + 0).toBe(left + 0);
      expect(Math.sign(compareDecimals(toDecimal(left)!, toDecimal(right)!))).toBe(
        Math.sign(left - right) + 0,
      );
    }),
    { seed: 1, numRuns: 2000 },
  );
});

test('an indexed list answers as a scan does', () => {
  const day = '2026-01-01';
  const value = fc.constantFrom<unknown>(
    null,
    true,
    false,
    7,
    7n,
    8,
    7.5,
    NaN,
    Infinity,
    '7',
    '07',
    '7.50',
    '0x7',
    '00000000-0000-0000-0000-000000000007',
    '00000000000000000000000000000007',
    'urn:uuid:00000000-0000-0000-0000-000000000007',
    new Decimal('7.5'),
    new Decimal('7.00000000000000000001'),
    '7.000000000000000000010',
    'a',
    'A',
    'b',
    '',
    day,
    `${day}T00:00:00Z`,
    new Date(day),
    new Date(0),
    {},
  );
  const members = fc
    .array(value, { minLength: 1, maxLength: 5 })
    .map((few) => Array(9).fill(few).flat());
  fc.assert(
    fc.property(members, value, fc.constantFrom('none', 'uuid', 'id'), (list, wanted, leeway) => {
      const scan = list.reduce<Truth>(
        (truth, member) => or(truth, equals(wanted, member, leeway)),
        false,
      );
      expect(new ValueSet(list).has(wanted, leeway)).toBe(scan);
    }),
    { seed: 1, numRuns: 5000 },
  );
});

test('two long lists from a client are compared in linear steps', async () => {
  let reads = 0;
  const counted = (hex: string) => ({ toHexString: () => (reads++, hex) });
  const list = (prefix: string) =>
    Array.from({ length: 2000 }, (_, index) => counted(prefix + index));
  const clauses = { mine: { in: { $arg: 'theirs' } } };
  expect(await truthOf(clauses, { args: { mine: list('x'), theirs: list('y') } })).toBe(false);
  expect(reads).toBeLessThanOrEqual(4 * 2000);
});
