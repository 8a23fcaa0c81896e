import { expectKeys } from '../../policy/syntax/expect.js';
import { parsePath, parseReference } from '../../policy/syntax/parse-matcher.js';
import { topOf, type Policy } from '../../policy/syntax/parse-policy.js';
import { allowedOnKey, typeNameOf } from '../../policy/syntax/requirement.js';
import type { Site } from '../../policy/syntax/site.js';
import { quote, RuleMistake, suggest } from '../../policy/wording.js';
import type { ActionFinder } from './field-site.js';

const TYPES = {
  action: 'string',
  remoteKey: 'string',
  optional: 'boolean',
  afterPipes: 'boolean',
  errorMessage: 'string',
};

/** Parses `@RequireAction`. On an input field or argument, `keyField` names it. */
export function parseRequireAction(
  raw: unknown,
  site: Site,
  actions: ActionFinder,
  keyField: string | undefined,
): Policy {
  const options = expectKeys(raw, 'requireAction', [...Object.keys(TYPES), 'inputKey']);
  for (const [name, type] of Object.entries(TYPES)) {
    const value = options[name];
    if ((value === undefined && name !== 'action') || (typeof value === type && value !== ''))
      continue;
    throw new RuleMistake(`Expected ${name} to be a ${type}, got ${quote(value)}.`);
  }
  if (keyField !== undefined && options.inputKey !== undefined)
    throw new RuleMistake("On an input, the field's own value is the key. Leave inputKey out.");

  const action = actions.required(options.action as string);
  const fetcherKey = typeNameOf(action.coordinate);
  if (!site.fetcherKeys.has(fetcherKey)) site.report(missingFetcher(fetcherKey, site.fetcherKeys));
  const inputKey = keyField ?? options.inputKey ?? 'id';
  const input = parseReference(inputKey, site) ?? parsePath(inputKey, topOf(options, site)).path;
  if (input.isObject)
    throw new RuleMistake(`Expected the key to be a scalar, but ${quote(inputKey)} is an object.`);
  return allowedOnKey(action, {
    input,
    remoteKey: (options.remoteKey as string | undefined) ?? 'id',
    isOptional: keyField !== undefined || options.optional === true,
    afterPipes: options.afterPipes === true,
    errorMessage: options.errorMessage as string | undefined,
  });
}

/** The sentence for a type whose records cannot be looked up. */
export function missingFetcher(typeName: string, fetcherKeys: Iterable<string>): string {
  return (
    `To find a ${typeName} by its key, a fetcher must have the key ${quote(typeName)}.` +
    suggest(typeName, fetcherKeys) +
    ' Provide a @Fetcher, or pass typeormFetchers or prismaFetchers as the fetchers option.'
  );
}
