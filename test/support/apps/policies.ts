import { parsePolicy } from '../../../lib/policy/syntax/parse-policy.js';
import { partiallyEvaluate } from '../../../lib/policy/evaluation/evaluate.js';

/** The `remoteContext` that looks a record up by the `id` of the subject. */
export const byId = (fetcherKey: string, fields: object, more: object = {}, inputKey = 'id') =>
  ({ config: { fetcherKey, remoteKey: 'id', inputKey }, fields, ...more }) as never;

type Facts = { args?: object; parent?: unknown; value?: unknown; user?: unknown };

/** What clauses come out as on the given facts, with no schema behind them. */
export const truthOf = async (clauses: object, facts: Facts) =>
  (await residualOf(clauses, facts).test(facts.value, facts.parent)).truth;

/** What is left of clauses, or of their negation, once the user and the arguments are folded in. */
export function residualOf(clauses: object, facts: Facts, isNegated = false) {
  const phase = 'value' in facts ? 'post-op' : 'pre-op';
  const policy = parsePolicy(
    { requiredPermission: 'p', ...clauses },
    {
      phase,
      checkPermission() {},
      fetcherKeys: new Set(),
      report: (message) => {
        throw new Error(message);
      },
      warn: () => undefined,
      action: () => {
        throw new Error('There are no actions without a schema.');
      },
      bind: (named, keys) => {
        const source = named !== 'subject' ? named : phase === 'pre-op' ? 'args' : 'value';
        const isId = source === 'args' && /^ids?$/.test(keys.join());
        return {
          path: {
            source,
            keys,
            inSubject: named === 'subject',
            inElement: false,
            isId,
            isSingle: [],
            isObject: false,
            hasDefault: [],
          },
          literal: (value) => ({ kind: 'literal', value, label: String(value) }),
        };
      },
    },
  );
  const { args = {}, user } = facts;
  const known = {
    user,
    permissions: new Set<string>(),
    context: {},
    live: { user, context: {} },
    args,
    sentArgs: args,
    parent: undefined,
    now: Date.now(),
    actions: new Map(),
    explains: false,
    lookUp: () => Promise.resolve('unknown' as const),
  };
  return partiallyEvaluate(policy.condition, known as never, isNegated);
}
