// Turns the options of `@RequireAction` into a policy on the record that the arguments name.
import { join, type Match, type Write } from '../../policy/condition.js';
import { nearest, quote, RuleMistake, suggest } from '../../policy/messages.js';
import type { Path } from '../../policy/path.js';
import type { KeyPart, StoredType } from '../../policy/stored-type.js';
import { expectKeys } from '../../policy/syntax/binding-context.js';
import { parseMatch, parseReference, splitPath } from '../../policy/syntax/parse-matcher.js';
import { topPosition, type Policy } from '../../policy/syntax/parse-policy.js';
import type { UnknownObject } from '../../policy/syntax/policy.types.js';
import { allowedOnKey, getTypeName, mayOn } from '../../policy/syntax/requirement.js';
import { isKeyed } from '../../policy/values/compare.js';
import { describeMissingChanges, type ValueSource, type WriteKind } from '../../policy/write.js';
import type { ActionFinder, EndpointScope, FieldBindingContext } from './field-binding.js';
import { expectPassable, parseLayers } from './parse-write.js';
import { listWritableNames } from './writable-names.js';

const TYPES = {
  action: 'string',
  remoteKey: 'string',
  optional: 'boolean',
  withDeleted: 'boolean',
  afterwards: 'string',
  afterPipes: 'boolean',
  errorMessage: 'string',
};

const OF_STORED_RECORDS = ['changes', 'inputKey', 'remoteKey', 'optional', 'withDeleted'];

/** Parses `@RequireAction`. On an input field or argument, `keyField` names it. */
export function parseRequireAction(
  raw: unknown,
  binding: FieldBindingContext,
  scope: EndpointScope,
  keyField: string | undefined,
): Policy {
  const known = [...Object.keys(TYPES), 'inputKey', 'changes', 'creates'];
  const options = expectKeys(raw, 'requireAction', known);
  for (const [name, type] of Object.entries(TYPES)) {
    const value = options[name];
    if ((value === undefined && name !== 'action') || (typeof value === type && value !== ''))
      continue;
    throw new RuleMistake(`Expected ${name} to be a ${type}, got ${quote(value)}.`);
  }
  const misfit =
    options.creates !== undefined && OF_STORED_RECORDS.find((name) => options[name] !== undefined);
  if (misfit)
    throw new RuleMistake(`${misfit} is for a stored record, and cannot stand beside creates.`);

  const coordinate = options.action as string;
  const isCreate = options.creates !== undefined;
  const action = scope.actions.required(coordinate, isCreate ? 'creates' : undefined);
  const type = withKey(
    scope.stored.required(getTypeName(coordinate)),
    options.remoteKey as string | undefined,
  );
  const isOwnKey = keyField !== undefined && options.inputKey === undefined && !isCreate;
  const { inputKey, furtherParts } = splitInputKey(options.inputKey, type, binding, scope);
  const inputs = isCreate ? [] : parseInputs(inputKey ?? keyField, type, binding);
  const write = parseWrite(
    coordinate,
    options,
    scope.actions,
    (kind) => parseLayers(options[kind], kind, { type, inputs, binding, scope }),
    binding.isRoute,
  );
  if (action.limitsChanges && !write) throw new RuleMistake(describeMissingChanges(coordinate));
  if (write?.kind === 'creates') expectPassable(write, type);

  const policy = allowedOnKey(action, {
    type,
    inputs,
    furtherParts,
    write,
    readAction: isCreate ? undefined : () => scope.actions.toSee(type.name),
    isOptional: isOwnKey || options.optional === true,
    withDeleted: options.withDeleted === true,
    afterPipes: options.afterPipes === true,
    errorMessage: options.errorMessage as string | undefined,
  });
  if (keyField === undefined || isOwnKey) return policy;
  // The key is a sibling, and the action is needed whenever this field is sent.
  const isSent = parseMatch(keyField, { provided: true }, topPosition(options, binding));
  return { ...policy, condition: join('all', [isSent, policy.condition]) };
}

/** The write that some options declare, if any. Throws for options that do not go together. */
export function parseWrite(
  coordinate: string,
  { changes, creates, afterwards = coordinate }: UnknownObject,
  actions: ActionFinder,
  parseSources: (kind: WriteKind) => ValueSource[],
  isFromRoute = false,
): Write | undefined {
  if (afterwards !== coordinate && changes === undefined)
    throw new RuleMistake('afterwards needs changes.');
  if (changes === undefined && creates === undefined) return undefined;
  if (getTypeName(String(afterwards)) !== getTypeName(coordinate))
    throw new RuleMistake(
      `Expected afterwards to be an action such as "${getTypeName(coordinate)}#read", got ${quote(afterwards)}.`,
    );
  const kind = changes === undefined ? 'creates' : 'changes';
  return {
    kind,
    layers: parseSources(kind),
    isFromRoute,
    afterwards: mayOn('value', actions.required(String(afterwards), kind)),
  };
}

/** A type as it is looked up by another property, whose values are not encoded. */
function withKey(type: StoredType, property: string | undefined): StoredType {
  const own = type.key.filter(({ reference }) => !reference);
  if (property === undefined || (own.length === 1 && own[0]?.property === property)) return type;
  return { ...type, key: [{ property, rowProperty: 'id' }], decode: undefined };
}

/** Takes from `inputKey` the parts that are not of the key, as clauses on the record. */
function splitInputKey(
  inputKey: unknown,
  type: StoredType,
  binding: FieldBindingContext,
  scope: EndpointScope,
): { inputKey: unknown; furtherParts: Match[] } {
  if (!isKeyed(inputKey) || parseReference(inputKey, binding))
    return { inputKey, furtherParts: [] };
  const ofKey: Record<string, unknown> = {};
  const furtherParts: Match[] = [];
  for (const [name, raw] of Object.entries(inputKey)) {
    const property = (name === 'id' && type.entity?.idStandsFor) || name;
    if (type.key.some((part) => part.property === property)) {
      ofKey[property] = raw;
      continue;
    }
    expectColumn(property, type, scope);
    const path = parseReference(raw, binding) ?? keyPath(raw, binding, false);
    if (path.isObject || path.list || path.inElement)
      throw new RuleMistake(
        `${quote(name)} is no part of the key of ${type.name}, so it needs one scalar that is the same for the whole call, got ${quote(raw)}.`,
      );
    furtherParts.push({
      kind: 'match',
      path: binding.bind('record', [property]).path,
      comparisons: [{ operator: 'eq', operand: { kind: 'reference', path } }],
      needsAgreement: true,
      isInGrant: false,
    });
  }
  return { inputKey: ofKey, furtherParts };
}

/** A custom fetcher's records may have any property, so only a near miss is a mistake there. */
function expectColumn(name: string, type: StoredType, { index }: EndpointScope): void {
  const { entity } = type;
  const known = entity
    ? [...entity.properties].flatMap(([each, property]) =>
        property.kind === 'column' || (property.kind === 'relation' && property.comparesAsKey)
          ? each
          : [],
      )
    : [...type.key.map(({ property }) => property), ...listWritableNames(type, index)];
  if (known.includes(name) || !(entity ?? nearest(name, known, 1))) return;
  throw new RuleMistake(
    `In inputKey, ${quote(name)} is no column of ${type.name}.${suggest(name, known)}`,
  );
}

/** Where each part of a type's key comes from. */
function parseInputs(
  inputKey: unknown,
  { key, name }: StoredType,
  binding: FieldBindingContext,
): Path[] {
  const own = key.filter(({ reference }) => !reference);
  const isByPart = isKeyed(inputKey) && !parseReference(inputKey, binding);
  if (!isByPart && inputKey !== undefined && own.length > 1) {
    throw new RuleMistake(
      `The key of ${name} has several parts. Expected inputKey: { ${own.map(({ property }) => `${property}: …`).join(', ')} }.`,
    );
  }
  const byPart = isByPart ? inputKey : {};
  const chooseSource = ({ property, rowProperty, fallback }: KeyPart): unknown => {
    if (isByPart || own.length > 1) return byPart[property] ?? binding.defaultKey(rowProperty);
    return inputKey ?? binding.defaultKey('id', fallback ?? 'id', rowProperty);
  };

  const lists = new Set<string>();
  const inputs = key.map((part) => {
    if (part.reference && byPart[part.property] === undefined) return part.reference;
    const raw = chooseSource(part);
    const path = parseReference(raw, binding) ?? keyPath(raw, binding, inputKey === undefined);
    if (path.list) lists.add(path.list);
    if (!path.isObject) return path;
    throw new RuleMistake(`Expected the key to be a scalar, but ${quote(raw)} is an object.`);
  });
  if (lists.size <= 1) return inputs;
  throw new RuleMistake(
    `The parts of one key cannot come from different lists: ${[...lists].join(' and ')}.`,
  );
}

function keyPath(raw: unknown, binding: FieldBindingContext, isDefault: boolean): Path {
  try {
    return binding.bind('subject', splitPath(raw)).path;
  } catch (error) {
    if (!isDefault || !(error instanceof RuleMistake)) throw error;
    throw new RuleMistake(
      `${error.message} Say where the key is with inputKey, a path such as 'input.id'.`,
    );
  }
}
