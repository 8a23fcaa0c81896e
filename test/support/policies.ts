import type { Facts } from '../../lib/policy/facts.js';
import { parsePolicy } from '../../lib/policy/parse-policy.js';
import { Rule } from '../../lib/policy/rule.js';

/** The `remoteContext` that looks a record up by the `id` of the subject. */
export const byId = (fetcherKey: string, fields: object, more: object = {}, inputKey = 'id') =>
  ({ config: { fetcherKey, remoteKey: 'id', inputKey }, fields, ...more }) as never;

/** A rule with no schema behind it. */
export function looseRule(clauses: object, phase: 'pre-op' | 'post-op') {
  const policy = parsePolicy(
    { requiredPermission: 'p', ...clauses },
    {
      phase,
      knownPermissions: undefined,
      fetcherKeys: new Set(),
      report: (message) => {
        throw new Error(message);
      },
      bind: (named, keys) => {
        const source = named !== 'subject' ? named : phase === 'pre-op' ? 'args' : 'value';
        const isId = source === 'args' && /^ids?$/.test(keys.join());
        return {
          path: {
            source,
            keys,
            inSubject: named === 'subject',
            isId,
            isObject: false,
            hasDefault: [],
          },
          literal: (value) => ({ kind: 'literal', value, label: String(value) }),
        };
      },
    },
  );
  return new Rule(policy, phase, 'test', () => undefined);
}

export const factsOf = (given: Partial<Facts>): Facts => ({
  args: {},
  sentArgs: given.args ?? {},
  parent: undefined,
  value: undefined,
  user: undefined,
  record: undefined,
  permissions: new Set(),
  trace: undefined,
  surroundings: { context: {}, lists: new Map(), lookUp: () => Promise.resolve('unknown') },
  ...given,
});
