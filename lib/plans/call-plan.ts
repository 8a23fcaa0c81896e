// The pre-op plan that fields, routes and the service's questions have in common.
import { isDeepStrictEqual } from 'node:util';
import type { Declaration } from '../decorators/declarations.js';
import { listNodes, reads, type Remote } from '../policy/condition.js';
import { quote, suggest } from '../policy/messages.js';
import { inEvaluationOrder, type Rule } from '../policy/rule.js';
import type { Problems } from './problems.js';

/** What is checked before a call, whether it is to a field, a route or the service. */
export interface CallPlan {
  readonly coordinate: string;
  /** The pre-op rules, in the order in which they are evaluated. */
  readonly before: readonly Rule[];
  /** Those of `before` that wait for the handler's pipes, and the rest. */
  readonly afterPipes: readonly Rule[];
  readonly beforePipes: readonly Rule[];
  /** The rules, pre-op or post-op, that read the arguments. With one, it matters what pipes do. */
  readonly argumentRules: readonly Rule[];
  /** The look-ups behind the handler's `@Fetched` parameters, by fetcher key. */
  readonly fetched: ReadonlyMap<string, Remote> | undefined;
  readonly allowsAnyone: boolean;
}

interface CallDetails {
  readonly declarations?: readonly Declaration[];
  readonly postOp?: readonly Rule[];
  /** Those of the pre-op rules that stand on inputs. */
  readonly inputRules?: readonly Rule[];
  /** How the handler gets its arguments: not at all, as they were sent, or through pipes. */
  readonly takes?: 'nothing' | 'arguments' | 'pipedArguments';
}

/** Puts a call's rules in order. Reports a `@Fetched` that no rule looks a record up for. */
export function planCall(
  coordinate: string,
  preOp: readonly Rule[],
  problems: Problems,
  { declarations = [], postOp = [], inputRules = [], takes = 'arguments' }: CallDetails = {},
): CallPlan {
  const before = inEvaluationOrder(preOp);
  const readsArguments = ({ policy }: Rule): boolean =>
    takes !== 'nothing' && reads(policy.condition, 'args');
  const afterPipes = before.filter(
    (rule) => takes === 'pipedArguments' && rule.policy.afterPipes && readsArguments(rule),
  );
  const rules = [...afterPipes, ...before];
  return {
    coordinate,
    before,
    afterPipes,
    beforePipes: before.filter((rule) => !afterPipes.includes(rule)),
    argumentRules: [...before, ...postOp].filter(readsArguments),
    fetched: fetchedLookups(coordinate, declarations, rules, inputRules, problems),
    allowsAnyone: declarations.some(({ kind }) => kind === 'anyone'),
  };
}

/** The look-up behind each `@Fetched` parameter. The handler's own rules go before its arguments'. */
function fetchedLookups(
  coordinate: string,
  declarations: readonly Declaration[],
  rules: readonly Rule[],
  inputRules: readonly Rule[],
  problems: Problems,
): Map<string, Remote> | undefined {
  const parameters = declarations.filter(({ kind }) => kind === 'fetched');
  if (parameters.length === 0) return undefined;
  const own = listRemotes(rules.filter((rule) => !inputRules.includes(rule)));
  const all = listRemotes(rules);
  const lookups = new Map<string, Remote>();
  for (const { content, declaredAt } of parameters) {
    const isMeant = ({ fetcherKey, type }: Remote): boolean =>
      fetcherKey === content || type?.name === content;
    const [first, ...others] = (own.some(isMeant) ? own : all).filter(isMeant);
    const report = (message: string): void =>
      problems.add(coordinate, `@Fetched(${quote(content)}) ${message}`, declaredAt);
    if (!first) {
      if (problems.has(coordinate)) continue;
      const keys = all.map(({ fetcherKey }) => fetcherKey);
      const hint = keys.length > 0 ? suggest(String(content), keys) : '';
      report(
        `needs a pre-op policy that looks up a record with that fetcher, or a @RequireAction, on the handler.${hint}`,
      );
    } else if (
      others.some((other) => !isDeepStrictEqual(identifyLookup(other), identifyLookup(first)))
    ) {
      report('is ambiguous: the policies make two different look-ups with that fetcher.');
    } else lookups.set(String(content), first);
  }
  return lookups;
}

/** The look-ups that rules make once for a call, and not for each element of something. */
function listRemotes(rules: readonly Rule[]): Remote[] {
  return rules
    .flatMap(({ policy }) => listNodes(policy.condition))
    .filter((node) => node.kind === 'remote')
    .filter(({ inputs }) => inputs.length > 0 && !inputs.some(({ inElement }) => inElement));
}

function identifyLookup({ remoteKey, inputs, extras, withDeleted = false }: Remote): unknown {
  return [remoteKey, inputs.map(({ source, keys }) => [source, keys]), extras, withDeleted];
}
