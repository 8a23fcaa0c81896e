import { isScalar } from './compare.js';
import { compileMatch, type OnMissing } from './compile-match.js';
import type { Condition, Remote } from './condition.js';
import { describeLookup, describePath } from './describe.js';
import { rootOf, type Facts } from './facts.js';
import { allValues, andThen, type Maybe } from './maybe.js';
import type { WhenInput } from './policy.types.js';
import { MISSING, readPath } from './read-path.js';
import { agree, and, not, or, type Truth } from './truth.js';

/** A compiled condition. It throws or rejects only where the app's own code does. */
export type Test = (facts: Facts) => Maybe<Truth>;

/** Compiles a condition. With `traced`, each clause also writes its outcome to `facts.trace`. */
export function compileCondition(root: Condition, onMissing: OnMissing, traced: boolean): Test {
  const compile = (condition: Condition): Test => {
    const test = compileNode(condition, compile, onMissing);
    if (!traced) return test;
    return (facts) =>
      andThen(test(facts), (truth) => {
        facts.trace?.truths.set(condition, truth);
        return truth;
      });
  };
  return compile(root);
}

function compileNode(
  condition: Condition,
  compile: (part: Condition) => Test,
  onMissing: OnMissing,
): Test {
  switch (condition.kind) {
    case 'match':
      return compileMatch(condition, onMissing);
    case 'all':
      return inTurn(condition.parts.map(compile), and, false);
    case 'any':
      return inTurn(condition.parts.map(compile), or, true);
    case 'not': {
      const test = compile(condition.part);
      return (facts) => andThen(test(facts), not);
    }
    case 'sent':
      return (facts) => condition.isIn(facts.sentArgs);
    case 'remote':
      return compileRemote(condition, compile(condition.fields), onMissing);
    case 'when':
      return ({ args, parent, value, user, surroundings: { context }, trace }) => {
        const input = { args, parent, value, user, context } as WhenInput<unknown, unknown>;
        return andThen(condition.test(input), (answer): Truth => {
          if (typeof answer === 'boolean') return answer;
          trace?.doubts.set(condition, 'it returned no boolean');
          return 'unknown';
        });
      };
  }
}

/** Runs tests one after another until one gives the deciding outcome. */
function inTurn(tests: Test[], combine: typeof and, deciding: boolean): Test {
  const runFrom = (start: number, soFar: Truth, facts: Facts): Maybe<Truth> => {
    let truth = soFar;
    for (let index = start; truth !== deciding; index++) {
      const next = tests[index]?.(facts);
      if (next === undefined) break;
      if (typeof next === 'object') return resumeAt(index + 1, truth, next, facts);
      truth = combine(truth, next);
    }
    return truth;
  };
  const resumeAt = async (
    start: number,
    soFar: Truth,
    pending: Promise<Truth>,
    facts: Facts,
  ): Promise<Truth> => runFrom(start, combine(soFar, await pending), facts);
  return (facts) => runFrom(0, !deciding, facts);
}

function compileRemote(remote: Remote, testRecord: Test, onMissing: OnMissing): Test {
  const doubt = (facts: Facts, reason: string): Truth => {
    facts.trace?.doubts.set(remote, reason);
    return 'unknown';
  };
  const agreeOn = (truths: Maybe<Truth>[]): Maybe<Truth> =>
    andThen(allValues(truths), (settled) => settled.reduce(agree));

  const testKey = async (key: unknown, facts: Facts): Promise<Truth> => {
    if (key === MISSING) onMissing(remote.input, facts);
    if (!isScalar(key)) return doubt(facts, `${describePath(remote.input)} is missing`);
    const found = await facts.surroundings.lookUp(remote, key, facts.args);
    if (found === 'unknown') {
      return doubt(facts, `${describeLookup(remote)} could not be told from the records returned`);
    }
    if (found.length > 0) return agreeOn(found.map((record) => testRecord({ ...facts, record })));
    return !remote.skipIfNotFound && doubt(facts, `${describeLookup(remote)} was not found`);
  };

  return (facts) => {
    const keys = readPath(rootOf(facts, remote.input), remote.input);
    if (!Array.isArray(keys)) return testKey(keys, facts);
    return agreeOn(keys.map((key) => testKey(key, facts)));
  };
}
