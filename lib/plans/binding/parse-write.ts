// Parses `changes` and `creates`, and checks them against the properties of the stored type.
import {
  isInputObjectType,
  isScalarType,
  isSpecifiedScalarType,
  type GraphQLNamedType,
} from 'graphql';
import type { Condition, Write } from '../../policy/condition.js';
import { nearest, quote, RuleMistake, suggest } from '../../policy/messages.js';
import type { Path } from '../../policy/path.js';
import type { StoredType } from '../../policy/stored-type.js';
import { parseReference, splitPath } from '../../policy/syntax/parse-matcher.js';
import type { UnknownObject } from '../../policy/syntax/policy.types.js';
import { isKeyed, isScalar } from '../../policy/values/compare.js';
import {
  isPropertyName,
  usualKeyNames,
  type ValueSource,
  type WriteKind,
} from '../../policy/write.js';
import { listMembers } from '../shapes.js';
import type { EndpointScope, FieldBindingContext } from './field-binding.js';
import { listWritableNames } from './writable-names.js';

/** What the values of a write are checked against. */
interface ValuesTarget {
  readonly type: StoredType;
  /** Where the key of the changed record comes from. */
  readonly inputs: readonly Path[];
  readonly binding: FieldBindingContext;
  readonly scope: EndpointScope;
}

/** Parses the values of `changes` or `creates`. */
export function parseLayers(raw: unknown, kind: WriteKind, target: ValuesTarget): ValueSource[] {
  const { binding, inputs } = target;
  const given = [raw].flat();
  const paths = given
    .filter((each) => typeof each === 'string')
    .map((each) => binding.bind('subject', splitPath(each)).path);
  const lists = new Set([...inputs, ...paths].flatMap(({ list }) => list || []));
  if (lists.size > 1)
    throw new RuleMistake(
      `A key and its ${kind} cannot come from different lists: ${[...lists].join(' and ')}.`,
    );
  if (given.length === 0) throw new RuleMistake(`Expected ${kind} to have at least one entry.`);

  return given.flatMap((each) => {
    if (typeof each === 'string') return objectAt(each, kind, target);
    if (isKeyed(each) && !parseReference(each, binding))
      return parseProperties(each, lists, target);
    throw new RuleMistake(
      `Expected ${kind} to be a path in the arguments, an object of values, or a list of these, got ${quote(each)}.`,
    );
  });
}

function objectAt(
  raw: string,
  kind: WriteKind,
  { type, inputs, binding, scope }: ValuesTarget,
): ValueSource {
  const { path, type: inputType } = binding.bind('subject', splitPath(raw));
  const mayBeJson = !inputType || (isScalarType(inputType) && !isSpecifiedScalarType(inputType));
  if (!isInputObjectType(inputType) && !mayBeJson)
    throw new RuleMistake(
      `Expected ${kind} to name an object, but ${quote(raw)} is of type ${inputType.name}. For one value, write { property: arg(${quote(raw)}) }.`,
    );

  const names = listWritableNames(type, scope.index);
  const properties = new Map<string, string | null>();
  for (const { name } of (inputType && listMembers(inputType)) ?? []) {
    const property = scope.index.classes.propertyName(inputType as GraphQLNamedType, name);
    properties.set(name, property);
    // An input may hold what is no property, such as a clientMutationId.
    const meant = !names.includes(property) && type.entity && nearest(property, names, 1);
    if (meant)
      binding.warn(
        'a-rule-has-no-effect',
        `${raw}.${name} is no property of ${type.name}, so it changes nothing that is judged. If it is stored as ${meant}, add { ${meant}: arg(${quote(`${raw}.${name}`)}) }.`,
      );
  }
  for (const { source, keys } of inputs) {
    if (source === path.source && keys.slice(0, -1).join('.') === path.keys.join('.'))
      properties.set(keys.at(-1) as string, null);
  }
  const sent = [...properties.values()].filter((property) => property !== null);
  if (type.entity && sent.length > 0 && !sent.some((each) => names.includes(each))) {
    binding.warn(
      'a-rule-has-no-effect',
      `No field of ${raw} is a property of ${type.name}, so ${kind} judges none of them. Say what is stored, as in { property: arg('${raw}.${sent[0]}') }.`,
    );
  }
  return { kind: 'object', path: { ...path, isObject: true }, properties };
}

function parseProperties(
  values: UnknownObject,
  lists: ReadonlySet<string>,
  { type, binding, scope }: ValuesTarget,
): ValueSource[] {
  const names = listWritableNames(type, scope.index);
  return Object.entries(values).map(([name, value]): ValueSource => {
    // A custom fetcher's records may have any property, so only a likely typo is a mistake there.
    const isUnknown = !names.includes(name) && (type.entity || nearest(name, names, 1));
    if (isUnknown || !isPropertyName(name))
      throw new RuleMistake(
        `${quote(name)} is no property of ${type.name}.${suggest(name, names)}`,
      );
    const path = parseReference(value, binding);
    if (path) return { kind: 'reference', name, path, isOfItem: lists.has(path.list ?? '') };
    if (isKeyed(value) && typeof value.$now === 'number')
      return { kind: 'now', name, offset: value.$now };
    if (value === null || [value].flat().every(isScalar)) return { kind: 'literal', name, value };
    throw new RuleMistake(
      `Expected the value of ${quote(name)} to be a literal or a reference, got ${quote(value)}. For a relation, give its key.`,
    );
  });
}

/** Throws if no caller could pass, since each way reads a property that `creates` does not give. */
export function expectPassable(
  { layers, afterwards }: Write,
  { entity, prototype = {} }: StoredType,
): void {
  const objects = layers.filter((layer) => layer.kind === 'object');
  // JSON may hold any property.
  if (objects.some(({ properties }) => properties.size === 0)) return;
  const given = new Set([
    ...objects.flatMap(({ properties }) => [...properties.values()]),
    ...layers.flatMap((layer) => ('name' in layer ? layer.name : [])),
  ]);
  const isGiven = (name: string): boolean => {
    const property = entity?.properties.get(name);
    // A getter is computed from whatever is given.
    if (!property && name in prototype) return true;
    const holders =
      property?.kind === 'relation' ? (property.joinKey ?? []).flatMap((part) => part.holders) : [];
    const relations = [...(entity?.properties ?? [])].filter(
      ([, each]) =>
        each.kind === 'relation' && each.joinKey?.some((part) => part.holders.includes(name)),
    );
    const others = [
      ...holders,
      ...usualKeyNames(name),
      ...relations.flatMap(([each]) => [each, ...usualKeyNames(each)]),
    ];
    return [name, ...others].some((each) => given.has(each));
  };
  const lacking = findMissingProperties(afterwards, false, isGiven, new Map());
  if (lacking.length === 0) return;
  throw new RuleMistake(
    `No caller can pass, since ${afterwards.action.coordinate} reads ${lacking.map(quote).join(', ')}, which creates ` +
      `does not give. Add what the handler stores, as in creates: ['input', { ${lacking[0]}: … }].`,
  );
}

/** The missing properties without which a condition, or its negation, can never be true. */
function findMissingProperties(
  condition: Condition,
  isNegated: boolean,
  isGiven: (name: string) => boolean,
  seen: Map<Condition, string[]>,
): string[] {
  const within = (part: Condition, negated = isNegated): string[] =>
    findMissingProperties(part, negated, isGiven, seen);
  if (condition.kind === 'not') return within(condition.part, !isNegated);
  if (condition.kind === 'withSelf') return within(condition.part);
  if (condition.kind === 'correlated') return within(condition.loose);
  if (condition.kind === 'may' && condition.path.source === 'value') {
    const grants = condition.action.condition;
    seen.set(grants, seen.get(grants) ?? within(grants));
    return seen.get(grants) ?? [];
  }
  if ('parts' in condition) {
    const parts = condition.parts.map((part) => within(part));
    const needsAll = (condition.kind === 'all') !== isNegated;
    return needsAll || parts.every(({ length }) => length > 0) ? [...new Set(parts.flat())] : [];
  }
  const paths =
    condition.kind === 'remote' ? condition.inputs : 'path' in condition ? [condition.path] : [];
  return paths.flatMap(({ source, keys: [name = ''] }) =>
    source === 'value' && !isGiven(name) ? name : [],
  );
}
