import type { Path } from '../../policy/condition.js';
import type { KeyPart, StoredType } from '../../policy/stored-type.js';
import { expectKeys } from '../../policy/syntax/expect.js';
import { isKeyed, keysOf, parseReference } from '../../policy/syntax/parse-matcher.js';
import type { Policy } from '../../policy/syntax/parse-policy.js';
import { allowedOnKey, typeNameOf } from '../../policy/syntax/requirement.js';
import { quote, RuleMistake } from '../../policy/wording.js';
import type { FieldSite, Scope } from './field-site.js';

const TYPES = {
  action: 'string',
  remoteKey: 'string',
  optional: 'boolean',
  withDeleted: 'boolean',
  afterPipes: 'boolean',
  errorMessage: 'string',
};

/** Parses `@RequireAction`. On an input field or argument, `keyField` names it. */
export function parseRequireAction(
  raw: unknown,
  site: FieldSite,
  scope: Scope,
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

  const action = scope.actions.required(options.action as string);
  const stored = scope.stored.required(typeNameOf(action.coordinate));
  const type = withKey(stored, options.remoteKey as string | undefined);
  return allowedOnKey(action, {
    type,
    inputs: parseInputs(keyField ?? options.inputKey, type, site),
    isOptional: keyField !== undefined || options.optional === true,
    withDeleted: options.withDeleted === true,
    afterPipes: options.afterPipes === true,
    errorMessage: options.errorMessage as string | undefined,
  });
}

/** A type as it is looked up by another property, whose values are not encoded. */
function withKey(type: StoredType, property: string | undefined): StoredType {
  const own = type.key.filter(({ reference }) => !reference);
  if (property === undefined || (own.length === 1 && own[0]?.property === property)) return type;
  return { ...type, key: [{ property, rowProperty: 'id' }], decode: undefined };
}

/** Where each part of a type's key comes from. */
function parseInputs(inputKey: unknown, { key, name }: StoredType, site: FieldSite): Path[] {
  const own = key.filter(({ reference }) => !reference);
  const properties = key.map(({ property }) => property);
  const isByPart = isKeyed(inputKey) && !parseReference(inputKey, site);
  if (!isByPart && inputKey !== undefined && own.length > 1) {
    throw new RuleMistake(
      `The key of ${name} has several parts. Expected inputKey: { ${own.map(({ property }) => `${property}: …`).join(', ')} }.`,
    );
  }
  const byPart = isByPart ? expectKeys(inputKey, `the key of ${name}`, properties) : {};
  const sourceOf = ({ property, rowProperty }: KeyPart): unknown => {
    if (isByPart || own.length > 1) return byPart[property] ?? rowProperty;
    return inputKey ?? (site.hasArgument('id') ? 'id' : rowProperty);
  };

  const lists = new Set<string>();
  const inputs = key.map((part) => {
    if (part.reference && byPart[part.property] === undefined) return part.reference;
    const raw = sourceOf(part);
    const reference = parseReference(raw, site);
    const { path, list } = reference
      ? { path: reference, list: '' }
      : site.bind('subject', keysOf(raw));
    if (list) lists.add(list);
    if (!path.isObject) return path;
    throw new RuleMistake(`Expected the key to be a scalar, but ${quote(raw)} is an object.`);
  });
  if (lists.size <= 1) return inputs;
  throw new RuleMistake(
    `The parts of one key cannot come from different lists: ${[...lists].join(' and ')}.`,
  );
}
