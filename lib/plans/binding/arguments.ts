import { getNamedType, isEnumType, type GraphQLType } from 'graphql';
import { isKeyed } from '../../policy/syntax/parse-matcher.js';
import { quote, RuleMistake, suggest } from '../../policy/wording.js';
import { getDefaultValue, listMembers, type SchemaMember } from '../shapes.js';
import { enumMember } from './literals.js';

/**
 * Arguments that graphql has not coerced, as it would hand them to a resolver: defaults filled in,
 * enums as their values, IDs as strings. A misspelt name throws, as it would read as omitted.
 */
export function completeArguments(
  slots: readonly SchemaMember[],
  given: object,
  owner: string,
): Record<string, unknown> {
  const entries = Object.entries(given).filter(([, value]) => value !== undefined);
  const completed = entries.map(([key, value]): [string, unknown] => {
    const slot = slots.find(({ name }) => name === key);
    if (slot) return [key, completeValue(value, slot.type)];
    throw new RuleMistake(
      `${owner} takes no ${quote(key)}.${suggest(
        key,
        slots.map(({ name }) => name),
      )}`,
    );
  });
  const defaults = slots
    .map((slot): [string, unknown] => [slot.name, getDefaultValue(slot)])
    .filter(([, value]) => value !== undefined);
  return Object.fromEntries([...defaults, ...completed]);
}

function completeValue(value: unknown, type: GraphQLType): unknown {
  if (value === null || value === undefined) return value;
  if (Array.isArray(value)) return value.map((item) => completeValue(item, type));
  const named = getNamedType(type);
  if (isEnumType(named)) return enumMember(named, value).value;
  if (named.name === 'ID' && typeof value === 'number') return String(value);
  const slots = listMembers(named);
  if (!slots || !isKeyed(value)) return value;
  const { __typename: _typename, ...fields } = value;
  return completeArguments(slots, fields, named.name);
}
