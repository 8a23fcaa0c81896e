// Checks literals and arguments against their GraphQL types, and coerces them as graphql would.
import {
  getNamedType,
  getNullableType,
  isEnumType,
  isLeafType,
  isListType,
  isNonNullType,
  isObjectType,
  type GraphQLEnumType,
  type GraphQLEnumValue,
  type GraphQLNamedType,
  type GraphQLType,
} from 'graphql';
import type { Operator } from '../../policy/condition.js';
import { quote, RuleMistake, suggest } from '../../policy/messages.js';
import { isKeyed, toInstant } from '../../policy/values/compare.js';
import { toDecimal } from '../../policy/values/decimal.js';
import type { DeclarationIndex } from '../declarations/declaration-index.js';
import { getDefaultValue, listMembers, type SchemaMember } from '../shapes.js';

/** The enum member that has a TypeScript value or, failing that, a GraphQL name. */
export function enumMember(type: GraphQLEnumType, literal: unknown): GraphQLEnumValue {
  const members = type.getValues();
  const member =
    members.find(({ value }) => value === literal) ?? members.find(({ name }) => name === literal);
  if (member) return member;
  const hint = suggestName(String(literal), members);
  throw new RuleMistake(`${quote(literal)} is no member of the enum ${type.name}.${hint}`);
}

/** Suggests the member whose name is closest to a misspelt one. */
export function suggestName(misspelt: string, members: readonly { name: string }[]): string {
  const names = members.map(({ name }) => name);
  return suggest(misspelt, names);
}

/** Whether an argument of a type can ever match a literal other than null. */
export function canHold(type: GraphQLNamedType, literal: unknown, operator: Operator): boolean {
  const isEquality = ['eq', 'neq', 'in', 'notIn'].includes(operator);
  const decimal = toDecimal(literal);
  switch (type.name) {
    case 'Int':
      return decimal !== undefined && (!isEquality || Number(decimal) === (Number(decimal) | 0));
    case 'Float':
      return decimal !== undefined;
    case 'Boolean':
      return typeof literal === 'boolean';
    case 'String':
      return isEquality
        ? typeof literal === 'string'
        : typeof literal !== 'string' || decimal !== undefined;
    case 'ID':
      return decimal !== undefined || (isEquality && typeof literal === 'string');
    case 'DateTime':
    case 'Timestamp':
      return toInstant(literal) !== undefined;
    default:
      return isLeafType(type);
  }
}

/** A `replaceWith` value in the form that a resolver would return. Throws if the type rejects it. */
export function replacementFor(
  type: GraphQLType,
  value: unknown,
  index: DeclarationIndex,
): unknown {
  const unfit = (): RuleMistake =>
    new RuleMistake(
      `replaceWith is ${quote(value)}, which a field of type ${String(type)} cannot return.`,
    );
  if (value === null || value === undefined) {
    if (isNonNullType(type)) throw unfit();
    return null;
  }
  const nullable = getNullableType(type);
  if (isListType(nullable)) {
    if (!Array.isArray(value)) throw unfit();
    return value.map((item) => replacementFor(nullable.ofType, item, index));
  }
  const named = getNamedType(type);
  if (isEnumType(named)) return enumMember(named, value).value;
  if (isLeafType(named)) {
    if (!serializes(() => named.serialize(value)) || typeof value === 'function') throw unfit();
    return value;
  }
  if (!isKeyed(value)) throw unfit();
  for (const field of isObjectType(named) ? Object.values(named.getFields()) : []) {
    const property = index.classes.propertyName(named, field.name);
    const isResolved = index.handlersAt(`${named.name}.${field.name}`).length > 0;
    if (isNonNullType(field.type) && !isResolved && (value[property] ?? null) === null) {
      throw new RuleMistake(
        `replaceWith lacks ${quote(property)}, which ${named.name} cannot leave null.`,
      );
    }
  }
  return value;
}

function serializes(serialize: () => unknown): boolean {
  try {
    return (serialize() ?? null) !== null;
  } catch {
    return false;
  }
}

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
    throw new RuleMistake(`${owner} takes no ${quote(key)}.${suggestName(key, slots)}`);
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
