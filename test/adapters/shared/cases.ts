import type { RowCondition, ValueTest } from 'nestjs-absinthe-permission';
import { NOON, OTHER_UUID, UUID } from './data.js';

type Value = Extract<ValueTest, { value: unknown }>['value'];

const among = (...values: Value[]): ValueTest => ({ kind: 'in', values });
const outside = (...values: Value[]): ValueTest => ({ kind: 'notIn', values, anySpelling: false });
const is = (kind: 'gt' | 'gte' | 'lt' | 'lte', value: Value): ValueTest => ({ kind, value });
const NULL: ValueTest = { kind: 'isNull' };
const NOT_NULL: ValueTest = { kind: 'isNotNull' };

const on = (kind: 'some' | 'every') => (path: string, test: ValueTest, element?: RowCondition) => ({
  kind,
  path: path.split('.'),
  test,
  element,
  declaredAt: 'The rule',
});
const [some, every] = [on('some'), on('every')];
const all = (...conditions: RowCondition[]): RowCondition => ({ kind: 'and', conditions });
const either = (...conditions: RowCondition[]): RowCondition => ({ kind: 'or', conditions });

const afterNoon = (milliseconds: number) => new Date(NOON.getTime() + milliseconds);
const highByFirst = [some('score', among(9)), some('authorId', among(1))];

/** Conditions, and the ids of the rows that satisfy each. */
export const CONDITIONS: [name: string, condition: RowCondition, ids: number[]][] = [
  ['null', some('n', NULL), [4]],
  ['not null', some('n', NOT_NULL), [1, 2, 3]],
  ['null in a required column', some('id', NULL), []],
  ['null is not outside a list', some('n', outside(1)), [2, 3]],
  ['one test or another', some('n', { kind: 'or', tests: [NULL, among(2)] }), [3, 4]],
  ['two tests', some('n', { kind: 'and', tests: [is('gt', -1), is('lt', 2)] }), [1]],
  ['two conditions', all(some('n', is('gt', 0)), some('flag', NULL)), [3]],
  ['one condition or another', either(some('n', among(2)), some('flag', among(true))), [1, 3]],
  ['"or" of what nothing passes', either(some('n', among(1.5)), some('id', NULL)), []],

  ['an integer above a fraction', some('n', is('gt', -1.5)), [1, 2, 3]],
  ['an integer from a fraction', some('n', is('gte', 1.5)), [3]],
  ['an integer below a fraction', some('n', is('lt', 1.5)), [1, 2]],
  ['an integer up to a fraction', some('n', is('lte', -1.5)), []],
  ['an integer from itself', some('n', is('gte', 1)), [1, 3]],
  ['an integer up to itself', some('n', is('lte', 1)), [1, 2]],
  ['an integer below a bound out of range', some('n', is('lt', 1e30)), [1, 2, 3]],
  ['an integer among what it cannot hold', some('n', among(1.5, 40_000, 2)), [3]],
  ['an integer outside what it cannot hold', some('n', outside(1.5, 40_000)), [1, 2, 3]],
  ['an integer among numeric text', some('n', among('1', 'x')), [1]],
  ['an integer outside what is no number', some('n', outside(1, 'x')), []],
  ['a big integer', some('big', among(5_000_000_000n)), [1]],
  ['a decimal', some('price', among(-0.25)), [2]],
  ['a decimal below a finer bound', some('price', is('lt', '1.5000000000000000000001')), [1, 2]],
  ['a decimal from a finer bound', some('price', is('gte', '1.5000000000000000000001')), []],
  ['a float', some('ratio', among(0.1)), [1]],
  ['a float above a finer bound', some('ratio', is('gt', '1.9999999999999999999999')), [2]],
  ['a float up to a finer bound', some('ratio', is('lte', '1.9999999999999999999999')), [1]],

  ['false', some('flag', among(false)), [2]],
  ['not false', some('flag', outside(false)), [1]],
  ['either boolean', some('flag', among(true, false)), [1, 2]],
  ['neither boolean', some('flag', outside(true, false)), []],
  ['a boolean is no number', some('flag', among(1)), []],
  ['an enum among members and others', some('level', among('HIGH', 'high', 'low')), [1]],
  ['an enum outside members and others', some('level', outside('HIGH', 'other')), [2]],
  ['an enum among no member', some('level', among('other')), []],

  ['text, in its case', some('text', among('a')), [1]],
  ['other text, in its case', some('text', outside('a')), [2, 3]],
  ['a UUID among other text', some('uuid', among(UUID, 'abc')), [1]],
  ['a UUID outside other text', some('uuid', outside(UUID, 'abc')), [2]],

  ['an instant', some('at', among(NOON)), [1]],
  ['an instant a millisecond off', some('at', among(afterNoon(1))), []],
  ['after an instant', some('at', is('gt', NOON)), [2]],
  ['from an instant', some('at', is('gte', NOON)), [1, 2]],
  ['before an instant', some('at', is('lt', NOON)), []],
  ['up to an instant', some('at', is('lte', NOON)), [1]],
  ['a day at its midnight', some('day', among(new Date('2026-01-02'))), [1]],
  ['a day at another time', some('day', among(NOON)), []],
  ['a day before a time in it', some('day', is('lt', NOON)), [1]],
  ['a day from a time in it', some('day', is('gte', NOON)), [2]],
  ['a day after the first date', some('day', is('gt', new Date(-8e15))), [1, 2]],

  ['a related row', some('owner', NOT_NULL), [1, 2]],
  ['a related key', some('owner.id', among(2)), [2]],
  ['null in a related row, or no such row', some('owner.rank', NULL), [2, 3, 4]],
  ['some value of a list', some('remarks.score', among(9)), [1, 2]],
  ['every value, which null and no value fail', every('remarks.score', among(9)), [2]],
  ['every value is null, or there is none', every('remarks.score', NULL), [3, 4]],
  ['two paths may mean two elements', all(...highByFirst.map(inRemarks)), [1, 2]],
  ['one element passes both', some('remarks', NULL, all(...highByFirst)), [2]],
  ['every element, or there is none', every('remarks', NULL, all(...highByFirst)), [2, 4]],
];

function inRemarks(condition: ReturnType<typeof some>): RowCondition {
  return { ...condition, path: ['remarks', ...condition.path] };
}

/** A condition that no adapter can express. */
export const ON_NO_COLUMN = some('nonsense', among(1));

/** Keys, among them some that the column cannot hold, and the ids of the rows that they find. */
export const LOOKUPS: [key: string, values: unknown[], ids: number[]][] = [
  ['id', [], []],
  ['id', [1, '1', 2n, 99], [1, 2]],
  ['id', ['abc', '', 1.5, '3000000000', '99999999999999999999', true, null], []],
  // A handler's own query may find these rows, so they must not count as "not found".
  ['id', ['+1', '2nd', '0x3'], [1, 2, 3]],
  ['n', ['1', 40_000], [1]],
  ['big', ['5000000000', String(2n ** 63n)], [1]],
  ['price', ['1.50', 'x'], [1]],
  ['level', ['HIGH', 'low'], [1]],
  ['text', ['a\0', '\ud800'], []],
  ['text', ['\ufffd'], [3]],
  ['uuid', [OTHER_UUID, 'abc', 7], [2]],
  ['at', [NOON, 'x'], [1]],
  ['day', ['2026-01-03', 'x'], [2]],
];
