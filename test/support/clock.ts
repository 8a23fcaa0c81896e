import { jest } from '@jest/globals';

/** Replaces `Date` as jest's fake timers do, and leaves the timers that databases need. */
export function fakeDate() {
  jest.useFakeTimers({
    now: new Date('2024-06-01T00:00:00Z'),
    doNotFake: [
      'hrtime',
      'nextTick',
      'performance',
      'queueMicrotask',
      'setImmediate',
      'clearImmediate',
      'setInterval',
      'clearInterval',
      'setTimeout',
      'clearTimeout',
    ],
  });
}
