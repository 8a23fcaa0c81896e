import { isDeepStrictEqual } from 'node:util';
import type { Declaration } from '../decorators/declarations.js';
import { nodesOf, type Remote } from '../policy/condition.js';
import type { Rule } from '../policy/rule.js';
import { quote, suggest } from '../policy/wording.js';
import type { Problems } from './problems.js';

/** The look-up behind each `@Fetched` parameter. The handler's own rules go before its arguments'. */
export function fetchedLookups(
  coordinate: string,
  declarations: readonly Declaration[],
  rules: readonly Rule[],
  inputRules: readonly Rule[],
  problems: Problems,
): Map<string, Remote> | undefined {
  const parameters = declarations.filter(({ kind }) => kind === 'fetched');
  if (parameters.length === 0) return undefined;
  const own = remotesOf(rules.filter((rule) => !inputRules.includes(rule)));
  const all = remotesOf(rules);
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
    } else if (others.some((other) => !isDeepStrictEqual(identityOf(other), identityOf(first)))) {
      report('is ambiguous: the policies make two different look-ups with that fetcher.');
    } else lookups.set(String(content), first);
  }
  return lookups;
}

/** The look-ups that rules make once for a call, and not for each element of something. */
function remotesOf(rules: readonly Rule[]): Remote[] {
  return rules
    .flatMap(({ policy }) => nodesOf(policy.condition))
    .filter((node) => node.kind === 'remote')
    .filter(({ inputs }) => inputs.length > 0 && !inputs.some(({ inElement }) => inElement));
}

function identityOf({ remoteKey, inputs, extras, withDeleted = false }: Remote): unknown {
  return [remoteKey, inputs.map(({ source, keys }) => [source, keys]), extras, withDeleted];
}
