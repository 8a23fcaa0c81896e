import { runInNewContext } from 'node:vm';
import { expect, test } from '@jest/globals';
import { linkKey } from '../../../lib/records/stored/stored-row.js';

// Under jest, a date that Node or a native driver makes is no instance of the test's `Date`.
const foreignDate = (time: number) => runInNewContext(`new Date(${time})`);

test('a date names the same record of a tree whichever Date made it', () => {
  expect(linkKey([foreignDate(1)])).toBe(linkKey([new Date(1)]));
  expect(linkKey([foreignDate(1)])).not.toBe(linkKey([foreignDate(2)]));
});
